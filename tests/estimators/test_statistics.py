"""Bias, variance, cost and error bars. Every test has a fixed seed."""

from itertools import product
from math import ceil, log, pi

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, assert_mean, damped, draw, estimates, true_fidelity, unitary
from qiskit.quantum_info import PTM, Operator, random_quantum_channel
from scipy.linalg import fractional_matrix_power

import gdfe_rl
from gdfe_rl import GroupedDFE, InputError, MinVarianceDFE, fsim
from gdfe_rl.devices.simulator.device import NumpyDevice
from gdfe_rl.estimators.linear.cafe import two_design

TARGETS = {"1 qubit": unitary(1), "2 qubits": unitary(2), "3 qubits": unitary(3), "cnot": CNOT}
POINTS = {"paper": (pi / 8, pi / 8), "generic": (0.63, 1.9), "near": (0.05, pi - 0.1)}


def channels(target):
    qubits = len(target).bit_length() - 1
    near = fractional_matrix_power(unitary(qubits, 5), 0.1) @ target
    return [Operator(near), Operator(unitary(qubits, 6)), damped(target), random_quantum_channel(len(target), seed=1)]


def at_point(point, offset=0.0, count=4000, **arguments):
    theta, phi = POINTS[point]
    action = (np.array([theta, theta, -phi, 0, 0]) + offset) / pi
    rewards, info = draw("FSim-v0", action, count, theta=theta, phi=phi, **arguments)
    truth = 1 - gdfe_rl.evaluate(action, gdfe_rl.make_env("FSim-v0", theta=theta, phi=phi)).infidelity
    return rewards - truth, info, (5 / 4) ** 2 * rewards.var() * info["shots"].mean()


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("estimator", ["standard", "grouped"])
@pytest.mark.parametrize("shots_per_draw", [1, "theorem"])
def test_dfe_is_unbiased(name, estimator, shots_per_draw):
    target, arguments = TARGETS[name], {"estimator": estimator, "shots_per_draw": shots_per_draw, "epsilon": 0.01}
    for channel in channels(target):
        scores = estimates(target, channel, 12 if len(target) == 8 else 200, **arguments)
        # The estimator's own error bars are tested below, and are steadier than the spread of a dozen values.
        error = np.linalg.norm(scores.std_error) / len(scores.std_error)
        assert scores.fidelity.mean() == pytest.approx(true_fidelity(channel, target), abs=4 * error)
        assert error < 1e-2


@pytest.mark.parametrize("estimator", ["standard", "grouped", "min-variance", "cafe"])
def test_mitigation_undoes_lopsided_readout(estimator):
    target, channel = unitary(2), damped(unitary(2))
    truth, arguments = true_fidelity(channel, target), {"estimator": estimator, "readout_error": LOPSIDED}
    assert_mean(estimates(target, channel, 1000, mitigate=True, **arguments).fidelity, truth)
    assert estimates(target, channel, 200, **arguments).fidelity.mean() < truth - 0.05


@pytest.mark.parametrize(
    ("estimator", "target"),
    [
        *[(name, TARGETS[target]) for name in ("min-variance", "cafe") for target in ("1 qubit", "2 qubits", "cnot")],
        (MinVarianceDFE(max_circuits=90), fsim(0.63, 1.9)),
        (MinVarianceDFE(max_circuits=90), fsim(0.05, pi - 0.1)),
        (MinVarianceDFE(max_circuits=40), CNOT),
        ("cafe", unitary(3)),
    ],
)
def test_fixed_designs_are_exact_when_counts_are_their_expectations(estimator, target, monkeypatch):
    def expected_counts(self, angles, requests, rng):
        return [self.probabilities(angles, each.settings) * each.shots[..., None] for each in requests]

    monkeypatch.setattr(NumpyDevice, "sample", expected_counts)
    for channel in channels(target):
        found = estimates(target, channel, 1, estimator=estimator, readout_error=0.03, mitigate=True).fidelity[0]
        assert found == pytest.approx(true_fidelity(channel, target), abs=1e-8)


@pytest.mark.parametrize(
    ("point", "estimator", "shots_per_draw", "costs", "variance"),
    [
        ("paper", "standard", 1, (938, 60, 164, 101), 4.6),
        ("paper", "grouped", 1, (938, 32, 102, 102), 2.0),
        ("paper", "standard", "theorem", (3761, 60, 239, 129), 1.7),
        ("paper", "grouped", "theorem", (2935, 32, 129, 129), 0.85),
        ("generic", "standard", 1, (938, 90, 302, 136), 4.5),
        ("generic", "grouped", 1, (938, 35, 135, 135), 1.9),
        ("generic", "grouped", "theorem", (3850, 35, 140, 140), 1.7),
        ("near", "grouped", 1, (938, 13, 41, 41), 1.8),
    ],
)
def test_reference_costs_and_variances(point, estimator, shots_per_draw, costs, variance):
    # Near a Clifford gate, part of the variance sits in settings that are drawn once in a million draws.
    _, info, found = at_point(
        point, count=30_000 if point == "near" else 4000, estimator=estimator, shots_per_draw=shots_per_draw
    )
    means = [info[key].mean() for key in ("shots", "settings", "configurations", "circuits")]
    assert means == pytest.approx(costs, rel=0.01, abs=0.6)
    assert found == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize(
    ("point", "max_circuits", "most"),
    [("paper", None, 0.45), ("generic", None, 0.55), ("paper", 90, 0.65), ("generic", 90, 0.85)],
)
def test_min_variance_beats_grouping(point, max_circuits, most):
    _, info, variance = at_point(point, estimator=MinVarianceDFE(max_circuits=max_circuits), shots=1000)
    assert variance <= most
    assert (set(info["shots"]), set(info["circuits"])) == ({1000}, {max_circuits or 148})


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize(
    ("estimator", "budget"),
    [
        *product(["standard", "grouped", "min-variance"], [{}, {"shots_per_draw": "theorem"}]),
        ("min-variance", {"shots": 300}),  # most circuits get a single shot
    ],
)
def test_two_standard_errors_cover_the_truth(point, estimator, budget):
    errors, info, _ = at_point(point, 0.1, estimator=estimator, **budget)
    assert 0.92 <= np.mean(np.abs(errors) <= 2 * info["std_error"]) <= 0.98


@pytest.mark.parametrize("estimator", ["standard", "grouped"])
def test_the_theorems_guarantee(estimator):
    target, channel = unitary(2), damped(unitary(2))
    arguments = {"epsilon": 0.1, "delta": 0.02, "shots_per_draw": "theorem", "readout_error": 0.2, "mitigate": True}
    errors = estimates(target, channel, 500, estimator=estimator, **arguments).fidelity
    errors = (errors - true_fidelity(channel, target)) * 5 / 4
    assert np.mean(np.abs(errors) >= 2 * 0.1) <= 2 * 0.02
    assert errors.std() <= 0.1 * np.sqrt(0.02 + 1 / (2 * log(2 / 0.02)))  # the variance that its two bounds allow


def test_mitigation_amplifies_the_theorems_shots():
    # On one qubit every pair of X has |χ| = 1, and mitigation amplifies ±1 to at most (1 + 0.3 − 0.1) / 0.6.
    readout, flip = gdfe_rl.Readout(p1_given_0=0.1, p0_given_1=0.3), Operator.from_label("X")
    scores = estimates(flip, flip, 500, shots_per_draw="theorem", readout_error=readout, mitigate=True)
    assert_mean(scores.cost.shots, 750 * ceil(2 * 2**2 * log(20) / 10))


def test_a_cutoff_estimates_the_truncated_fidelity():
    target, channel = unitary(2), damped(unitary(2))
    ideal, real = PTM(Operator(target)).data.real, PTM(channel).data.real
    truncated = np.sum((ideal * real)[np.abs(ideal) >= 0.25]) / 16
    assert_mean(estimates(target, channel, 2000, estimator=GroupedDFE(cutoff=0.25)).fidelity, (4 * truncated + 1) / 5)


def test_median_of_means_costs_the_same_and_spreads_more():
    plain, _, plain_variance = at_point("paper")
    errors, info, variance = at_point("paper", estimator=GroupedDFE(median_of_means=9))
    assert variance / plain_variance == pytest.approx(1.49, rel=0.12)  # for the median of nine normal variables
    assert info["circuits"].mean() == pytest.approx(102, abs=1)
    assert abs(errors.mean()) < plain.std() / 5


@pytest.mark.parametrize("estimator", ["min-variance", "cafe"])
def test_by_default_they_spend_what_grouped_dfe_would(estimator):
    assert draw("FSim-v0", TEXTBOOK, 1, estimator=estimator)[1]["shots"] == 937
    assert draw("FSim-v0", TEXTBOOK, 1, estimator=estimator, shots_per_draw="theorem")[1]["shots"] == pytest.approx(
        2935, rel=0.01
    )


@pytest.mark.parametrize(
    "arguments",
    [
        lambda n: {"estimator": "min-variance", "shots": n},
        lambda n: {"estimator": MinVarianceDFE(max_circuits=n)},
        lambda n: {"estimator": "cafe", "shots": n},
    ],
)
def test_a_refusal_names_the_least_that_would_do(arguments):
    with pytest.raises(InputError, match="the least that would do") as refusal:
        gdfe_rl.make_env("FSim-v0", **arguments(10))
    least = int(str(refusal.value).split()[-1])
    assert_mean(draw("FSim-v0", TEXTBOOK, 500, **arguments(least))[0], 1)
    with pytest.raises(InputError, match=f"is {least}"):
        gdfe_rl.make_env("FSim-v0", **arguments(least - 1))


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_cafes_states_reach_the_frame_potential_of_a_two_design(qubits):
    states, dimension = two_design(qubits)[:, :, 0], 2**qubits
    assert np.mean(np.abs(states @ states.conj().T) ** 4) == pytest.approx(2 / (dimension * (dimension + 1)))


def test_cafes_boundary_gates_are_noisy():
    noise = gdfe_rl.DeviceNoise(rzz_residual=0.3)
    assert draw("FSim-v0", TEXTBOOK, 50, estimator="cafe", noise=noise, depth=0)[0].mean() < 0.995
    assert_mean(draw("FSim-v0", TEXTBOOK, 50, estimator="grouped", noise=noise, depth=0)[0], 1)
