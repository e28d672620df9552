"""Runs on the workers of a Dask scheduler. Results come back over the connection, so no disk is shared."""

import asyncio
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any

from gdfe_rl.errors import LOG, InputError, RunError, error_line, warn_once
from gdfe_rl.inputs.names import import_extra
from gdfe_rl.sweeps.plan import PlannedRun
from gdfe_rl.sweeps.worker import OTHER_VERSION, Outcome, package_version, run_job

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, all of whose workers have this version of the package."""
    distributed = import_extra("distributed", "cluster")
    try:
        with ThreadPoolExecutor(1) as thread:  # this thread may have an event loop already, as in a notebook
            thread.submit(asyncio.run, asyncio.wait_for(_greet(address), _CONNECT_SECONDS)).result()
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {address} within {_CONNECT_SECONDS} s ({error_line(error).rstrip(': ')}); "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None
    workers = _check_versions(client)
    for complaint in filter(None, workers.values()):
        client.close()
        raise InputError(complaint)
    if not workers:
        LOG.warning("the scheduler at %s has no workers yet; waiting for them", address)
    return client


async def _greet(address: str) -> None:
    """A client's own timeout leaves out the handshake, so it would wait for ever on a port that stays silent."""
    from distributed import Security, comm

    connection = await comm.connect(address, **Security().get_connection_args("client"))
    await connection.close()


def _check_versions(client: Any) -> dict[str, str | None]:
    """For each worker, what is wrong with its installation, or None."""
    complaints: dict[str, str | None] = {}
    for worker, found in client.run(package_version, on_error="return").items():
        if found == package_version():
            complaints[worker] = None
        elif not isinstance(found, OSError):  # an OSError comes from a worker that is shutting down
            has = f"has gdfe-rl {found}" if isinstance(found, str) else "cannot import gdfe-rl"
            complaints[worker] = f"the worker {worker} {has}; install version {package_version()} there, and restart it"
    return complaints


def run_on_cluster(runs: Sequence[PlannedRun], client: Any) -> Generator[tuple[PlannedRun, Outcome]]:
    """Yield each run as it ends. Dask places the runs, and repeats those whose worker is lost."""
    given_up = []
    try:
        for run, outcome in _outcomes(runs, client):
            if outcome is None:
                given_up.append(run)
            else:
                yield run, outcome
        # Dask blames a worker's death on every run that it held, even one that only waited, so each is tried alone.
        for run in given_up:
            outcome = next(_outcomes([run], client))[1] if len(given_up) > 1 else None
            yield run, outcome or "its workers died again and again: it crashed, was killed, or ran out of memory"
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        while client.status == "connecting":  # closing it before it has given up would log a traceback
            time.sleep(_POLL_SECONDS)
        raise RunError(
            "the Dask scheduler was lost or restarted. The finished runs are kept: start the scheduler, "
            "and run the same sweep again to do the rest"
        ) from error


def _outcomes(runs: Sequence[PlannedRun], client: Any) -> Iterator[tuple[PlannedRun, Outcome | None]]:
    """Each run as it ends, with None if Dask gave it up because its workers died."""
    from distributed import KilledWorker

    pending: dict[Any, PlannedRun] = {}
    ended: SimpleQueue[Any] = SimpleQueue()

    def submit(run: PlannedRun, **placement: Any) -> None:
        future = client.submit(run_job, run.config.record, run.seed, package_version(), pure=False, **placement)
        pending[future] = run
        future.add_done_callback(ended.put)

    for run in runs:
        submit(run)
    while pending:
        try:
            future = ended.get(timeout=_POLL_SECONDS)
        except Empty:
            if client.status != "running":
                raise ConnectionError(f"the client is {client.status}") from None
            continue
        run = pending.pop(future)
        try:
            outcome = future.result()
            misplaced = isinstance(outcome, str) and outcome.startswith(OTHER_VERSION)
        except KilledWorker:
            outcome, misplaced = None, False
        except Exception as error:
            if future.cancelled():
                raise
            # `run_job` raises nothing itself, so the worker could not even load it.
            outcome, misplaced = error_line(error), any(_check_versions(client).values())
        future.release()
        if misplaced:
            submit(run, workers=_usable_workers(client), allow_other_workers=True)
        else:
            yield run, outcome


def _usable_workers(client: Any) -> list[str] | None:
    """The workers that have our version, or after a pause None. Any other has joined since the sweep began."""
    workers = _check_versions(client)
    for complaint in filter(None, workers.values()):
        warn_once(client, f"{complaint}. Until then its runs go to other workers")
    if usable := [worker for worker, complaint in workers.items() if complaint is None]:
        return usable
    time.sleep(_POLL_SECONDS)
    return None
