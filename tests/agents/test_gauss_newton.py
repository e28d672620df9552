from math import pi

import numpy as np
import pytest
from helpers import ansatz, lopsided_circuit, true_fidelity
from plugins import Altered
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl import InputError

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def train(env, seed=0, **changes):
    return gdfe_rl.train(env, "gauss-newton", estimator="error-vector", set=changes, seed=seed)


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
