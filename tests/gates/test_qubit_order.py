"""The hint about reversed qubits, in environments around a user's function or laboratory."""

import pickle
from functools import cache

import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl.readers.operators import as_unitary

PARAMETERS = {"a": (-0.2, 0.2), "b": (-0.2, 0.2)}
ERRORS = np.array([Operator.from_label(label).data for label in ("XZ", "IY")])
ROTATIONS = {"Z": np.eye(2), "X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Y": np.array([[1, -1j], [1, 1j]]) / 2**0.5}


def gate_function(target, reverse):
    ideal = as_unitary(target)

    def gate(values):
        matrix = expm(-0.5j * np.tensordot(values, ERRORS, 1)) @ ideal
        return Operator(matrix).reverse_qargs().data if reverse else matrix

    return gate


def laboratory(gate, reverse_bits, shots):
    rng, state = np.random.default_rng(0), cache(lambda label: Statevector.from_label(label).data)
    matrix = cache(gate)

    def run(experiments):
        results = []
        for each in experiments:
            played = np.linalg.matrix_power(matrix(tuple(each.parameters.values())), each.depth)
            ideal = abs(np.kron(*map(ROTATIONS.get, each.measure)) @ played @ state(each.prepare)) ** 2
            counts = rng.multinomial(each.shots, 0.96 * ideal + 0.01)
            results.append({f"{k:02b}"[:: -1 if reverse_bits else 1]: int(n) for k, n in enumerate(counts)})
            shots.append(each.shots)
        return results

    return run


def play(env):
    vector = gdfe_rl.make_vector_env(env, 8)
    vector.reset(seed=0)
    return sum(vector.step(actions)[4]["shots"].sum() for actions in np.random.default_rng(0).uniform(-1, 1, (2, 8, 2)))


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("target", ["cx", "ecr", "rzx(pi/8)", "cz", "iswap"])
def test_a_function_gets_the_hint_once_if_the_order_matters(target, reverse, caplog):
    play(gdfe_rl.GateEnv(gate_function(target, reverse), target, PARAMETERS))
    assert caplog.text.count("qubits reversed") == (reverse and target not in ("cz", "iswap"))


def test_one_evaluation_of_a_reversed_gate_is_enough(caplog):
    gdfe_rl.evaluate([0, 0], gdfe_rl.GateEnv(gate_function("cx", True), "cx", PARAMETERS))
    assert "qubits reversed (at best 1.000, not 0.250)" in caplog.text


@pytest.mark.parametrize("played", ["rzz(0)", "cz", "swap"])
def test_a_gate_that_is_merely_wrong_gets_no_hint(played, caplog):
    gate = gate_function(played, False)
    play(gdfe_rl.GateEnv(gate, "cx", PARAMETERS))
    play(gdfe_rl.LabEnv(laboratory(gate, False, []), "cx", PARAMETERS, shots=1000))
    assert "reversed" not in caplog.text


@pytest.mark.parametrize(
    ("target", "qubits", "bits", "hint"),
    [
        ("cx", False, False, None),
        ("iswap", True, False, None),
        ("cx", True, False, "the qubits reversed"),
        ("cx", False, True, "their bits reversed"),
        ("cz", False, True, "their bits reversed"),
    ],
)
def test_a_laboratory_gets_the_hint_from_the_shots_of_its_rewards(target, qubits, bits, hint, caplog):
    shots = []
    env = gdfe_rl.LabEnv(laboratory(gate_function(target, qubits), bits, shots), target, PARAMETERS, shots=1000)
    assert play(env) == sum(shots)
    assert [hint in record.message for record in caplog.records] == [True] * bool(hint)


def idle_gate(values):
    return np.eye(4)


def idle_laboratory(experiments):
    return [{"00": each.shots} for each in experiments]


@pytest.mark.parametrize(("kind", "function"), [(gdfe_rl.GateEnv, idle_gate), (gdfe_rl.LabEnv, idle_laboratory)])
def test_an_environment_that_has_begun_the_check_can_be_pickled(kind, function):
    env = kind(function, "cx", PARAMETERS)
    env.reset(seed=0)
    env.step([0, 0])
    assert pickle.loads(pickle.dumps(env)).step([0, 0])[1] == env.step([0, 0])[1]
