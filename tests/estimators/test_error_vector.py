from math import pi

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, ansatz, damped, draw, estimates, true_fidelity, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import PTM, Operator, pauli_basis
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl import InputError, fsim
from gdfe_rl.estimators.linear.error_vector import ErrorVector, exact_error_vector

TARGETS = {
    "fsim": fsim(pi / 8, pi / 8),
    "cnot": CNOT,
    "generic 2": unitary(2, 1),
    "x": np.eye(2)[::-1],
    "generic 1": unitary(1),
}


def turn(pauli, angle):
    return expm(-0.5j * angle * pauli.to_matrix())


def true_vector(channel, target):
    """h_P is twice the slope of the entanglement fidelity as the target turns about P, which is a sine of the angle."""
    dimension, channel = len(target), PTM(channel)
    differences = [
        true_fidelity(channel, turn(pauli, pi / 2) @ target) - true_fidelity(channel, turn(pauli, -pi / 2) @ target)
        for pauli in pauli_basis(dimension.bit_length() - 1)[1:]
    ]
    return np.array(differences) * (dimension + 1) / dimension


def assert_unbiased(values, truth):
    assert (np.abs(values.mean(axis=0) - truth) <= 4.5 * values.std(axis=0) / np.sqrt(len(values)) + 1e-9).all()


@given(st.integers(1, 15), st.floats(-0.05, 0.05))
def test_a_small_turn_after_the_target_is_its_own_entry_in_radians(index, angle):
    target = TARGETS["generic 2"]
    expected = np.eye(16)[index, 1:] * angle
    channel = Operator(turn(pauli_basis(2)[index], angle) @ target)
    assert exact_error_vector(target, PTM(channel).data.real) == pytest.approx(expected, abs=3e-5)


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("least", [False, True], ids=["usual budget", "least budget"])
def test_unbiased_far_from_the_target_under_damping_and_lopsided_readout(name, least):
    target = TARGETS[name]
    qubits = len(target) // 2
    channel, readout = (
        damped(unitary(qubits, seed=7)),
        LOPSIDED if qubits == 2 else gdfe_rl.Readout(p1_given_0=0.02, p0_given_1=0.15),
    )
    shots = 18**qubits if least else 1000
    scores = estimates(
        target, channel, 3000, estimator="error-vector", shots=shots, readout_error=readout, mitigate=True
    )
    assert set(scores.cost.shots) == {shots}
    assert_unbiased(scores.fidelity, true_fidelity(channel, target))
    assert_unbiased(scores.info["error_vector"], true_vector(channel, target))


def test_unbiased_where_the_target_changes():
    env = gdfe_rl.make_vector_env(
        "FSimFamily-v0", 4, estimator="error-vector", max_error=0, shots=10**9, readout_error=LOPSIDED, mitigate=True
    )
    contexts, action = env.reset(seed=0)[0], np.array([0.9, -0.4, 0.6, 0.2, -1])
    _, rewards, _, _, info = env.step(np.tile(action, (4, 1)))
    for (theta, phi), reward, vector in zip(pi * contexts.astype(float), rewards, info["error_vector"], strict=True):
        gate = Operator(ansatz(np.array([theta, theta, -phi, 0, 0]) + action / 2))
        assert reward == pytest.approx(true_fidelity(gate, fsim(theta, phi)), abs=3e-4)
        assert vector == pytest.approx(true_vector(gate, fsim(theta, phi)), abs=5e-4)


def test_two_standard_errors_cover_95_percent():
    action = TEXTBOOK + 0.03
    gate = Operator(ansatz(pi * action))
    rewards, info = draw("FSim-v0", action, 3000, estimator="error-vector")
    misses = info["error_vector"] - true_vector(gate, TARGETS["fsim"])
    assert np.mean(np.abs(misses) < 2 * info["error_vector_std_error"]) == pytest.approx(0.954, abs=0.015)
    misses = rewards - true_fidelity(gate, TARGETS["fsim"])
    assert np.mean(np.abs(misses) < 2 * info["std_error"]) == pytest.approx(0.954, abs=0.02)


def test_variance_times_shots():
    rewards, info = draw("FSim-v0", TEXTBOOK, 5000, estimator="error-vector")
    assert (5 / 4) ** 2 * rewards.var() * info["shots"].mean() <= 0.8
    assert info["error_vector"].var(axis=0).mean() * info["shots"].mean() <= 3.8


def test_aer_gives_the_same_vector():
    gate, target = ansatz([0.5, 0.3, -0.4, 0.2, 0]), TARGETS["fsim"]
    info = gdfe_rl.estimate_fidelity(target, gate, seed=0, estimator="error-vector", backend="aer", shots=10**4).info
    assert (
        np.abs(info["error_vector"] - true_vector(Operator(gate), target)) < 4 * info["error_vector_std_error"]
    ).all()


def test_the_command_names_the_errors_that_stand_out(cli):
    np.save("gate.npy", turn(pauli_basis(2)[-1], 0.1) @ CNOT)
    arguments = ["--estimator=error-vector", "--seed=0", "--set=shots=1e6"]
    out = cli("estimate", "cx", "gate.npy", *arguments).out
    ((pauli, angle, _, error, _),) = (line.split() for line in out.splitlines() if line.endswith(" rad"))
    assert (pauli, float(angle)) == ("ZZ", pytest.approx(0.1, abs=4 * float(error)))
    assert "They explain" in out
    assert "No coherent error stands out" in cli("estimate", "cx", "cx", *arguments).out


def test_the_check_finds_a_wrong_vector_beside_a_right_reward():
    class Mirrored:
        def compile(self, target, budget, mitigation):
            inner = ErrorVector().compile(target, budget, mitigation)

            def estimate(device, rng):
                fidelity, error, info = inner(device, rng)
                return fidelity, error, {"error_vector": -info["error_vector"]}

            return estimate

    assert gdfe_rl.check_estimator("error-vector", trials=200).passed
    failures = gdfe_rl.check_estimator(Mirrored(), trials=200).failures
    assert failures
    assert all("the error vector's" in failure for failure in failures)


@pytest.mark.parametrize(
    ("gate", "shots", "cause"),
    [
        ("cz", 323, "least that would do is 324"),
        ("x", 17, "least that would do is 18"),
        ("ccx", 10**4, "up to 2 qubits"),
    ],
)
def test_refusals(gate, shots, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.estimate_fidelity(gate, gate, estimator="error-vector", shots=shots)
