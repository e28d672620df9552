from functools import reduce
from math import pi

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, ansatz_matrices, assert_mean, draw, lopsided_circuit
from qiskit.quantum_info import Operator, Statevector

import gdfe_rl
from gdfe_rl import InputError, LabEnv, evaluate, fsim

ANGLES = dict.fromkeys(["rxx", "ryy", "cp", "rz0", "rz1"], (-pi, pi))
BASES = {"X": "+-", "Y": "rl", "Z": "01"}


class Laboratory:
    """Runs experiments as a reader of the docs would, and keeps them."""

    def __init__(self, gate, readout=None):
        self.gate, self.calls, self.rng = gate, [], np.random.default_rng(0)
        self.readout = np.eye(4) if readout is None else np.kron(*readout.matrices(2)[::-1])

    def __call__(self, experiments):
        self.calls.append(experiments)
        return [self.counts(experiment) for experiment in experiments]

    def counts(self, experiment):
        gate = np.linalg.matrix_power(self.gate(np.array(list(experiment.parameters.values()))), experiment.depth)
        layers = [] if experiment.between is None else experiment.between
        steps = [experiment.before, gate, *(each for layer in layers for each in (layer, gate)), experiment.after]
        state = Statevector.from_label(experiment.prepare).data
        for step in steps:
            state = state if step is None else step @ state
        rows = [[Statevector.from_label(label).data for label in BASES[basis]] for basis in experiment.measure]
        chances = self.readout @ np.abs(reduce(np.kron, rows).conj() @ state) ** 2
        counts = self.rng.multinomial(experiment.shots, chances / chances.sum())
        return {format(outcome, "02b"): count for outcome, count in enumerate(counts) if count}


def ansatz_lab(**arguments):
    lab = Laboratory(lambda values: ansatz_matrices(values[None])[0], arguments.pop("readout", None))
    return lab, LabEnv(lab, fsim(pi / 8, pi / 8), ANGLES, **arguments)


def assert_alike(ours, theirs):
    error = np.sqrt((ours.var() + theirs.var()) / len(ours))
    assert abs(ours.mean() - theirs.mean()) < 4 * error
    assert ours.std() / theirs.std() == pytest.approx(1, abs=4 / np.sqrt(len(ours)))


@pytest.mark.parametrize(("estimator", "depth"), [("grouped", 1), ("standard", 2), ("cafe", 1)])
def test_it_gives_the_means_spreads_and_costs_of_the_task(estimator, depth):
    (lab, env), action = ansatz_lab(), TEXTBOOK + np.array([0.05, 0, 0, 0.1, -0.05])
    (ours, costs), (theirs, info) = (
        draw(each, action, 300, estimator=estimator, depth=depth) for each in (env, "FSim-v0")
    )
    assert_alike(ours, theirs)
    assert all((costs[key] == info[key]).all() for key in ("shots", "settings", "configurations", "circuits"))
    (experiments,) = lab.calls
    assert sum(experiment.shots for experiment in experiments) == costs["shots"].sum()


def test_a_lopsided_gate_agrees_with_its_circuit():
    circuit, target = lopsided_circuit()
    theirs = gdfe_rl.CircuitEnv(circuit, target, readout_error=LOPSIDED)
    lab = Laboratory(lambda values: Operator(circuit.assign_parameters(values)).data, LOPSIDED)
    ours = LabEnv(lab, target, dict.fromkeys(theirs.action_names, (-pi, pi)))
    assert_alike(*(draw(env, [0.2, 0.5, -0.3], 300)[0] for env in (ours, theirs)))


def test_identical_experiments_are_merged():
    lab, env = ansatz_lab(estimator="standard")
    info = env.step(TEXTBOOK)[4]
    distinct = {(experiment.prepare, experiment.measure) for experiment in lab.calls[0]}
    assert len(distinct) == len(lab.calls[0]) == info["circuits"] < info["configurations"]


def test_mitigation_measures_the_readout_once_and_pays_for_it():
    lab, env = ansatz_lab(readout=LOPSIDED, mitigate=True)
    assert not lab.calls
    rewards, info = draw(env, TEXTBOOK, 200)
    assert [(each.prepare, each.depth) for each in lab.calls[0]] == [("00", 0), ("01", 0), ("10", 0), ("11", 0)]
    assert rewards.mean() == pytest.approx(1, abs=0.015)  # four standard errors of the calibration
    assert info["shots"].sum() == sum(each.shots for call in lab.calls for each in call)
    assert info["gate_uses"].sum() == info["shots"].sum() - 40_000


def test_a_laboratory_that_ignores_the_depth_is_told(caplog):
    lab = Laboratory(lambda values: CNOT)
    env = LabEnv(
        lambda batch: lab([type(each)(**vars(each) | {"depth": 1}) for each in batch]), "cx", ANGLES, mitigate=True
    )
    env.step(TEXTBOOK)
    assert "depth 0" in caplog.text


def test_evaluation_is_measured_in_every_context():
    lab, env = ansatz_lab(contexts=[0.1, 0.2])
    action = TEXTBOOK + 0.05
    result = evaluate(action, env, seed=0)
    truth = evaluate(action, gdfe_rl.make_env("FSim-v0")).infidelity
    assert result.measured
    assert abs(result.infidelity - truth) < 4 * result.std_error
    assert result.shots == sum(each.shots for each in lab.calls[0])
    assert {tuple(each.context) for each in lab.calls[0]} == {(0.1,), (0.2,)}
    assert_mean(draw(env, action, 50)[0], 1 - truth)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda batch: 1 / 0, "ZeroDivisionError"),
        (lambda batch: None, "returned None"),
        (lambda batch: [{"00": each.shots} for each in batch[1:]], "results; expected a list"),
        (lambda batch: [{"00": each.shots + 1} for each in batch], "total of"),
        (lambda batch: [{"000": each.shots} for each in batch], "'000'.*2 bits"),
        (lambda batch: [{"02": each.shots} for each in batch], "'02'"),
        (lambda batch: [{0: each.shots} for each in batch], "outcome 0"),
        (lambda batch: [{"00": 0.5, "11": 0.5} for each in batch], "not frequencies"),
        (lambda batch: [{"00": each.shots + 1, "11": -1} for each in batch], "count -1"),
        (lambda batch: [None for each in batch], "None for one"),
    ],
)
def test_wrong_counts_name_the_function_and_the_experiment(answer, cause):
    def my_lab(batch):
        return answer(batch)

    with pytest.raises(InputError, match=f"^the laboratory my_lab.*{cause}") as error:
        LabEnv(my_lab, "cz", {"amplitude": (1, 1.5)}).step([0])
    assert "'amplitude': 1.25" in str(error.value)


@pytest.mark.parametrize(
    "arguments", [{"noise": "paper"}, {"readout_error": 0.1}, {"backend": "aer"}, {"estimator": "exact"}]
)
def test_what_needs_a_simulator_is_refused(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        ansatz_lab(**arguments)
