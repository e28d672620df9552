import copy
import dataclasses
import pickle
from functools import cache, reduce
from math import pi

import numpy as np
import pytest
from helpers import CNOT, LOPSIDED, TEXTBOOK, ansatz_matrices, assert_mean, draw, lopsided_circuit, true_fidelity
from qiskit.quantum_info import Operator, Statevector

import gdfe_rl
from gdfe_rl import InputError, LabEnv, RunError, evaluate, fsim

ANGLES = dict.fromkeys(["rxx", "ryy", "cp", "rz0", "rz1"], (-pi, pi))
BASES = {"X": "+-", "Y": "rl", "Z": "01"}


@cache
def ket(label):
    return Statevector.from_label(label).data


class Laboratory:
    """Runs experiments as a reader of the docs would, and keeps them."""

    def __init__(self, gate, readout=None):
        self.gate, self.calls, self.rng = gate, [], np.random.default_rng(0)
        self.readout = np.eye(4) if readout is None else np.kron(*readout.matrices(2)[::-1])

    def __call__(self, experiments):
        self.calls.append(experiments)
        return [self.counts(experiment) for experiment in experiments]

    def counts(self, experiment):
        turn = reduce(np.kron, [np.exp([0, 1j * angle]) for angle in (experiment.phases or (0, 0))[::-1]])
        cycle = turn[:, None] * self.gate(np.array(list(experiment.parameters.values())))
        gate = np.linalg.matrix_power(cycle, experiment.depth)
        layers = [] if experiment.between is None else experiment.between
        steps = [experiment.before, gate, *(each for layer in layers for each in (layer, gate)), experiment.after]
        state = ket(experiment.prepare)
        for step in steps:
            state = state if step is None else step @ state
        rows = [[ket(label) for label in BASES[basis]] for basis in experiment.measure]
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
        (lambda batch: [{"02": each.shots} for each in batch], "'02'.*levels=3"),
        (lambda batch: [{"00": each.shots - 1} for each in batch], "lost_shots=True"),
        (lambda batch: [{"00": batch[0].shots + 99} for each in batch], "equal_shots=True"),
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


def as_a_real_stack(lab, keep=1.0, equal=False):
    """It loses shots at random, or refuses a call whose experiments differ in shots."""

    def run(experiments):
        assert not equal or len({each.shots for each in experiments}) == 1
        return [{bits: lab.rng.binomial(count, keep) for bits, count in each.items()} for each in lab(experiments)]

    return run


def bill(lab):
    shots = [each.shots for call in lab.calls for each in call]
    return (
        len(lab.calls),
        len(shots),
        sum(shots),
        pytest.approx(2 * len(lab.calls) + 0.01 * len(shots) + sum(shots) / 4e3),
    )


@pytest.mark.parametrize("estimator", ["grouped", "cafe", "xeb", "orbit", "amplified"])
@pytest.mark.parametrize("stack", [{}, {"equal_shots": True, "lost_shots": True, "mitigate": True}], ids=len)
def test_what_is_spent_is_the_laboratorys_own_bill(estimator, stack):
    lab = Laboratory(lambda values: CNOT)
    run = as_a_real_stack(lab, 0.8, equal=True) if stack else lab
    env = gdfe_rl.make_vector_env(LabEnv(run, "cx", {"a": (0, 1)}, timing={"call": 2}, **stack), 3, estimator=estimator)
    env.reset(seed=0)
    forecast, info = env.forecast(3), env.step([[0.1], [0.2], [0.3]])[4]
    assert (env.spent.calls, env.spent.circuits, env.spent.shots, env.spent.seconds) == bill(lab)
    assert (env.spent.rewards, env.spent.shots) == (3, info["shots"].sum())
    assert stack or (env.spent.calls, env.spent.seconds) == (1, pytest.approx(forecast.seconds, rel=0.05))


@pytest.mark.parametrize("estimator", ["standard", "error-vector"])
def test_a_simulator_that_splits_a_batch_counts_as_a_laboratory_does(estimator):
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 5))[np.arange(300) % 3]
    envs = [gdfe_rl.make_vector_env(each, 300, estimator=estimator) for each in (ansatz_lab()[1], "FSim-v0")]
    for env in envs:
        env.reset(seed=0)
        env.step(actions)
    ours, theirs = (env.spent for env in envs)
    assert (theirs.calls, theirs.circuits, theirs.shots) == (1, ours.circuits, pytest.approx(ours.shots, rel=0.005))


@pytest.mark.parametrize(("keep", "equal"), [(1, True), (0.97, False), (0.5, False)])
def test_equal_and_lost_shots_leave_the_mean_and_its_error_bar_right(keep, equal):
    lab, rewards, errors = Laboratory(lambda values: fsim(0.3, 0.9)), [], []
    options = {"equal_shots": equal, "lost_shots": keep < 1, "estimator": "cafe", "shots": 130}
    env = LabEnv(as_a_real_stack(lab, keep, equal), fsim(0, 0), {"a": (0, 1)}, **options)
    env.reset(seed=0)
    for _ in range(200):
        _, reward, _, _, info = env.step([0])
        rewards.append(reward)
        errors.append(info["std_error"])
    assert_mean(rewards, true_fidelity(fsim(0.3, 0.9), fsim(0, 0)))
    assert np.std(rewards) == pytest.approx(np.mean(errors), rel=0.2)


def test_a_laboratory_that_loses_every_shot_is_named():
    with pytest.raises(RunError, match="lost every shot"):
        LabEnv(lambda batch: [{} for _ in batch], "x", {"a": (0, 1)}, lost_shots=True).step([0])


def test_a_leaked_qubit_counts_as_1_and_shows_in_raw_counts():
    class Raw:
        def compile(self, target, budget, mitigation):
            request = [(gdfe_rl.Settings(["ZZ"], ["ZZ"]), [6, 0, 0, 0])]

            def estimate(device, rng):
                found = {f"raw={raw}": device.run_all(request, raw=raw)[0][:, 0, 0] for raw in (False, True)}
                return np.ones(device.shape), np.zeros(device.shape), found

            return estimate

    env = LabEnv(lambda batch: [{"02": 1, "20": 2, "01": 3}], "cz", {"a": (0, 1)}, levels=3, estimator=Raw())
    info = env.step([0])[4]
    assert info["raw=False"].tolist() == [0, 4, 2, 0]
    assert info["raw=True"].tolist() == [0, 3, 1, 0, 0, 0, 2, 0, 0]


@pytest.mark.parametrize(
    ("estimator", "fields"), [("cafe", "before or experiment.after"), ("xeb", "between"), ("amplified", "phases")]
)
def test_a_field_that_is_never_read_is_refused(estimator, fields):
    def careless(batch):
        return [{"00": each.shots} for each in batch if repr(each)]

    with pytest.raises(InputError, match=f"(?s)never read experiment.{fields},.*add to the function:\n "):
        LabEnv(careless, "cz", {"a": (0, 1)}, estimator=estimator).step([0])


@pytest.mark.parametrize(
    "read", [vars, copy.copy, copy.deepcopy, pickle.dumps, dataclasses.asdict, dataclasses.astuple, dataclasses.replace]
)
def test_copying_an_experiment_counts_as_reading_it(read):
    def forwarding(batch):
        return ({"00": each.shots} for each in batch if read(each))

    assert LabEnv(forwarding, "cz", {"a": (0, 1)}, estimator="cafe").step([0])[1] == pytest.approx(1)


def test_a_timeout_is_the_laboratorys_failure_and_still_an_input_error():
    def late(batch):
        raise TimeoutError("no answer")

    with pytest.raises(RunError, match=r"^the laboratory late.*TimeoutError") as error:
        LabEnv(late, "x", {"a": (0, 1)}).step([0])
    assert isinstance(error.value, InputError)
    with pytest.raises(InputError, match=r"^this batch needs .* in a laboratory"):
        LabEnv(late, "x", {"a": (0, 1)}, shots=10**9).step([0])


@pytest.mark.parametrize("timing", [{"call": -1}, {"shot": float("nan")}, {"calls": 1}, 3])
def test_a_bad_price_is_refused(timing):
    with pytest.raises(InputError, match="timing"):
        gdfe_rl.make_env("FSim-v0", timing=timing)
