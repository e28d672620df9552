"""Runs in threads, which share the global random generators."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import gdfe_rl
from gdfe_rl.global_rng import RunRng


def draws():
    return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002


def test_turns_go_on_with_their_own_streams_and_leave_the_callers_alone():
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
