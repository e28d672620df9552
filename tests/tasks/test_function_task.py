from math import pi

import numpy as np
import pytest
import qutip
from helpers import CNOT, LOPSIDED, ansatz_matrices, assert_mean, damped, draw, lopsided_circuit, true_fidelity, unitary
from qiskit.quantum_info import PTM, Kraus, Operator
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl import GateEnv, InputError, evaluate, fsim
from gdfe_rl.estimators.registry import BUILT_IN

ANGLES = dict.fromkeys(["rxx", "ryy", "cp", "rz0", "rz1"], (-pi, pi))
ONE = {"turn": (0, 2 * pi)}
X = np.array([[0, 1], [1, 0]])


def rx(values):
    return expm(-0.5j * values[0] * X)


@pytest.mark.parametrize("estimator", BUILT_IN)
@pytest.mark.parametrize("arguments", [{}, {"readout_error": LOPSIDED, "mitigate": True, "depth": 2}])
def test_the_ansatz_as_a_function_gives_the_rewards_of_the_task(estimator, arguments):
    env = GateEnv(ansatz_matrices, fsim(pi / 8, pi / 8), ANGLES, batched=True)
    action = [0.1, 0.15, -0.1, 0.03, -0.02]
    (ours, costs), (rewards, info) = (
        draw(each, action, 20, estimator=estimator, **arguments) for each in (env, "FSim-v0")
    )
    assert ours == pytest.approx(rewards)
    assert all((costs[key] == info[key]).all() for key in ("shots", "settings", "configurations", "circuits"))


def test_a_lopsided_gate_agrees_with_its_circuit():
    circuit, target = lopsided_circuit()
    theirs = gdfe_rl.CircuitEnv(circuit, target, readout_error=LOPSIDED)
    parameters = dict.fromkeys(theirs.action_names, (-pi, pi))
    ours = GateEnv(circuit.assign_parameters, target, parameters, readout_error=LOPSIDED)
    assert draw(ours, [0.2, 0.5, -0.3], 10)[0] == pytest.approx(draw(theirs, [0.2, 0.5, -0.3], 10)[0])


CHANNEL = damped(unitary(2), 0.2)
QOBJS = [qutip.Qobj(operator, dims=[[2, 2], [2, 2]]) for operator in CHANNEL.data]


@pytest.mark.parametrize(
    "result",
    [
        CHANNEL.data,
        np.array(CHANNEL.data),
        CHANNEL,
        PTM(CHANNEL),
        [*map(Operator, CHANNEL.data)],
        QOBJS,
        qutip.kraus_to_super(QOBJS),
    ],
    ids=type,
)
def test_kraus_operators_in_every_form(result):
    found = evaluate([0], GateEnv(lambda values: result, unitary(2), ONE, depth=2))
    twice = np.linalg.matrix_power(unitary(2), 2)
    assert found.noisy_infidelity == pytest.approx(1 - true_fidelity(CHANNEL.power(2), twice))
    assert found.infidelity < 1e-12  # damping has no coherent part
    assert found.leakage == 0


def test_noise_acts_on_the_fiducials_alone():
    env = GateEnv(lambda values: CNOT, "cx", ONE, noise="paper")
    assert evaluate([0], env).noisy_infidelity < 1e-12
    rewards = draw(env, [0], 300)[0]
    expected = gdfe_rl.estimate_fidelity(CNOT, CNOT, 0, noise="paper", shots=10**8).average_fidelity
    assert expected < 0.995
    assert_mean(rewards, expected)


def test_a_state_that_leaks_and_comes_back():
    generator = np.zeros((3, 3))
    generator[1, 2] = generator[2, 1] = 1
    env = GateEnv(lambda values: expm(-1j * values[0] * generator), np.eye(2), {"angle": (0, pi)}, levels=3)
    once, four_times = evaluate([0], env), evaluate([0], gdfe_rl.make_env(env, depth=4))
    assert (once.leakage, once.infidelity) == pytest.approx((0.5, 1 - (1 + 1) / 6))
    assert (four_times.leakage, four_times.infidelity) == pytest.approx((0, 0), abs=1e-12)
    assert draw(env, [0], 5, depth=4)[0] == pytest.approx(1, abs=0.05)


def test_contexts_reach_both_functions_to_the_last_digit():
    rows, seen = [[0.1, 5.0], [0.7, 5.0], [1.3, 5.0]], set()

    def gate(values, context):
        seen.add(tuple(context))
        return rx(values + 0.1)

    env = GateEnv(gate, lambda context: rx(context), ONE, contexts=rows)
    result = evaluate(lambda context: [(context[0] - 0.1) / pi - 1], env)
    assert result.worst_infidelity < 1e-12
    assert [each["turn"] for each in result.parameters] == pytest.approx([0, 0.6, 1.2], abs=1e-6)
    assert seen == set(map(tuple, rows))
    vector = gdfe_rl.make_vector_env(env, 900)
    contexts, _ = vector.reset(seed=0)
    assert np.unique(contexts[:, 0], return_counts=True)[1] == pytest.approx(300, abs=60)
    assert contexts in vector.observation_space
    assert_mean(vector.step((contexts[:, :1] - 0.1) / pi - 1)[1], 1)
    with pytest.raises(InputError, match="target changes"):
        gdfe_rl.make_env(env, estimator="cafe")


def test_a_batched_function_gets_the_whole_batch_once():
    sizes = []

    def gate(values):
        sizes.append(len(values))
        return [np.eye(16)] * len(values)

    draw(GateEnv(gate, np.eye(16), ONE, batched=True), [0], 3, shots=50)
    assert sizes == [3]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (ZeroDivisionError("oh"), "ZeroDivisionError: oh"),
        (np.eye(3), r"\(3, 3\).*levels=2"),
        (np.eye(2) * np.nan, "NaN"),
        (np.eye(2) * 1e200, "not unitary"),
        (np.eye(2) * 0.999, "not unitary.*levels="),
        ([np.eye(2), 0.1 * X], "not trace-preserving"),
        ([np.eye(2), np.eye(3)], "different sizes"),
        (Kraus(PTM(np.diag([1, 1, -1, 1]))), "not completely positive"),
        (None, "None; expected a unitary"),
        ([], "expected a unitary"),
    ],
)
def test_a_wrong_result_names_the_function_and_its_values(result, cause, batched):
    def my_gate(values):
        if isinstance(result, Exception):
            raise result
        return [result] if batched else result

    with pytest.raises(InputError, match=f"my_gate, called with .*turn=1.25.*{cause}"):
        GateEnv(my_gate, "x", {"turn": (1, 1.5)}, batched=batched).step([0])


def test_a_solvers_error_is_renormalised_and_named_once(caplog):
    env = GateEnv(lambda values: X * (1 + 1e-5), "x", ONE)
    assert [evaluate([0], env).infidelity for _ in range(2)] == pytest.approx([0, 0], abs=1e-14)
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gate": X}, "gate: expected a function"),
        ({"parameters": {}}, "pair by name"),
        ({"parameters": {"a": (1, 0)}}, "parameters: a: .*low < high"),
        ({"contexts": [[0, 1], [2]]}, "differ in length"),
        ({"contexts": [5e9, 5e9 + 1]}, "single precision"),
        ({"target": rx}, "give contexts="),
        ({"target": np.eye(32)}, "limit of 4"),
        ({"target": np.eye(16), "levels": 4}, "256 states"),
        ({"backend": "aer"}, "backend"),
    ],
)
def test_bad_arguments(changes, cause):
    with pytest.raises(InputError, match=cause):
        GateEnv(**{"gate": rx, "target": "x", "parameters": ONE} | changes)


def test_a_task_file_finds_the_module_beside_it(tmp_path):
    (folder := tmp_path / "my tasks").mkdir()
    (folder / "beside_the_task.py").write_text("import numpy as np\ngate = lambda v: np.diag([1, np.exp(1j * v[1])])")
    table = 'gate = "beside_the_task:gate"\ntarget = "z"\n[parameters]\nunused = [0, 1]\nphase = [0, "2pi"]'
    (folder / "task.toml").write_text(table)
    env = gdfe_rl.make_env(folder / "task.toml")
    assert env.action_names == ("unused", "phase")
    assert evaluate([1, 0], env).infidelity < 1e-12
    (tmp_path / "beside_the_task.py").write_text("")
    (tmp_path / "task.toml").write_text(table)
    with pytest.raises(InputError, match="already loaded"):
        gdfe_rl.make_env("task.toml")
