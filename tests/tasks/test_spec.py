"""What a task's description keeps on its way through files, environments and stored runs."""

import json
from pathlib import Path

import numpy as np
import pytest

import gdfe_rl
from gdfe_rl import make_env
from gdfe_rl.envs.task_sources import describe_task


def reward(source, estimator="amplified", shots=500, changes=None):
    """The estimator and the shots that a preset with these would train with."""
    options = describe_task(source).with_defaults(estimator, shots).build(changes).reward_options
    return options.estimator.name, options.shots


def test_a_preset_fills_in_only_what_the_task_left_open():
    Path("own.toml").write_text('estimator = "grouped"\nepsilon = 0.1')
    assert reward("FSim-v0") == reward(make_env("FSim-v0", noise="paper")) == ("amplified", 500)
    assert reward("own.toml") == reward(make_env(make_env("own.toml"), depth=2)) == ("grouped", None)
    assert reward(make_env("FSim-v0", shots=7)) == ("amplified", 7)
    assert reward("own.toml", changes={"estimator": "cafe"}) == ("cafe", None)
    assert reward("FSim-v0", changes={"estimator.max_depth": 4}) == ("amplified", 500)


def test_a_stored_run_keeps_its_base_and_its_choices():
    Path("slow.toml").write_text('base = "FSimDrift-v0"\nperiod = 1e5')
    Path("mine.toml").write_text('base = "random"\nestimator = "cafe"\nshots = 320')
    run = gdfe_rl.train("slow.toml", "mine.toml", set={"agent.updates": 1, "agent.batch": 3})
    spec = describe_task(run.folder)
    assert (spec.name, spec.base, spec.clock) == ("slow", "FSimDrift-v0", 3)
    assert reward(run, None, None) == ("cafe", 320)
    assert reward(run, "error-vector", None) == ("error-vector", None)

    # The last release stored neither.
    summary = json.loads((run.folder / "summary.json").read_text())
    del summary["config"]["env"]["base"], summary["config"]["env"]["chosen"]
    (run.folder / "summary.json").write_text(json.dumps(summary))
    assert reward(run.folder) == ("cafe", 320)


def test_a_copy_reads_no_file_again_and_shares_the_device_if_only_the_reward_changes():
    np.save("target.npy", np.eye(2))
    task = describe_task(gdfe_rl.GateEnv(lambda values: np.eye(2), "target.npy", {"x": (0, 1)})).build()
    Path("target.npy").unlink()
    assert task.changed(shots=5).device is task.device
    assert task.changed(readout_error=0.1).device is not task.device


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_gate_with_its_qubits_reversed_gets_a_hint(is_reversed, caplog):
    cnot = np.eye(4)[[0, 1, 3, 2] if is_reversed else [0, 3, 2, 1]]
    env = gdfe_rl.GateEnv(lambda values: cnot, "cx", {"x": (0, 1)})
    env.step([0])
    assert ("qubits reversed" in caplog.text) == is_reversed
