"""What goes into a run from an environment, and what comes back out of its folder."""

import csv
import json
import sys
from math import pi
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ansatz, lopsided_circuit, true_fidelity
from run_plugins import PARAMETERS, TARGET, Lab, leaky, rotation, stop_after

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.sweeps.plan import plan_sweep

SHORT = {"agent.updates": 2}
REST = 'target = "sx"\nparameters = {b = [0, 2], a = [-1, 1]}'


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("gdfe_rl/FSimCrosstalk-v0", instance=2),
        lambda: gdfe_rl.make_vector_env("FSimCrosstalk-v0", 3, instance=2),
        lambda: gdfe_rl.make_sb3_env("FSimCrosstalk-v0", 3, instance=2),
    ],
)
def test_an_environment_trains_as_its_name_does(make):
    by_name = gdfe_rl.train("FSimCrosstalk-v0", "random", set=SHORT | {"instance": 2})
    assert gdfe_rl.train(make(), "random", set=SHORT).summary == by_name.summary
    assert by_name.summary.rewards == 600  # the preset's batch for this task


def test_a_wrapper_that_changes_the_task_is_refused():
    with pytest.raises(InputError, match="RescaleAction"):
        gdfe_rl.train(gym.wrappers.RescaleAction(gdfe_rl.make_env("FSim-v0"), np.float32(0), np.float32(1)))


def test_a_circuit_object_is_stored_and_its_parameters_can_be_assigned(cli):
    circuit, target = lopsided_circuit()
    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train(gdfe_rl.CircuitEnv(circuit, target), "cma-es", set=SHORT, out="run", progress=stop_after(1))
    other = circuit.copy()
    other.x(0)
    with pytest.raises(InputError, match="circuit is"):
        gdfe_rl.train(gdfe_rl.CircuitEnv(other, target), resume="run")
    summary = gdfe_rl.train(gdfe_rl.CircuitEnv(*lopsided_circuit()), resume="run").summary
    assert 1 - true_fidelity(circuit.assign_parameters(summary.parameters[0]), target) == pytest.approx(
        summary.infidelity
    )
    assert json.loads(cli("evaluate", "run", "--json").out)["parameters"] == summary.parameters


def test_the_parameters_are_printed_and_hold_no_hidden_error(cli):
    printed = cli("train", "--env=FSimMiscalibrated-v0", "--agent=random", "--set=agent.updates=2", "--out=run").out
    run = gdfe_rl.load_run("run")
    (parameters,), action = run.summary.parameters, gdfe_rl.load_policy(run).actions[0]
    theta, phi = pi * np.array(run.summary.contexts[0])
    assert list(parameters.values()) == pytest.approx([theta, theta, -phi, 0, 0] + action / 2, abs=1e-6)
    for text in (printed, cli("evaluate", "run").out):
        rows = [line.split() for line in text.splitlines()]
        assert all([name, f"{value:.7g}"] in rows for name, value in parameters.items())


def test_a_function_beside_its_task_file_is_found_from_anywhere(cli, monkeypatch):
    Path("project").mkdir()
    Path("project/physics_beside.py").write_text("from run_plugins import leaky as gate")
    Path("project/task.toml").write_text(f'gate = "physics_beside:gate"\nlevels = 3\ndepth = 2\n{REST}')
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        trained = cli("train", "--env=project/task.toml", "--agent=random", "--set=agent.updates=2", "--out=run")
    assert trained.out.splitlines()[0].endswith(": b, a")
    del sys.modules["physics_beside"]
    run = gdfe_rl.load_run("run")
    gdfe_rl.load_policy(run)
    assert "physics_beside" not in sys.modules
    monkeypatch.setattr(sys, "path", list(sys.path))
    evaluated = cli("evaluate", "run").out
    del sys.modules["physics_beside"]

    twice = np.linalg.matrix_power(leaky(list(run.summary.parameters[0].values())), 2)
    assert run.summary.leakage == run.history["leakage"][-1] == pytest.approx((abs(twice[2, :2]) ** 2).mean())
    assert run.summary.gate_uses == run.history["gate_uses"][-1] == 2 * run.summary.shots
    for text in (trained.out, evaluated):
        assert ["leakage", f"{run.summary.leakage:.2e}"] in [line.split() for line in text.splitlines()]


def test_own_gates_and_laboratories_are_swept():
    Path("tired_lab.py").write_text("from run_plugins import Lab\nlab = Lab(fail_at=3)")
    Path("lab.toml").write_text(f'lab = "tired_lab:lab"\n{REST}')
    Path("gate.toml").write_text(f'gate = "run_plugins:rotation"\n{REST}')
    sweep = {"envs": ["gate.toml", "lab.toml"], "agents": ["random"], "seeds": [0], "set": SHORT}
    gate, lab = gdfe_rl.sweep(sweep, "out", workers=1).rows
    assert gate["infidelity"] == gdfe_rl.train("gate.toml", "random", set=SHORT).summary.infidelity
    assert next(csv.DictReader(Path("out/results.csv").read_text().splitlines()))["gate_uses"] == str(gate["shots"])
    assert (lab["infidelity"], gdfe_rl.sweep(sweep, "out").reused) == (None, 2)  # its last evaluation failed
    del sys.modules["tired_lab"]

    Path("gate.toml").write_text('gate = "run_plugins:rotation"\ntarget = "sx"\nparameters = {a = [-1, 1], b = [0, 2]}')
    assert plan_sweep(sweep | {"envs": ["gate.toml"]}, Path())[0].folder != gate["folder"]


def test_a_function_that_cannot_be_imported_is_given_again():
    def gate(values, context):
        return rotation(values, context)

    env = gdfe_rl.GateEnv(gate, TARGET, PARAMETERS, contexts=[-0.3, 0.1])
    run = gdfe_rl.train(env, "ppo-tuned", set=SHORT)
    assert (run.summary.config["env"]["arguments"]["gate"], run.summary.contexts) == (
        {"object": "gate"},
        [[-0.3], [0.1]],
    )
    with pytest.raises(InputError, match=r"gate was a Python object.*make_env\(folder, gate="):
        gdfe_rl.make_env(run)
    model = gdfe_rl.load_policy(run)
    assert gdfe_rl.evaluate(model, gdfe_rl.make_env(run, gate=gate)).parameters == run.summary.parameters
    model.set_env(gdfe_rl.make_sb3_env(env))  # which needs the same spaces


def test_a_run_whose_last_evaluation_fails_is_finished(cli):
    Path("tired_lab.py").write_text("from run_plugins import Lab\nlab = Lab(fail_at=3)")
    Path("task.toml").write_text(f'lab = "tired_lab:lab"\n{REST}')
    result = cli("train", "--env=task.toml", "--agent=random", "--set=agent.updates=2", "--out=run")
    summary = gdfe_rl.load_run("run").summary
    assert (result.status, "last evaluation failed" in result.err) == (0, True)
    assert (summary.finished, summary.infidelity, list(summary.parameters[0])) == (True, None, ["b", "a"])
    sys.modules["tired_lab"].lab = Lab()
    assert json.loads(cli("evaluate", "run", "--json").out)["infidelity"] > 0
    del sys.modules["tired_lab"]


def test_a_run_gives_back_its_task_at_the_moment_when_it_ended():
    run = gdfe_rl.train("FSimDrift-v0", "random", set={"agent.updates": 3, "period": 2000})
    policy, last = gdfe_rl.load_policy(run), run.history["infidelity"][-1]
    assert gdfe_rl.evaluate(policy, gdfe_rl.make_env("FSimDrift-v0", period=2000)).infidelity != pytest.approx(last)
    single = gdfe_rl.make_env(run)
    single.reset(seed=1)
    forms = [gdfe_rl.make_vector_env(str(run.folder), 2), gdfe_rl.make_sb3_env(run, seed=0), gdfe_rl.make_env(single)]
    assert [gdfe_rl.evaluate(policy, env).infidelity for env in (single, *forms)] == pytest.approx([last] * 4)

    later = gdfe_rl.train(single, "random", set=SHORT)
    longer = gdfe_rl.make_vector_env("FSimDrift-v0", 1500, period=2000, estimator="exact")
    longer.step(np.zeros((1500, 5)))
    scores = [gdfe_rl.evaluate(gdfe_rl.load_policy(later), env).infidelity for env in (longer, gdfe_rl.make_env(later))]
    assert scores == pytest.approx([later.history["infidelity"][-1]] * 2)


@pytest.mark.parametrize("agent", ["random", "ppo-tuned"])
def test_a_policy_on_the_wrong_task_is_refused(agent):
    policy = gdfe_rl.load_policy(gdfe_rl.train(agent=agent, set={"agent.updates": 1}))
    for env in (gdfe_rl.make_env("FSimCrosstalk-v0"), gdfe_rl.CircuitEnv(ansatz(), "cz")):
        with pytest.raises(InputError, match="trained on another task"):
            gdfe_rl.evaluate(policy, env)


def test_gauss_newton_needs_a_vector_and_is_right_between_the_contexts():
    lab = Lab()
    with pytest.raises(InputError, match="error-vector"):
        gdfe_rl.train(gdfe_rl.LabEnv(lab, TARGET, PARAMETERS, estimator="grouped"), "gauss-newton")
    assert not lab.calls
    env = gdfe_rl.GateEnv(rotation, TARGET, PARAMETERS, contexts=[-0.4, 0.4], estimator="error-vector")
    run = gdfe_rl.train(env, "gauss-newton", set={"agent.updates": 15})
    assert run.summary.extra_info == ["error_vector", "error_vector_std_error"]
    assert gdfe_rl.load_policy(run)([0.1]) == pytest.approx([0.1, 0.3], abs=0.02)  # tilt = 1.2 − 0.1 = 1 + action


def test_a_pulse_run_has_a_picture_of_its_waveforms(cli):
    printed = cli("train", "--env=PulseX-v0", "--agent=random", "--set=agent.updates=1", "--out=run").out
    assert Path("run/waveforms.png").read_bytes().startswith(b"\x89PNG")
    assert ("waveforms.png" in printed, "leakage" in printed) == (True, True)
