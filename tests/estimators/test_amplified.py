"""The estimator `amplified`, against Qiskit's algebra and laboratories that use nothing of the package."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, damped, draw, estimates, true_fidelity, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator, Pauli
from qiskit_laboratory import CZ, SX, QiskitLaboratory, turned
from scipy.linalg import polar

import gdfe_rl
from gdfe_rl import InputError, estimate_fidelity
from gdfe_rl.estimators.amplified.design import count_circuits, design
from gdfe_rl.estimators.amplified.model.probabilities import Model
from gdfe_rl.estimators.amplified.rotations import equivalent_vectors, rotation, shortest_vector, vector_derivative
from scripts.laboratories.gates import FluxCZ
from scripts.laboratories.laboratory import Laboratory

AMPLIFIED = {"estimator": "amplified"}
seeds = st.integers(0, 10_000)


def random_vector(size, length, seed=0):
    vector = np.random.default_rng(seed).normal(size=size)
    return vector * length / np.linalg.norm(vector)


def squared_miss(info, vector):
    """Over its variance, and for each entry: about 1 if the covariance is honest."""
    miss = info["error_vector"] - vector
    return np.sum(miss * np.linalg.solve(info["error_vector_covariance"], miss[..., None])[..., 0], -1) / len(vector)


@given(st.sampled_from([3, 15]), st.floats(0, 1.5), seeds)
def test_a_short_vector_comes_back_from_its_rotation(size, length, seed):
    vector = random_vector(size, length, seed)
    matrix = turned(np.eye(2 if size == 3 else 4), vector)
    assert rotation(vector) == pytest.approx(matrix)
    assert shortest_vector(np.exp(1j * seed) * matrix) == pytest.approx(vector, abs=1e-7)
    nudge = random_vector(size, 1e-6, seed + 1)
    moved = shortest_vector(turned(matrix, nudge))
    assert moved - vector == pytest.approx(vector_derivative(vector) @ nudge, abs=1e-9)


@given(st.integers(1, 2), seeds)
def test_equivalent_vectors_give_one_unitary_and_the_shortest_is_first(qubits, seed):
    vectors = equivalent_vectors(unitary(qubits, seed))
    assert all(Operator(each).equiv(unitary(qubits, seed)) for each in rotation(vectors))
    assert np.all(np.diff(np.linalg.norm(vectors, axis=1)) >= 0)


@pytest.mark.parametrize("target", [SX, CZ])
def test_the_model_s_derivatives_are_those_of_its_probabilities(target):
    model, groups = Model(len(target) // 2), [table.circuits for table in design(target, 4)]
    gates = model.noiseless(turned(target, random_vector(model.entries, 0.5))[None])
    gates.nuisance[:, model.rates.stop :] = random_vector(gates.nuisance.shape[1] - model.rates.stop, 0.1)
    probabilities, derivatives = model.predict(gates, groups)
    steps = 1e-7 * np.eye(derivatives.shape[-1])
    copies = type(gates)(*(np.repeat(array, len(steps), axis=0) for array in gates))
    differences = (model.predict(copies.moved(steps), groups)[0] - probabilities) / 1e-7
    assert np.moveaxis(differences, 0, -1) == pytest.approx(derivatives[0], abs=1e-4)


@pytest.mark.parametrize("target", [SX, CZ])
def test_a_laboratory_s_errors_are_found_in_one_call(target):
    vector = random_vector(target.size - 1, 0.6)
    channel = damped(turned(target, vector), 0.004)
    laboratory = QiskitLaboratory(channel, LOPSIDED)
    result = estimate_fidelity(target, laboratory, 0, shots=40_000, **AMPLIFIED)
    assert (result.calls, result.info["trusted_depth"]) == (laboratory.calls, 32) == (1, 32)
    assert result.seconds == pytest.approx(1 + 0.01 * result.circuits + 250e-6 * result.shots)
    assert squared_miss(result.info, vector) < 3
    assert result.info["error_vector"] == pytest.approx(vector, abs=0.04)
    assert result.average_fidelity == pytest.approx(true_fidelity(channel, target), abs=3 * result.std_error)
    decay = 1 - true_fidelity(channel, turned(target, vector))
    assert result.info["decay"] == pytest.approx(decay, abs=3 * result.info["decay_std_error"])
    assert result.std_error < 0.004


@pytest.mark.parametrize(
    ("target", "length", "arguments"),
    [
        (unitary(1), 0.9, {"shots": 2000, "noise": "lab"}),
        (CZ, 0.02, {"shots": 3000, "noise": "lab"}),
        (CZ, 1.0, {"shots": 1000, "readout_error": LOPSIDED, "mitigate": True}),
        (CZ, 2.2, {"shots": 400}),
        (CZ, 0.3, {"shots": 10**8}),
    ],
)
def test_the_covariance_is_honest(target, length, arguments):
    vector = random_vector(target.size - 1, length)
    count = 60 if len(target) == 2 else 12
    scores = estimates(target, Operator(turned(target, vector)), count, **AMPLIFIED, **arguments)
    squares = squared_miss(scores.info, vector)
    assert 0.5 < np.median(squares) < 1.5
    assert np.sort(squares)[-2] < 6


@pytest.mark.parametrize("label", ["IZ", "ZZ", "XY"])
def test_a_half_turn_is_not_taken_for_the_target(label):
    scores = estimates(CZ, Operator(Pauli(label).to_matrix() @ CZ), 2, shots=1000, **AMPLIFIED)
    assert scores.fidelity == pytest.approx(0.2, abs=0.03)


def test_an_amplified_error_falls_as_one_over_the_depth_until_decay_stops_it():
    def miss(depth, gamma):
        estimator = {"name": "amplified", "max_depth": depth}
        shots = 400 * count_circuits(1, depth)
        scores = estimates(SX, damped(SX, gamma), 60, estimator=estimator, shots=shots)
        return np.sqrt(np.mean(scores.info["error_vector"][:, 0] ** 2))

    assert 5 < miss(4, 0) / miss(32, 0) < 12
    assert miss(32, 0.15) > 4 * miss(32, 0)


def test_noise_outside_the_usual_kinds_is_counted():
    channel = Kraus([np.sqrt(0.8) * CZ, np.sqrt(0.2) * Pauli("XX").to_matrix() @ CZ])
    scores = estimates(CZ, channel, 3, shots=10_000, **AMPLIFIED)
    assert scores.fidelity == pytest.approx(true_fidelity(channel, CZ), abs=0.02)
    assert squared_miss(scores.info, np.zeros(15)).max() < 3


def test_strong_leakage_is_counted_and_makes_the_fit_less_sure():
    gate = FluxCZ(0)
    values = gate.best | {"duration": 1.15 * gate.best["duration"]}
    laboratory, kept = Laboratory(gate), gate.computational
    estimator = {"name": "amplified", "population_share": 0.3}

    def run(experiments):
        return laboratory.play(experiments, [values] * len(experiments))

    result = estimate_fidelity(CZ, run, 0, estimator=estimator, shots=30_000)
    # A column of the superoperator of U holds U times the conjugate of one entry.
    block = gate.pulse(values).reshape(9, 9, 9, 9)[:, 0, :, 0][np.ix_(kept, kept)]
    assert gate.infidelity(values) > 0.04
    assert 1 - result.average_fidelity == pytest.approx(gate.infidelity(values), abs=2 * result.std_error)
    assert result.info["trusted_depth"] < 32
    assert squared_miss(result.info, shortest_vector(polar(block)[0] @ CZ)) < 2
    assert result.info["populations"][3, 3] < result.info["populations"][2, 2] - 0.1


def test_a_fit_that_a_leak_stops_gives_a_wide_error_for_the_fidelity():
    """With one qubit and no third outcome, most of this pulse's leakage is read as the right outcome."""
    env = gdfe_rl.make_vector_env("PulseX-v0", 20, noise="lab", instance=101, shots=10_000, **AMPLIFIED)
    env.reset(seed=0)
    _, rewards, _, _, info = env.step(np.zeros((20, 20)))
    misses = np.abs(1 - rewards - gdfe_rl.evaluate(np.zeros(20), env).noisy_infidelity) / info["std_error"]
    stopped = info["trusted_depth"] < 32
    assert stopped.sum() > 5
    assert misses[stopped].max() < 6


def test_a_gate_that_drifts_within_a_call_is_not_sure_and_wrong():
    def laboratory(experiments):
        angles = np.linspace(0.1, 0.3, len(experiments))
        gates = (QiskitLaboratory(turned(SX, [angle, 0, 0]), seed=seed) for seed, angle in enumerate(angles))
        return [gate([experiment])[0] for gate, experiment in zip(gates, experiments, strict=True)]

    info = estimate_fidelity(SX, laboratory, 0, shots=30_000, **AMPLIFIED).info
    assert info["trusted_depth"] < 16
    assert squared_miss(info, np.array([0.2, 0, 0])) < 2


def test_a_third_outcome_gives_the_leakage_also_with_lost_and_equal_shots():
    laboratory = QiskitLaboratory(SX, leakage=0.01, kept=0.95)
    options = {"levels": 3, "lost_shots": True, "equal_shots": True}
    result = estimate_fidelity(SX, laboratory, 0, shots=200_000, **options, **AMPLIFIED)
    assert result.info["leakage"] == pytest.approx(0.01, abs=3 * result.info["leakage_std_error"])
    assert result.average_fidelity == pytest.approx(0.99, abs=3 * result.std_error)
    assert result.std_error < 0.002


@pytest.mark.parametrize(
    ("mistake", "words"),
    [(lambda _: None, "ignores"), (np.negative, "the wrong sign"), (lambda phases: phases[::-1], "the other's angle")],
)
def test_phases_that_are_played_wrongly_are_named(mistake, words, caplog):
    target, vector = gdfe_rl.fsim(np.pi / 8, np.pi / 8) @ np.diag([1, 1j, 1, 1j]), random_vector(15, 0.2)
    stack = QiskitLaboratory(turned(target, vector))

    def laboratory(experiments):
        return stack([replace(each, phases=each.phases and mistake(each.phases)) for each in experiments])

    info = estimate_fidelity(target, laboratory, 0, estimator={"name": "amplified", "max_depth": 4}, shots=8000).info
    assert words in caplog.text
    assert info["trusted_depth"] == 1
    assert squared_miss(info, vector) < 2


@pytest.mark.parametrize(("shots", "depth"), [(352, 1), (940, 4), (2500, 32)])
def test_a_small_budget_gets_fewer_depths(shots, depth, caplog):
    result = estimate_fidelity(CZ, CZ, 0, shots=shots, **AMPLIFIED)
    assert 0.95 * shots < result.shots <= shots
    assert result.info["trusted_depth"] == depth
    assert not caplog.text


def test_no_depth_takes_more_than_a_hundred_circuits():
    assert max(count_circuits(qubits, depth) for qubits in (1, 2) for depth in range(1, 1001)) <= 100
    assert sum(map(len, design(SX, 1000))) == count_circuits(1, 1000)


def test_the_reward_is_that_of_one_use_whatever_the_depth():
    action = np.add(TEXTBOOK, [0.1, 0, 0, 0.05, 0])
    rewards, info = draw("FSim-v0", action, 4, depth=3, **AMPLIFIED)
    assert np.all(abs(rewards - draw("FSim-v0", action, 1, estimator="exact")[0]) < 4 * info["std_error"])


def test_the_command_splits_the_infidelity(cli):
    circuit = QuantumCircuit(2)
    circuit.cp(np.pi - 0.2, 0, 1)
    channel = damped(Operator(circuit).data, 0.01)
    np.save("channel.npy", channel.data)
    out = cli("estimate", "cz", "channel.npy", "--estimator=amplified", "--set=shots=1e6", "--seed=0").out
    lines = [line.split() for line in out.splitlines()]
    angles = {words[0]: float(words[1]) for words in lines if words[-1:] == ["rad"]}
    assert angles == pytest.approx({"ZZ": 0.1, "ZI": -0.1, "IZ": -0.1}, abs=0.002)
    coherent, decay = (float(words[0]) for words in lines if "calibration" in words)
    assert decay == pytest.approx(1 - true_fidelity(channel, Operator(circuit).data), rel=0.05)
    assert coherent + decay == pytest.approx(1 - true_fidelity(channel, CZ), rel=0.03)


@pytest.mark.parametrize(
    ("target", "arguments", "cause"),
    [
        (unitary(3), {}, "up to 2 qubits.*'grouped'"),
        (CNOT, {"shots": 351}, "at least 352 shots.*'grouped'"),
        (CNOT, {"shots": 703, "estimator.population_share": 0.5}, "at least 704 shots"),
        (CNOT, {"estimator.max_depth": 0}, "max_depth.*from 1"),
        (CNOT, {"estimator.population_share": 1}, "population_share.*0.9"),
        (CNOT, {"levels": 3}, "unknown key 'levels'"),
    ],
)
def test_bad_input(target, arguments, cause):
    with pytest.raises(InputError, match=cause):
        estimate_fidelity(target, target, **AMPLIFIED, **arguments)


def test_a_changing_target_is_refused():
    with pytest.raises(InputError, match="target changes; use grouped"):
        draw("FSimFamily-v0", TEXTBOOK, 1, **AMPLIFIED)
