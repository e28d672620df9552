"""The training loop in a thread, which pauses whenever it calls its laboratory.

The thread and its caller never work at the same time, and only the caller touches the run's folder.
"""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from gdfe_rl import global_rng
from gdfe_rl.ask_tell.messages import prefixed
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.errors import InputError
from gdfe_rl.readers.experiments import Counts
from gdfe_rl.runs.loop import Training

# A thread needs the lock of the global generators to end, and whoever closes it may be holding that lock.
_CLOSING_SECONDS = 1.0


class _Closed(BaseException):
    """Unwinds a run that will get no more counts. No agent or estimator catches it."""


class _RunThread(threading.Thread):
    """Puts experiments in `asks`, and waits for `answers`. Its last ask is an empty list, or its error."""

    def __init__(self, build: Callable[[], Training]) -> None:
        super().__init__(name="gdfe-rl calibration", daemon=True)
        self.asks: SimpleQueue[list[Experiment] | BaseException] = SimpleQueue()
        self.answers: SimpleQueue[list[Counts] | None] = SimpleQueue()
        self.training: Training | None = None
        self.rows: list[dict[str, Any]] = []
        self.prefix: str | None = None
        self._build = build

    def run(self) -> None:
        try:
            with prefixed(lambda: self.prefix):
                self.training = self._build()
                for row in self.training.run():
                    self.rows.append(row)
        except BaseException as error:
            self.asks.put(error)
        else:
            self.asks.put([])

    def wait_for_counts(self, experiments: list[Experiment]) -> list[Counts]:
        with global_rng.suspended():
            self.asks.put(experiments)
            if (counts := self.answers.get()) is None:
                self.answers.put(None)  # for an agent that steps again on its way out
                raise _Closed
        return counts

    def close(self) -> None:
        self.prefix = None
        self.answers.put(None)
        with suppress(RuntimeError):  # it never started, or the garbage collector runs in this very thread
            self.join(_CLOSING_SECONDS)


def laboratory(experiments: list[Experiment]) -> list[Counts]:
    """The laboratory's function of every paused run."""
    if not isinstance(thread := threading.current_thread(), _RunThread):
        raise InputError(
            "this run was driven by ask and tell, so it has no laboratory to call; "
            "give it one from Python: gdfe_rl.make_env(folder, lab=my_function)"
        )
    return thread.wait_for_counts(experiments)


# Which fields the real laboratory reads cannot be seen from here.
laboratory.reads_every_field = True  # type: ignore[attr-defined]


class PausedRun:
    """A run that goes on from one call of its laboratory to the next. Its thread ends when this object is dropped.

    Attributes:
        experiments: Those that the run waits for. None before it starts, and empty once it is over.
    """

    def __init__(self, build: Callable[[], Training]) -> None:
        self._thread = _RunThread(build)
        self.experiments: list[Experiment] | None = None
        self.close: Any = weakref.finalize(self, self._thread.close)
        self.close.atexit = False

    @property
    def training(self) -> Training:
        assert self._thread.training is not None
        return self._thread.training

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The history so far."""
        return self._thread.rows

    @property
    def is_lost(self) -> bool:
        """Whether it cannot go on: it failed, or this process is a fork, which has none of its parent's threads."""
        return self.experiments != [] and not (self.close.alive and self._thread.is_alive())

    def resume(self, counts: list[Counts], prefix: str | None) -> None:
        """Start, or answer `experiments`, and wait for the next ones. Its messages get the prefix, or are dropped."""
        thread = self._thread
        thread.prefix = prefix
        try:
            if self.experiments is None:
                thread.start()
            else:
                thread.answers.put(counts)
            if isinstance(asked := thread.asks.get(), BaseException):
                raise asked
            self.experiments = asked
        except BaseException:
            self.close()
            raise
