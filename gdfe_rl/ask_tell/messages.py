"""A run's messages: with its gate's name where many run together, and none while it repeats what it has done."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gdfe_rl.errors import LOG
from gdfe_rl.runs.budget import START_LOG

_PREFIX: ContextVar[Callable[[], str | None]] = ContextVar("prefix", default=lambda: "")


@contextmanager
def prefixed(prefix: Callable[[], str | None]) -> Iterator[None]:
    """Put what `prefix` returns before each message of this thread. While that is None, they are dropped."""
    token = _PREFIX.set(prefix)
    try:
        yield
    finally:
        _PREFIX.reset(token)


def _filter(record: logging.LogRecord) -> bool:
    if prefix := _PREFIX.get()():
        record.msg, record.args = prefix + record.getMessage(), ()
    return prefix is not None


LOG.addFilter(_filter)
START_LOG.addFilter(_filter)
