"""Runs on this machine's cores."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress

import psutil
from loky import ProcessPoolExecutor, cpu_count

from gdfe_rl.sweeps.plan import PlannedRun
from gdfe_rl.sweeps.worker import Outcome, package_version, run_job

_ATTEMPTS = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


def run_locally(planned: Sequence[PlannedRun], workers: int | None) -> Generator[tuple[PlannedRun, Outcome]]:
    """Yield each run as it ends.

    Each worker has a pool of its own, because a pool fails all of its runs when one worker dies. So a death fails
    only the run that was on that worker, which is tried again on a new one.
    """
    waiting = deque((run, 1) for run in planned)
    pools = [_new_pool() for _ in range(min(workers or cpu_count(), len(planned)))]
    running: dict[Future[Outcome], tuple[int, PlannedRun, int]] = {}

    def start(slot: int) -> None:
        if waiting:
            run, attempt = waiting.popleft()
            try:
                future = pools[slot].submit(run_job, run.config.record, run.seed, package_version())
            except BrokenExecutor:
                pools[slot] = _new_pool()
                future = pools[slot].submit(run_job, run.config.record, run.seed, package_version())
            running[future] = slot, run, attempt

    try:
        with warnings.catch_warnings():
            # loky replaces a worker whose memory has grown, as it does on first loading torch. Nothing is lost.
            warnings.filterwarnings("ignore", message="A worker (stopped|was restarted) while some jobs")
            for slot in range(len(pools)):
                start(slot)
            while running:
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                slot, run, attempt = running.pop(future)
                died = future.exception() is not None
                if died and attempt < _ATTEMPTS:
                    waiting.appendleft((run, attempt + 1))
                start(slot)
                if not died:
                    yield run, future.result()
                elif attempt == _ATTEMPTS:
                    yield run, f"its worker died {_ATTEMPTS} times: it crashed, was killed, or ran out of memory"
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _new_pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(max_workers=1, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the sweep, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not os.getppid(), which on Windows goes on naming a parent that has died.
        with suppress(psutil.NoSuchProcess):
            sweep = psutil.Process(parent)
            while sweep.is_running() and sweep.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
