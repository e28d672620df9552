"""Runs in threads, which share the global random generators."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import gdfe_rl
from gdfe_rl.global_rng import RunRng, global_streams, preserve_global_rng, released, suspended


def draws():
    return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002


def test_runs_go_on_with_their_own_streams_and_leave_the_callers_alone():
    with RunRng(1).active():
        expected = [draws(), draws()]
    with RunRng(1).active():
        inner, got, outside = RunRng(1), [], []
        for _ in range(2):
            with inner.active():
                got.append(draws())
            outside.append(draws())
    assert got == outside == expected


@pytest.mark.parametrize(("agent", "changes"), [("ppo-tuned", {}), ("sac", {"agent.warm_up": 8})])
def test_equal_seeds_give_equal_runs_from_threads(agent, changes):
    changes = changes | {"agent.updates": 3, "agent.batch": 8, "agent.minibatch": 8}

    def history(seed, out, progress=None):
        run = gdfe_rl.train("FSim-v0", agent, set=changes, seed=seed, out=out, progress=progress)
        return (run.folder / "history.csv").read_text()

    together = threading.Barrier(2, timeout=60)  # makes their updates alternate
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(history, [0, 0], ["first", "second"], [lambda *_: together.wait()] * 2)
    assert first == second == history(0, "alone")


def run_with(laboratory, seed=1):
    """What an agent draws around three calls of a laboratory, and what those return."""
    rng, seen = RunRng(seed), []
    for _ in range(3):
        with rng.active():
            seen.append(draws())
            with released():
                seen.append(laboratory())
            seen.append(draws())
    return seen


def test_a_laboratory_that_draws_is_seeded_by_its_run_also_in_threads():
    def laboratory():
        time.sleep(0.002)  # lets the other thread ask for the lock
        return draws()

    before, expected = global_streams(), []
    for seed in (1, 2):
        with RunRng(seed).active():
            expected.append([draws() for _ in range(9)])
    assert run_with(laboratory) == expected[0]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run_with, [laboratory] * 2, (1, 2))) == expected
    assert global_streams() == before


def test_laboratories_work_at_the_same_time_and_leave_the_thread_pools_as_they_were():
    both = threading.Barrier(2, timeout=60)
    with threadpool_limits(2):
        before = global_streams(), threadpool_info()
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(run_with, [lambda: both.wait() < 2] * 2, (1, 2)))
        assert (global_streams(), threadpool_info()) == before
    assert together == [run_with(lambda: True, seed) for seed in (1, 2)]


def test_laboratories_that_draw_and_then_wait_are_warned_of_and_do_not_block(caplog, monkeypatch):
    monkeypatch.setattr("gdfe_rl.global_rng._QUIET_SECONDS", 0.05)
    both = threading.Barrier(2, timeout=60)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_with, [lambda: (draws(), both.wait())] * 2))
    assert "a generator of its own" in caplog.text


def test_suspended_runs_and_their_caller_keep_their_own_streams():
    count = 20
    waiting, answered = threading.Barrier(count + 1, timeout=60), threading.Barrier(count + 1, timeout=60)

    def laboratory():
        with suspended():
            waiting.wait()
            answered.wait()

    with preserve_global_rng():
        expected, got = [draws() for _ in range(3)], []
    with ThreadPoolExecutor(count) as pool:
        runs = pool.map(run_with, [laboratory] * count)
        for _ in range(3):
            waiting.wait()
            got.append(draws())
            answered.wait()
        assert list(runs) == [run_with(lambda: None)] * count
    assert got == expected


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.Philox])
def test_another_kind_of_global_generator_is_put_back_too(kind):
    usual = np.random.get_bit_generator()
    np.random.set_bit_generator(kind(5))
    try:
        assert run_with(draws) == run_with(draws)
        assert np.random.random() == np.random.RandomState(kind(5)).random()  # noqa: NPY002
    finally:
        np.random.set_bit_generator(usual)
