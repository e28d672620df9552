"""Runs on the workers of a Dask scheduler. Results come back over the connection, so no disk is shared."""

import asyncio
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, NamedTuple

from gdfe_rl.errors import LOG, InputError, error_line
from gdfe_rl.inputs.names import import_extra
from gdfe_rl.sweeps.plan import Job
from gdfe_rl.sweeps.worker import Outcome, package_version, run_job

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5
_FETCH_SECONDS = 600
# More than on one machine, because a cluster also loses workers whose time is up.
_ATTEMPTS = 4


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
    workers = list(client.nthreads())
    for complaint in _unfit(client, workers).values():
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


def _unfit(client: Any, workers: Iterable[str]) -> dict[str, str]:
    """What is wrong with each of these workers that does not have our version."""
    workers = list(workers)
    versions = client.run(package_version, workers=workers, on_error="return") if workers else {}
    complaints = {}
    for worker, found in versions.items():
        # An OSError is a worker that is leaving, which the scheduler will soon stop listing.
        if found != package_version() and not isinstance(found, OSError):
            has = f"has gdfe-rl {found}" if isinstance(found, str) else "cannot import gdfe-rl"
            complaints[worker] = f"the worker {worker} {has}; install version {package_version()} there, and restart it"
    return complaints


class _Running(NamedTuple):
    job: Job
    attempt: int
    future: Any


def run_on_cluster(jobs: Sequence[Job], client: Any) -> Generator[tuple[Job, Outcome]]:
    """Yield each job as it ends.

    Left to itself, Dask would give jobs to any worker that joins. So each job is handed to one idle worker whose
    version has just been checked, and the job of a lost worker goes back into the queue.
    """
    waiting = deque((job, 1) for job in jobs)
    running: dict[str, _Running] = {}
    refused: set[str] = set()
    # Tasks that no worker can take stand for the waiting jobs, so that an adaptive cluster still grows to fit them.
    demand = client.map(run_job, range(len(jobs)), resources={"gdfe-rl waiting": 1}, pure=False) if jobs else []
    news = Event()
    while waiting or running:
        news.clear()
        present = set(client.nthreads())
        refused &= present
        for worker, (job, attempt, future) in list(running.items()):
            if worker in present and not future.done():
                continue
            del running[worker]
            outcome = _fetch(future)
            if isinstance(outcome, str) and _unfit(client, [worker]):
                waiting.appendleft((job, attempt))  # another installation has taken this worker's address
            elif outcome is None and attempt < _ATTEMPTS:
                waiting.appendleft((job, attempt + 1))
            else:
                yield job, outcome or f"the cluster lost it {_ATTEMPTS} times: its workers crashed or were killed"
        idle = sorted(present - refused - running.keys())[: len(waiting)]
        complaints = _unfit(client, idle)
        for worker in idle:
            if worker in complaints:
                refused.add(worker)
                LOG.warning("%s. Until then it gets no work", complaints[worker])
                continue
            job, attempt = waiting.popleft()
            future = client.submit(
                run_job, job.config.record, job.seed, package_version(), workers=[worker], pure=False
            )
            future.add_done_callback(lambda _: news.set())
            running[worker] = _Running(job, attempt, future)
        del demand[len(waiting) :]
        if waiting or running:
            news.wait(_POLL_SECONDS)


def _fetch(future: Any) -> Outcome | None:
    """What a job gave, or None if the cluster lost it."""
    try:
        return future.result(timeout=_FETCH_SECONDS) if future.done() else None
    except Exception:
        return None
    finally:
        future.release()
