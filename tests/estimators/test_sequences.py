from math import pi

import cirq
import numpy as np
import pandas as pd
import pytest
from cirq.experiments.xeb_fitting import benchmark_2q_xeb_fidelities, fit_exponential_decays
from helpers import CNOT, LOPSIDED, TEXTBOOK, draw, estimates, true_fidelity, unitary
from qiskit.quantum_info import PTM, Operator, Statevector

import gdfe_rl
from gdfe_rl import InputError, fsim

BOTH = pytest.mark.parametrize("estimator", ["xeb", "orbit"])
TARGET = fsim(0.63, 1.9)


def depolarised(target, infidelity):
    dimension = len(target)
    kept = 1 - infidelity * dimension / (dimension - 1)
    return PTM(np.diag([1] + [kept] * (dimension**2 - 1)) @ PTM(Operator(target)).data)


@BOTH
def test_a_million_shots_see_through_readout_error(estimator):
    arguments = {"estimator": estimator, "readout_error": 0.06, "shots": 10**6}
    scores = estimates(TARGET, depolarised(TARGET, 0.018), 10, **arguments)
    assert 1 - scores.fidelity == pytest.approx(0.018, rel=0.1)
    assert set(scores.cost.shots) == {10**6}
    assert scores.cost.gate_uses == pytest.approx(10**6 * (1 + 2 + 4 + 8 + 16) / 5, rel=1e-3)


@BOTH
@pytest.mark.parametrize(
    "target", [unitary(1), np.eye(2), CNOT, unitary(2)], ids=["generic 1", "I", "cnot", "generic 2"]
)
def test_a_depolarising_error_is_found_exactly(estimator, target):
    channel, arguments = depolarised(target, 0.03), {"readout_error": 0.1, "mitigate": True, "shots": 10**9}
    found = estimates(target, channel, 1, estimator=estimator, **arguments).fidelity
    assert found == pytest.approx(true_fidelity(channel, target), abs=5e-5)


@BOTH
def test_standard_errors_include_the_spread_between_sequences(estimator):
    chosen = {"name": estimator, "sequences": 12}
    rewards, info = draw("FSim-v0", TEXTBOOK + 0.03, 400, estimator=chosen, shots=10**8, readout_error=LOPSIDED)
    assert rewards.std() > 1e-3  # shot noise alone is a hundred times less
    assert np.sqrt(np.mean(info["std_error"] ** 2)) == pytest.approx(rewards.std(), rel=0.2)


@BOTH
def test_far_from_the_target_rewards_keep_a_slope(estimator):
    env, means = gdfe_rl.make_env("FSim-v0", estimator=estimator), []
    for offset in (0, 0.1, 0.15, 0.2, 0.25, 0.3):  # down to a fidelity of 0.3
        rewards, info = draw(env, TEXTBOOK + offset, 100)
        assert np.isfinite([rewards, info["std_error"]]).all()
        means.append(rewards.mean())
    assert (np.diff(means) < -0.02).all()


@pytest.mark.parametrize(("estimator", "shot_noise"), [("xeb", 0.01), ("orbit", 0.005)])
def test_numpy_and_aer_agree_under_the_papers_noise(estimator, shot_noise):
    arguments = {"estimator": {"name": estimator, "depths": [1, 4], "sequences": 4}, "noise": "paper"}
    # Equal seeds draw equal sequences, so with many shots each reward agrees, and with it their mean and spread.
    ours, aers = (draw("FSim-v0", TEXTBOOK, 4, shots=10**5, backend=name, **arguments)[0] for name in ("numpy", "aer"))
    assert ours == pytest.approx(aers, abs=shot_noise)
    assert np.ptp(ours) > shot_noise  # the sequences differ by more than that


def test_xeb_agrees_with_cirqs_analysis_of_the_same_counts():
    qubits, rng, rows, circuits = cirq.LineQubit.range(2), np.random.default_rng(0), [], []
    states = {"X": "+-", "Y": "rl", "Z": "01"}

    def basis(letter):
        return np.array([Statevector.from_label(label).data for label in states[letter]]).T

    def circuit(experiment, gate):
        """Each cycle is two moments, and one more ends it, as Cirq expects."""
        starts = [
            next(basis(k)[:, :: 1 - 2 * v.index(s)] for k, v in states.items() if s in v) for s in experiment.prepare
        ]
        layers = [np.kron(*starts), *([] if experiment.between is None else experiment.between)]
        steps = [each for layer in layers for each in (layer, gate)] + [
            np.kron(*map(basis, experiment.measure)).conj().T
        ]
        return cirq.Circuit(cirq.Moment(cirq.MatrixGate(step).on(*qubits)) for step in steps)

    def run(experiments):
        for each in experiments:
            depth = len(real := circuit(each, fsim(0.68, 1.85))) // 2
            chances = 0.97**depth * np.abs(real.unitary()[:, 0]) ** 2 + (1 - 0.97**depth) / 4
            counts = rng.multinomial(each.shots, chances / chances.sum())
            rows.append({"circuit_i": len(circuits), "cycle_depth": depth, "sampled_probs": counts / each.shots})
            circuits.append(circuit(each, TARGET))
            yield {format(outcome, "02b"): count for outcome, count in enumerate(counts)}

    env = gdfe_rl.LabEnv(
        run, TARGET, {"unused": (0, 1)}, estimator={"name": "xeb", "sequences": 6, "depths": [2, 5, 9]}
    )
    env.reset(seed=0)
    reward = env.step([0])[1]
    table, fidelities = pd.DataFrame(rows), []
    for depth, part in table.groupby("cycle_depth"):
        renumbered = part.assign(circuit_i=range(len(part))).set_index(["circuit_i", "cycle_depth"])
        fidelities.append(benchmark_2q_xeb_fidelities(renumbered, [circuits[i] for i in part["circuit_i"]], [depth]))
    (decay,) = fit_exponential_decays(pd.concat(fidelities).assign(layer_i=0, pair_i=0, pair="01"))["layer_fid"]
    assert reward == pytest.approx(1 - 3 / 4 * (1 - decay), abs=1e-5)


@BOTH
@pytest.mark.parametrize(
    ("options", "shots", "cause"),
    [
        ({"depths": [4]}, 1000, "two or more"),
        ({"depths": [1, 1001]}, 1000, "limit of 1,000"),
        ({"sequences": 1}, 1000, "from 2"),
        ({"sequences": 30}, 149, "least that would do is 150"),
        ({}, 9, "least that would do is 10"),
    ],
)
def test_refusals(estimator, options, shots, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", estimator={"name": estimator, **options}, shots=shots)


@BOTH
def test_the_least_budget_gives_finite_rewards_on_a_clifford_gate(estimator):
    rewards, info = draw("FSim-v0", [0, 0, -1, 0, 0], 200, estimator=estimator, shots=10, theta=0, phi=pi)
    assert np.isfinite([rewards, info["std_error"]]).all()


@BOTH
def test_what_they_cannot_serve(estimator):
    with pytest.raises(InputError, match="one or two qubits"):
        gdfe_rl.estimate_fidelity("ccx", "ccx", estimator=estimator)
    with pytest.raises(InputError, match="target changes"):
        gdfe_rl.make_env("FSimFamily-v0", estimator=estimator)
    with pytest.raises(InputError, match="may have 10 uses"):
        draw("FSim-v0", TEXTBOOK, 1, estimator=estimator, depth=100)
