"""Counts from a file, whichever circuits it holds, and a laboratory's function in place of a channel."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import LOPSIDED, damped, true_fidelity
from qiskit_laboratory import CZ, SX, QiskitLaboratory, turned

import gdfe_rl
from gdfe_rl import InputError, estimate_fidelity, limits
from gdfe_rl.readers.experiments import counts_lines

VECTOR = np.zeros(15)
VECTOR[[0, 2, 11, 14]] = 0.08, 0.2, -0.1, 0.15  # IX, IZ, ZI and ZZ
CHANNEL = damped(turned(CZ, VECTOR), 0.01)
TRUTH = true_fidelity(CHANNEL, CZ)


def store(history):
    Path("counts.jsonl").write_bytes(counts_lines(*zip(*history, strict=True)))
    return "counts.jsonl"


def measured(target=CZ, channel=CHANNEL, readout=None, **arguments):
    laboratory = QiskitLaboratory(channel, readout)
    return estimate_fidelity(target, laboratory, 0, **arguments), laboratory.history


def assert_honest(result, vector=VECTOR, truth=TRUTH):
    assert np.all(abs(result.info["error_vector"] - vector) < 4 * result.info["error_vector_std_error"])
    assert result.average_fidelity == pytest.approx(truth, abs=3 * result.std_error)


def test_stored_counts_give_what_they_gave_when_they_were_taken():
    live, history = measured(readout=LOPSIDED, estimator="amplified", shots=20_000)
    stored = estimate_fidelity(CZ, store(history[::-1]))
    assert stored.average_fidelity == pytest.approx(live.average_fidelity, abs=0.1 * live.std_error)
    assert stored.info["error_vector"] == pytest.approx(live.info["error_vector"], abs=1e-3)
    assert (stored.shots, stored.circuits, stored.gate_uses) == (live.shots, live.circuits, live.gate_uses)
    assert (stored.calls, stored.seconds, stored.notes) == (0, 0, ())
    assert estimate_fidelity(CZ, "counts.jsonl", **{"estimator.max_depth": 4}).info["trusted_depth"] == 4


def test_random_sequences_tell_everything():
    _, history = measured(readout=LOPSIDED, estimator={"name": "xeb", "sequences": 8}, shots=20_000)
    result = estimate_fidelity(CZ, store(history))
    assert_honest(result)
    assert result.info["error_vector_std_error"].max() < 0.03
    assert ["taken as perfect" in note for note in result.notes] == [True]


def test_circuits_for_the_fidelity_tell_it_but_not_every_turn():
    _, history = measured(readout=LOPSIDED, mitigate=True, shots=100_000)
    result = estimate_fidelity(CZ, store(history))
    assert_honest(result)
    assert result.std_error < 0.006
    assert "cannot tell the coherent errors along" in result.notes[0]
    assert "ZI" in result.notes[0]


def test_circuits_of_one_depth_cannot_tell_readout_error_from_decay():
    live, history = measured(readout=LOPSIDED, estimator="error-vector", shots=50_000)
    result = estimate_fidelity(CZ, store(history))
    assert_honest(result)
    assert result.average_fidelity == pytest.approx(live.average_fidelity, abs=0.02)
    assert ["readout error" in note for note in result.notes] == [True]


def test_populations_alone_tell_no_phase_and_no_fidelity(cli):
    _, history = measured(estimator="error-vector", shots=50_000)
    result = estimate_fidelity(CZ, store([each for each in history if each[0].measure == "ZZ"]))
    assert_honest(result)
    assert "along IZ, ZI, ZZ, nor the fidelity" in result.notes[-1]
    printed = cli("estimate", "cz", "counts.jsonl")
    assert "Not determined by these circuits: IZ, ZI, ZZ" in printed.out
    assert "±" not in printed.out.split("shots")[0]
    assert json.loads(cli("estimate", "cz", "counts.jsonl", "--json").out)["notes"] == list(result.notes)


def test_a_gate_that_repeats_to_the_target_is_not_taken_for_it():
    vector = np.array([2 * np.pi / 5, 0, 0])
    _, history = measured(SX, turned(SX, vector), estimator="error-vector", depth=5, shots=10_000)
    result = estimate_fidelity(SX, store(history))
    assert_honest(result, vector, true_fidelity(turned(SX, vector), SX))
    assert any("multiple of 5" in note for note in result.notes)


def test_ignored_phases_are_named():
    _, history = measured(SX, SX, estimator="amplified", shots=5000)
    unturned = QiskitLaboratory(SX)([replace(experiment, phases=None) for experiment, _ in history])
    path = store(zip((experiment for experiment, _ in history), unturned, strict=True))
    assert "ignores experiment.phases" in estimate_fidelity(SX, path).notes[0]


def test_a_third_outcome_is_read_as_leakage():
    laboratory = QiskitLaboratory(SX, leakage=0.02)
    estimate_fidelity(SX, laboratory, 0, estimator="amplified", shots=50_000, levels=3)
    result = estimate_fidelity(SX, store(laboratory.history))
    assert result.info["leakage"] == pytest.approx(0.02, abs=3 * result.info["leakage_std_error"])
    assert_honest(result, np.zeros(3), 0.98)


def test_of_a_run_the_last_setting_is_fitted():
    rng = np.random.default_rng(0)

    def laboratory(experiments):
        gates = (turned(SX, [each.parameters["angle"] - 0.3, 0, 0]) for each in experiments)
        return [QiskitLaboratory(gate, seed=rng)([each])[0] for gate, each in zip(gates, experiments, strict=True)]

    env = gdfe_rl.LabEnv(laboratory, SX, {"angle": (-1, 1)})
    run = gdfe_rl.train(env, "gauss-newton", set={"agent.updates": 1, "agent.batch": 4}, out="run")
    result = estimate_fidelity(SX, "run")
    assert "the last is fitted" in result.notes[0]
    error = run.summary.parameters[0]["angle"] - 0.3
    assert result.info["error_vector"][0] == pytest.approx(error, abs=4 * result.info["error_vector_std_error"][0])


def test_the_command_takes_a_laboratory_by_name(cli, monkeypatch):
    Path("bench.py").write_text("from qiskit_laboratory import *\nrun = QiskitLaboratory(turned(SX, [0.2, 0, 0]))")
    monkeypatch.syspath_prepend(Path.cwd())
    printed = json.loads(cli("estimate", "sx", "bench:run", "--estimator=amplified", "--json", "--seed=0").out)
    assert printed["info"]["error_vector"][0] == pytest.approx(0.2, abs=0.03)
    assert printed["calls"] == 1


def test_two_standard_errors_hold_the_noise_of_a_measured_readout():
    laboratory = QiskitLaboratory(SX, LOPSIDED)
    results = [estimate_fidelity(SX, laboratory, seed, shots=10**6, mitigate=True) for seed in range(40)]
    scores = [(each.average_fidelity - 1) / each.std_error for each in results]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


LINE = {"prepare": "0", "measure": "Z", "counts": {"0": 5, "1": 5}}
MANY = [LINE | {"depth": limits.DEPTH - extra} for extra in range(60)]


@pytest.mark.parametrize(
    ("lines", "arguments", "cause"),
    [
        ([LINE], {"target": CZ}, "1 qubit.*target 2"),
        ([{"prepare": "000", "measure": "ZZZ", "counts": {"000": 1}}], {"target": "ccx"}, "up to 2 qubits"),
        ([LINE | {"depth": 0}], {}, "none of its circuits.*runs the gate"),
        ([LINE | {"counts": {}}], {}, "none of its circuits with counts"),
        ([LINE | {"depth": 8}], {"estimator.max_depth": 4}, "deeper than max_depth"),
        ([LINE], {"shots": 100}, "leave out shots="),
        ([LINE], {"estimator": "grouped"}, "leave out estimator="),
        (MANY, {}, "the limits are"),
        ([LINE], {"channel": "lost.jsonl"}, "lost.jsonl"),
        ([LINE], {"channel": QiskitLaboratory(SX), "noise": "lab"}, "noise= describes a simulator"),
        ([LINE], {"channel": QiskitLaboratory(SX), "levels": 4}, "levels"),
    ],
)
def test_bad_input(lines, arguments, cause):
    Path("counts.jsonl").write_text("\n".join(map(json.dumps, lines)))
    with pytest.raises(InputError, match=cause):
        estimate_fidelity(**{"target": SX, "channel": "counts.jsonl"} | arguments)
