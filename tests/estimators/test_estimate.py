import numpy as np
import pytest
from helpers import CNOT, damped, true_fidelity, unitary
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Kraus, Operator, SuperOp, process_fidelity

from gdfe_rl import InputError, Readout, estimate_fidelity


def cnot_circuit():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    return circuit


def test_every_form_of_a_gate_gives_the_same_estimate():
    forms = [CNOT, CNOT.tolist(), CNOT.astype(np.float32), Operator(CNOT), CXGate(), cnot_circuit()]
    assert len({estimate_fidelity(form, form, seed=0) for form in forms}) == 1


def test_exact_is_qiskits_and_free():
    result = estimate_fidelity(CNOT, damped(CNOT), estimator="exact")
    assert result.average_fidelity == pytest.approx(true_fidelity(damped(CNOT), CNOT), abs=1e-12)
    assert result.entanglement_fidelity == pytest.approx(process_fidelity(damped(CNOT), Operator(CNOT)), abs=1e-12)
    assert (result.std_error, result.shots, result.circuits) == (0, 0, 0)


def test_noise_reaches_a_circuit_but_not_a_matrix():
    assert estimate_fidelity(CNOT, CXGate(), estimator="exact", noise="paper").average_fidelity < 0.996
    assert estimate_fidelity(CNOT, CNOT, estimator="exact", noise="paper").average_fidelity == pytest.approx(1)


@pytest.mark.parametrize(("qubits", "estimator"), [(4, "grouped"), (4, "standard"), (5, "grouped")])
def test_wide_targets(qubits, estimator):
    target = np.kron(unitary(2), np.eye(2 ** (qubits - 2))[::-1]) if qubits == 5 else unitary(qubits)
    channel = np.kron(np.eye(2 ** (qubits - 1)), np.diag([1, np.exp(1.5j)])) @ target
    result = estimate_fidelity(target, channel, seed=0, estimator=estimator)
    assert result.average_fidelity == pytest.approx(true_fidelity(channel, target), abs=4 * result.std_error)
    assert result.std_error < 0.05


def test_a_single_shot_still_has_an_error_bar():
    results = [estimate_fidelity(unitary(1), unitary(1), seed, shots=1) for seed in range(12)]
    assert {result.shots for result in results} == {0, 1}
    assert all(result.std_error > 0.5 for result in results)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"target": 2 * CNOT}, "target: .*not unitary.*by 3"),
        ({"target": np.eye(3)}, r"\(3, 3\)"),
        ({"target": CNOT * np.nan}, "NaN"),
        ({"target": "cnto"}, "did you mean 'cnot'"),
        ({"target": None}, "target: .*None"),
        ({"target": [[1, 0], [1]]}, "expected a unitary"),
        ({"target": damped(CNOT)}, "not a unitary"),
        ({"target": QuantumCircuit(30)}, "30 qubits.*limit of 5"),
        ({"target": np.eye(1024)}, "10 qubits"),
        ({"channel": np.eye(2)}, "1 qubit.*target 2"),
        ({"channel": Kraus([0.9 * CNOT])}, "trace"),
        ({"channel": SuperOp(np.eye(4)[[0, 2, 1, 3]])}, "completely positive"),
        ({"epsilon": 0}, "epsilon: .*greater than 0, got 0"),
        ({"delta": 1.5}, "delta: .*less than 1, got 1.5"),
        ({"epsilon": 1e-9}, "epsilon=1e-09.*limit"),
        ({"epsilon": 1e-300}, "epsilon=1e-300.*limit"),
        ({"shots": 1e12}, "shots: .*limit"),
        ({"depth": 10**6}, "depth: .*limit"),
        ({"shots_per_draw": "theory"}, "'theorem' or a whole number"),
        ({"readout_error": 0.5, "mitigate": True}, "cannot invert"),
        ({"readout_error": Readout(p1_given_0=[0.3, 0], p0_given_1=[0.7, 0]), "mitigate": True}, "cannot invert"),
        ({"readout_error": Readout(p1_given_0=[0.1] * 3)}, "3 qubits"),
        ({"readout_error": -0.1}, "got -0.1"),
        ({"estimator": "groupd"}, "did you mean 'grouped'"),
        ({"epsilom": 0.1}, "did you mean 'epsilon'"),
        ({"seed": -1}, "seed"),
        ({"target": unitary(3), "channel": unitary(3), "estimator": "min-variance"}, "up to 2 qubits"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(InputError, match=cause):
        estimate_fidelity(**{"target": CNOT, "channel": CNOT} | arguments)
