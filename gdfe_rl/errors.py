"""The errors that this package raises on purpose, and its warnings."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

LOG = logging.getLogger("gdfe_rl")
_warned: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()


class InputError(ValueError):
    """An argument, file or plug-in is wrong. The message names the cause and the fix."""


class DeviceInputError(InputError):
    """A user's own device gave something wrong, for which the estimator that ran it is not to blame."""


class WriteError(OSError, DeviceInputError):
    """A step could not be stored, as on a full disk. Programs catch that as an `InputError` or as an `OSError`."""

    def __str__(self) -> str:
        return f"cannot write to {self.filename}: {self.strerror}"


class RunError(RuntimeError):
    """The input was fine, but the work could not go on: a job failed, or training diverged."""


class LaboratoryError(RunError, InputError):
    """A laboratory's function raised an error of its own. Older programs catch that as an `InputError`."""


class OutOfTime(BaseException):
    """The next call would pass a run's budget in seconds. An agent's `except Exception` must not catch that."""


def warn_once(subject: object, message: str, topic: str | None = None) -> None:
    """Warn, unless `subject` has had this warning already. Messages whose figures vary share a `topic`."""
    said = _warned.setdefault(subject, set())
    if (topic or message) not in said:
        said.add(topic or message)
        LOG.warning(message)


@contextmanager
def error_prefix(place: object) -> Iterator[None]:
    """Put `place`, such as a file or an argument, before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        kind = LaboratoryError if isinstance(error, LaboratoryError) else InputError
        raise kind(f"{place}: {error}") from error.__cause__


def quote(value: object) -> str:
    """A value as it should appear in a message: on one line, and short."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 80 else text[:77] + "..."


def error_line(error: BaseException) -> str:
    """An error in a line: ours speak for themselves, others need their type."""
    return str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
