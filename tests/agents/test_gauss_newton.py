from math import pi

import numpy as np
import pytest
from helpers import ansatz, lopsided_circuit, true_fidelity
from plugins import Altered
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.agents.gauss_newton.reward_watch import RewardWatch, Visit
from gdfe_rl.agents.presets import read_preset

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def train(env, seed=0, **changes):
    return gdfe_rl.train(env, "gauss-newton", estimator="error-vector", set=changes, seed=seed)


def policies(env, seed=0, updates=125, revision=2, estimator="error-vector"):
    config = read_preset("gauss-newton").configure(None, {})
    env = gdfe_rl.make_vector_env(env, config.batch, estimator=estimator)
    env.revision = revision
    env.reset(seed=seed)
    return list(config.build().learn(env, updates, seed))


def turns(angles, axes):
    gate = np.eye(2)
    for angle, axis in zip(angles, axes, strict=True):
        gate = expm(-0.5j * angle * axis) @ gate
    return gate


@pytest.mark.parametrize("task", ["FSim-v0", "FSimNearClifford-v0", "FSimGeneric-v0", "FSimMiscalibrated-v0"])
def test_it_comes_near_the_statistical_limit_from_a_far_start(task):
    assert train(task).summary.infidelity < 2e-5


def test_it_follows_drift():
    run = train("FSimDrift-v0", **{"agent.updates": 100})
    assert run.summary.infidelity < 1e-4


def test_the_stored_policy_is_right_between_the_evaluation_contexts():
    run = train("FSimFamily-v0", **{"agent.updates": 24, "agent.batch": 300})
    env, policy = gdfe_rl.make_vector_env(run, 200, estimator="exact"), gdfe_rl.load_policy(run)
    contexts, _ = env.reset(seed=1)
    assert 1 - env.step(np.array([policy(context) for context in contexts]))[1].mean() < 1e-4


def test_fewer_parameters_than_entries_on_a_gate_that_is_not_symmetric():
    circuit, target = lopsided_circuit()
    (parameters,) = train(gdfe_rl.CircuitEnv(circuit, target)).summary.parameters
    assert 1 - true_fidelity(circuit.assign_parameters(parameters), target) < 2e-5


def test_more_parameters_than_entries():
    axes = [X, Y, Z, X, Z, Y, X]
    env = gdfe_rl.GateEnv(lambda angles: turns(angles, axes), "h", dict.fromkeys("abcdefg", (-pi, pi)))
    assert train(env).summary.infidelity < 2e-5


def test_a_target_out_of_reach_gives_the_nearest_gate():
    env = gdfe_rl.GateEnv(lambda angles: turns([angles[0], 0.2], [X, Y]), "rx(1)", {"angle": (-pi, pi)})
    assert train(env).summary.infidelity == pytest.approx(2 / 3 * np.sin(0.1) ** 2, abs=2e-5)


def test_it_removes_leakage_that_the_vector_does_not_see():
    nominal = gdfe_rl.evaluate(np.zeros(20), gdfe_rl.make_env("PulseX-v0"))
    assert train("PulseX-v0").summary.leakage < nominal.leakage / 20


@pytest.mark.parametrize("estimator", ["grouped", Altered("clip")], ids=["built in", "plug-in"])
def test_an_estimator_without_a_vector_is_refused(estimator):
    with pytest.raises(InputError, match="use --estimator error-vector"):
        gdfe_rl.train(gdfe_rl.CircuitEnv(ansatz(), "cz"), "gauss-newton", estimator=estimator)


def test_it_learns_from_amplified():
    env = gdfe_rl.make_env("FSimMiscalibrated-v0", noise="lab")
    assert gdfe_rl.evaluate(policies(env, updates=5, estimator="amplified")[-1], env).infidelity < 3e-4


def leaky(x, y, z, leak):
    """Turns of a qubit, and then one from its level 1 towards level 2."""
    qubit, out = np.eye(3, dtype=complex), np.eye(3, dtype=complex)
    qubit[:2, :2], out[1:, 1:] = turns([x, y, z], [X, Y, Z]), turns([leak], [X])
    return out @ qubit


def test_it_turns_back_from_a_bound_where_the_reward_falls():
    def gate(values):  # raising `trim` removes a small Y error, and leaks far more than that gains
        x, z, trim = values
        return leaky(x, 0.15 * (1.5 - trim), z, 0.9 * trim)

    env = gdfe_rl.GateEnv(gate, np.eye(2), dict.fromkeys(["x", "z", "trim"], (-1, 1)), levels=3, shots=3000)
    start = gdfe_rl.evaluate([0, 0, 0], env).infidelity
    old, new = (gdfe_rl.evaluate(policies(env, updates=60, revision=each)[-1], env) for each in (1, 2))
    assert old.infidelity > 5 * start  # the rule that a stored journal follows
    assert new.infidelity < 2 * start


def test_a_parameter_is_let_go_if_turning_back_lowered_the_reward():
    watch = RewardWatch()

    def visit(value, fidelity):
        return watch.add(Visit(np.array([[value]]), np.array([value]), fidelity, 0, 1e-6))

    answers = [visit(*each) for each in [(0.1, 0.99)] * 3 + [(0.9, 0.9)] * 3]
    assert answers == [None] * 5 + [pytest.approx(0.1)]
    visit(0.1, 0.99)
    assert list(watch.held) == [0]
    visit(0.1, 0.5)
    assert not watch.held


def test_rewards_with_no_spread():
    bounds = dict.fromkeys("xyz", (-1, 1)) | {"leak": (-0.3, 0.3)}
    env = gdfe_rl.GateEnv(lambda values: leaky(*values), np.eye(2), bounds, levels=3, shots=100)
    assert gdfe_rl.evaluate(policies(env)[-1], env).infidelity < 2e-3
