"""Runs on the workers of a Dask scheduler. Results come back over the connection, so no disk is shared."""

import asyncio
import logging
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from gdfe_rl.errors import InputError, describe
from gdfe_rl.inputs.names import import_extra
from gdfe_rl.sweeps.file import Job
from gdfe_rl.sweeps.worker import Outcome, package_version, run_job

_CONNECT_SECONDS = 5


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, all of whose workers have this version of the package."""
    distributed = import_extra("distributed", "cluster")
    try:
        with ThreadPoolExecutor(1) as thread:  # this thread may have an event loop already, as in a notebook
            thread.submit(asyncio.run, asyncio.wait_for(_greet(address), _CONNECT_SECONDS)).result()
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {address} within {_CONNECT_SECONDS} s ({describe(error).rstrip(': ')}); "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None
    versions = client.run(package_version, on_error="return")
    for worker, found in versions.items():
        if found != package_version():
            client.close()
            has = f"has gdfe-rl {found}" if isinstance(found, str) else "cannot import gdfe-rl"
            raise InputError(f"the worker {worker} {has}; install version {package_version()} there, and restart it")
    if not versions:
        logging.getLogger("gdfe_rl").warning("the scheduler at %s has no workers yet; waiting for them", address)
    return client


async def _greet(address: str) -> None:
    """A client's own timeout leaves out the handshake, so it would wait for ever on a port that stays silent."""
    from distributed import Security, comm

    connection = await comm.connect(address, **Security().get_connection_args("client"))
    await connection.close()


def run_on_cluster(jobs: Sequence[Job], client: Any) -> Generator[tuple[Job, Outcome]]:
    """Yield each job as it ends. Dask itself gives the job of a lost worker to another."""
    from distributed import as_completed

    tables, seeds = [job.config.table for job in jobs], [job.seed for job in jobs]
    futures = client.map(run_job, tables, seeds, version=package_version(), pure=False)
    job_of = dict(zip(futures, jobs, strict=True))
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = f"the cluster lost it ({describe(error)})"
        future.release()
        yield job_of[future], outcome
