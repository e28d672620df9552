"""Submitting jobs and waiting for them, so that none is paid for twice and none is left in a queue."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from json import JSONDecodeError
from typing import Any, NoReturn

from qiskit.primitives.primitive_job import PrimitiveJob
from qiskit.providers import JobError
from qiskit_aer import AerError, AerJob

from gdfe_rl.errors import LOG, RunError, error_line

# Seconds before each new submission of a job that failed.
WAITS = (0.5, 1, 2, 4, 8)
# Seconds before each new request for the result of a job that has not failed. Asking is free, so it goes on longer.
OUTAGE_WAITS = (0.5, 1, 2, 4, 8, 15, 30, *[60] * 9)

# Numbers are those of IBM's error codes. Each pattern comes with what the user is told.
_FINAL_CAUSES = {
    r"Error code 1217\b|\bsession\b": "has no session; open a new one, or on IBM's free plan use mode=backend",
    r"Error code 1305\b|MaxTimeout|ran too long|ran longer|execution.time|time limit": (
        "reached its time limit; raise max_execution_time, or lower the batch or shots"
    ),
    r"\bcancell?ed\b": "was cancelled",
    r"quota|usage limit|ContractExpired": "is beyond what the account may use",
    r"Error code (100[23]|1517|1520)\b|ValidationError|PreflightError|ComplexityError|NotEnoughQubits|TooManyShots": (
        "was refused as invalid"
    ),
}
# The request was sent, so the provider may have the job.
_LOST_REPLY = re.compile(
    r"ReadTimeout|Read timed out|RemoteDisconnected|Connection (aborted|reset)|Server disconnected"
)
_HTTP_REFUSALS = (400, 401, 402, 403, 404, 413, 422)


class _Unreadable(Exception):
    """A job's `result` returned something other than a result."""


def run_jobs(submitters: Sequence[Callable[[], Any]], local: bool = False, ran: list[bool] | None = None) -> list[Any]:
    """The result of the job that each function submits. All are queued before any is awaited.

    Args:
        local: Whether the jobs are simulated in this process, and so are never tried again.
        ran: Is extended by whether each job is known to have run, even if there is an error.
    """
    jobs = [_RetryingJob(submit, local) for submit in submitters]
    try:
        for job in jobs:
            job.submit()
            # Two threads must not share a simulator: a fake backend builds its noise model during its first job.
            if job.is_in_a_thread:
                job.wait()
        return [job.wait() for job in jobs]
    except BaseException:
        for job in jobs:
            job.cancel()
        raise
    finally:
        if ran is not None:
            ran.extend(job.has_run for job in jobs)


class _RetryingJob:
    """One job. It is submitted again only if it is known to have failed, for a cause that may pass."""

    def __init__(self, submit: Callable[[], Any], local: bool) -> None:
        self._submit, self._local = submit, local
        self._failures = self._requests = 0
        self._job: Any = None
        self._result: Any = None
        self.has_run = False

    @property
    def is_in_a_thread(self) -> bool:
        return isinstance(self._job, PrimitiveJob)

    def submit(self) -> None:
        self._job, self._requests = None, 0
        while True:
            try:
                self._job = self._submit()
                return
            except Exception as error:
                if not self._local and _reply_was_lost(error):
                    raise RunError(
                        f"a job was sent, but the reply was lost ({error_line(error)}). It is not sent again, since "
                        "it may run: look for it at the provider, cancel it, and resume the run"
                    ) from error
                self._wait_to_submit(error)

    def wait(self) -> Any:
        while self._result is None:
            began = time.monotonic()
            try:
                self._result = self._fetch()
            except Exception as error:
                if time.monotonic() - began > OUTAGE_WAITS[-1]:
                    self._requests = 0  # the provider answered for a while, so this is a new outage
                self._recover(error)
        self._job, self.has_run = None, True
        return self._result

    def cancel(self) -> None:
        if self._job is None:
            return
        self.has_run = self._status() == "DONE"
        # A job that has ended may refuse, and that must not hide why we stop, or keep the other jobs queued.
        if not self.has_run:
            with suppress(Exception):
                self._job.cancel()

    def _fetch(self) -> Any:
        result = self._job.result()
        # IBM's job returns None for an empty reply, and the text itself for one that was cut short.
        if result is None or isinstance(result, str):
            raise _Unreadable("the provider's reply was empty or cut short")
        if getattr(result, "success", True) is False:
            cause = self._job.error_message() if hasattr(self._job, "error_message") else None
            raise JobError(str(cause or getattr(result, "status", None) or "the backend gave no cause"))
        return result

    def _recover(self, error: Exception) -> None:
        """Prepare the next request for the result, or raise."""
        status = self._status()
        self.has_run = status == "DONE"
        if status == "CANCELLED":
            self._stop("was cancelled", error)
        # A thread's own failure says nothing about a provider's job that it may have been waiting for.
        in_process = self._local or self.is_in_a_thread or isinstance(self._job, AerJob)
        if in_process and (status == "ERROR" or not isinstance(error, OSError)):
            self._stop("failed", error)
        if not hasattr(self._job, "status"):
            # Such a job can report a failure only by raising, so it is believed when it does that twice.
            self._wait_to_submit(error)
            with suppress(Exception):
                self._result = self._fetch()
                return
            self.cancel()
        elif status == "ERROR":
            self._wait_to_submit(self._own_cause(error))
        else:
            self._wait_to_ask(error)
            return
        self.submit()

    def _own_cause(self, error: Exception) -> Exception:
        """Why a job failed. `error` may have been the connection's, and the job may have failed since."""
        try:
            if not isinstance(error, JobError):
                self._fetch()
        except Exception as cause:
            return cause
        return error

    def _status(self) -> str | None:
        """The name of the job's status, or None if it cannot be found out."""
        try:
            status = self._job.status()
        except Exception:
            return None
        return str(getattr(status, "name", status))

    def _wait_to_submit(self, error: Exception) -> None:
        if cause := _final_cause(error):
            self._stop(cause, error)
        if self._local or isinstance(error, AerError):
            self._stop("failed", error)
        if self._failures >= len(WAITS):
            self._stop(f"failed {self._failures + 1} times", error)
        wait = WAITS[self._failures]
        self._failures += 1
        LOG.warning(
            f"a job failed ({error_line(error)}); trying again in {wait:g} s (retry {self._failures} of {len(WAITS)})"
        )
        time.sleep(wait)

    def _wait_to_ask(self, error: Exception) -> None:
        waits = WAITS if _is_invalid(error) or isinstance(error, JobError | _Unreadable) else OUTAGE_WAITS
        if self._requests >= len(waits):
            name, self._job = self._name(), None  # so that it is not cancelled
            raise RunError(
                f"the result of {name} could not be fetched ({error_line(error)}). It is not known to have failed, "
                "so it was neither cancelled nor submitted again"
            ) from error
        wait = waits[self._requests]
        self._requests += 1
        LOG.warning(f"{self._name()} gave no result ({error_line(error)}); asking again in {wait:g} s")
        time.sleep(wait)

    def _stop(self, what: str, error: Exception) -> NoReturn:
        raise RunError(f"{self._name()} {what} ({error_line(error)})") from error

    def _name(self) -> str:
        remote = not self._local and not self.is_in_a_thread and hasattr(self._job, "job_id")
        return f"the job {self._job.job_id()}" if remote else "the job"


def _final_cause(error: Exception) -> str | None:
    """Words for a failure that another submission would meet too, or None."""
    text = error_line(error)
    if isinstance(error, OSError) and "Client Error" not in text:
        return None
    for pattern, words in _FINAL_CAUSES.items():
        if re.search(pattern, text, re.IGNORECASE):
            return words
    refused = getattr(error, "status_code", None) in _HTTP_REFUSALS or any(
        f"{status} Client Error" in text for status in _HTTP_REFUSALS
    )
    return "was refused as invalid" if refused or _is_invalid(error) else None


def _is_invalid(error: Exception) -> bool:
    return isinstance(error, ValueError | TypeError) and not isinstance(error, JSONDecodeError | OSError)


def _reply_was_lost(error: Exception) -> bool:
    lost = TimeoutError | ConnectionResetError | ConnectionAbortedError | JSONDecodeError
    return isinstance(error, lost) or bool(_LOST_REPLY.search(error_line(error)))
