"""The entry point: every way in which a command can end becomes one message and an exit status."""

import errno
import io
import logging
import signal
import sys
from typing import NoReturn

from gdfe_rl.cli.commands import app
from gdfe_rl.cli.display import warn
from gdfe_rl.errors import LOG, InputError, RunError


class _Notes(logging.Handler):
    """Prints each note once, though a command may make its task several times."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._printed:
            self._printed.add(message)
            warn(message)


def main() -> None:
    """Exit status 2 is the user's mistake, 1 a failure of the work, and 130 an interruption."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy terminal has no π
    LOG.handlers = [_Notes()]
    # A cluster's job manager asks with SIGTERM before it kills.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="gdfe-rl")
    except SystemExit as end:
        if interrupt := _interrupt_behind(end):
            _fail(interrupt, "interrupted.", 130)
        raise
    except (InputError, RunError) as error:
        _fail(error, str(error), 1 if isinstance(error, RunError) else 2)
    except MemoryError as error:
        _fail(error, "out of memory; lower the batch, the shots or the number of qubits", 1)
    except OSError as error:
        fix = "; free some space and run it again" if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        _fail(error, f"{error.filename or 'output'}: {error.strerror or error}{fix}", 2)


def _interrupt_behind(error: BaseException | None) -> BaseException | None:
    """Typer turns Ctrl-C into a silent exit, but the interrupt carries the note on what was kept."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error


def _fail(error: BaseException, message: str, status: int) -> NoReturn:
    warn("\n".join([message, *getattr(error, "__notes__", [])]), kind="Error")
    sys.exit(status)
