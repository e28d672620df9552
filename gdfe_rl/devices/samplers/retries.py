"""Seeing jobs through: submit them all, wait for each, try a failed one again, and leave none queued."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from json import JSONDecodeError
from typing import Any

from gdfe_rl.errors import LOG, RunError, error_line

WAITS = (0.5, 1, 2, 4, 8)  # seconds before each new try

# IBM's server refuses a job that the backend cannot run (1517) or that is too large (1520) only once it has it.
_REFUSED_BY_IBM = re.compile(r"Error code (1517|1520)\b")

_log = LOG


def run_jobs(submitters: Sequence[Callable[[], Any]], retry: bool) -> list[Any]:
    """The result of the job that each function submits. All are queued before any is awaited."""
    jobs = [_Job(submit, WAITS if retry else ()) for submit in submitters]
    try:
        for job in jobs:
            job.submit()
        return [job.result() for job in jobs]
    except BaseException:
        for job in jobs:
            job.cancel()
        raise


class _Job:
    """One job, over all of its tries."""

    def __init__(self, submit: Callable[[], Any], waits: Sequence[float]) -> None:
        self._submit, self._waits = submit, waits
        self._failures = 0
        self._queued: Any = None

    def submit(self) -> None:
        while True:
            try:
                self._queued = self._submit()
                return
            except Exception as error:
                self._wait_after(error)

    def result(self) -> Any:
        fetch = self._queued.result
        while True:
            try:
                result = fetch()
            except Exception as error:
                self._wait_after(error)
                fetch = self._recover
            else:
                self._queued = None
                return result

    def cancel(self) -> None:
        # A job that has ended may refuse, and that must not hide why we stop, or spare the other jobs.
        if self._queued is not None:
            with suppress(Exception):
                self._queued.cancel()

    def _recover(self) -> Any:
        # If only the connection failed, the shots have run, and must not be paid for twice.
        with suppress(Exception):
            return self._queued.result()
        self.cancel()
        self._queued = self._submit()
        return self._queued.result()

    def _wait_after(self, error: Exception) -> None:
        if _is_refusal(error):
            raise RunError(f"the job was refused as invalid ({error_line(error)})") from error
        if self._failures == len(self._waits):
            tries = f" {self._failures + 1} times" if self._failures else ""
            raise RunError(f"the sampler's job failed{tries} ({error_line(error)})") from error
        wait = self._waits[self._failures]
        self._failures += 1
        _log.warning(
            "a job failed (%s); trying again in %g s (retry %d of %d)",
            error_line(error),
            wait,
            self._failures,
            len(self._waits),
        )
        time.sleep(wait)


def _is_refusal(error: Exception) -> bool:
    """Whether the job itself is at fault, so that another try would end the same way."""
    garbled_reply = isinstance(error, JSONDecodeError | OSError)
    invalid = isinstance(error, ValueError | TypeError) and not garbled_reply
    return invalid or bool(_REFUSED_BY_IBM.search(str(error)))
