"""Clusters that lose their workers or their scheduler. All of it runs in this process, on the loopback address."""

import logging
import threading
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from distributed import KilledWorker, LocalCluster, get_worker
from helpers import wait_until

import gdfe_rl
from gdfe_rl import RunError
from gdfe_rl.sweeps import cluster as cluster_module
from gdfe_rl.sweeps.worker import run_job

SWEEP = {"envs": ["FSim-v0"], "agents": ["random"], "seeds": [0, 1], "set": {"agent.updates": 1}}


def local_cluster(workers):
    addresses = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "protocol": "tcp://", "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    return LocalCluster(n_workers=workers, **addresses, **options)


@pytest.fixture
def held_run(monkeypatch):
    """The first try of seed 1 makes the file `held`, and goes on only once its worker or the test has ended."""
    flag = Path("held").absolute()

    def hold(record, seed, version):
        if seed == 1 and not flag.exists():
            flag.touch()
            while flag.exists() and get_worker().status.name == "running":
                threading.Event().wait(0.01)
        return run_job(record, seed, version)

    monkeypatch.setattr(cluster_module, "run_job", hold)
    yield flag
    flag.unlink(missing_ok=True)


def once_held(flag, action):
    thread = threading.Thread(target=lambda: (wait_until(flag.exists), action()), daemon=True)
    thread.start()
    return thread


def test_an_adaptive_cluster_that_loses_its_last_worker_gets_another(held_run):
    with local_cluster(0) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        once_held(held_run, lambda: cluster.sync(cluster.scale_down, list(cluster.workers)))
        result = gdfe_rl.sweep(SWEEP | {"seeds": [1]}, "out", scheduler=cluster.scheduler_address)
    assert (len(result.rows), result.failures) == (1, {})


def test_a_lost_scheduler_says_how_to_go_on_and_the_finished_runs_are_kept(held_run, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 1)
    lost = pytest.raises(RunError, match=r"scheduler was lost.*run the same sweep again")
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}), local_cluster(2) as cluster, lost:
        gdfe_rl.sweep(
            SWEEP, "out", scheduler=cluster.scheduler_address, progress=lambda *_: cluster.sync(cluster.scheduler.close)
        )
    assert gdfe_rl.sweep(SWEEP | {"seeds": [0]}, "out").reused == 1


def test_a_run_that_only_waited_on_a_dying_worker_is_not_blamed(monkeypatch):
    flag = Path("blamed").absolute()

    def blamed(record, seed, version):
        if seed == 0 or not flag.exists():
            if seed == 1:
                flag.touch()
            raise KilledWorker("run", SimpleNamespace(address="gone"), 3)
        return run_job(record, seed, version)

    monkeypatch.setattr(cluster_module, "run_job", blamed)
    with local_cluster(1) as cluster:
        result = gdfe_rl.sweep(SWEEP, "out", scheduler=cluster.scheduler_address)
    assert [row["seed"] for row in result.rows] == [1]
    assert ["workers died" in cause for cause in result.failures.values()] == [True]
