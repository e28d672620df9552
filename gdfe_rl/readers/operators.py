"""Users' targets and channels, checked and turned into arrays. Qiskit loads only where it is needed."""

import os
from contextlib import nullcontext
from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix, quote
from gdfe_rl.inputs.numbers import check_qubits
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.readers import matrices
from gdfe_rl.readers.load import load_gate
from gdfe_rl.readers.matrices import TOLERANCE, check_shape
from gdfe_rl.readers.objects import as_array, is_qiskit, superoperator

# The most negative eigenvalue of a Choi matrix that is put down to a solver's error.
_NEGATIVE = 1e-4


def as_unitary(value: Any, role: str | None = "target") -> Array:
    """The matrix of an array, a Qiskit `Operator`, gate or circuit, a name or a file. `role` names it in errors."""
    with error_prefix(role) if role else nullcontext():
        return to_unitary(_on_used_qubits(read_operator(value)))


def as_kraus(value: Any) -> Array:
    """What a user's simulator returned, as operators [k, rows, columns] of any size. The trace is not checked."""
    value = _read_object(value)
    if is_circuit(value):
        value = _circuit_channel(_on_used_qubits(value))
    if hasattr(value, "is_cptp"):
        return _kraus_of_channel(value)
    operators = value if isinstance(value, np.ndarray) else as_array(value)
    if operators.ndim not in (2, 3) or not operators.size:
        kind = "a vector, as a state is" if operators.ndim == 1 and operators.size else f"the shape {operators.shape}"
        raise InputError(f"{kind}; expected a unitary, or a list of Kraus operators")
    return operators.reshape(-1, *operators.shape[-2:])


def to_unitary(value: Any) -> Array:
    """The matrix of what `read_operator` returned."""
    return matrices.nearest_unitary(value if isinstance(value, np.ndarray) else _qiskit_matrix(value))


def to_transfer(value: Any) -> Array:
    """The transfer matrix of what `read_operator` returned."""
    if isinstance(value, np.ndarray) and not matrices.is_unitary(value):
        value = guess_channel(value)
    if is_circuit(value):
        value = _circuit_channel(value)
    if not hasattr(value, "is_cptp"):
        return transfer_matrix(to_unitary(value))
    from qiskit.quantum_info import PTM

    check_shape(value.dim)
    transfer = PTM(value).data
    leak = np.abs(transfer[0] - np.eye(len(transfer))[0]).max()
    if not leak <= TOLERANCE:
        raise InputError(f"it does not preserve the trace (off by {leak:.3g}); expected Kraus operators with Σ K†K = 1")
    if not value.is_cp(atol=TOLERANCE):
        raise InputError("it is not completely positive, so no device can run it; expected a CPTP map")
    return transfer.real.copy()


def read_operator(value: Any) -> Any:
    """Any form of a gate or channel as one of three: a standardised circuit, an array, or an object of Qiskit's."""
    if isinstance(value, str | os.PathLike):
        value = load_gate(value)
    if is_qiskit(value) and qiskit_circuit(value) is None and getattr(value, "num_qubits", None) is not None:
        check_qubits(value.num_qubits)
    value = _read_object(value)
    return matrices.kraus_channel(value) if isinstance(value, np.ndarray) and value.ndim == 3 else value


def guess_channel(matrix: Array) -> Any:
    """An array that cannot be meant as a unitary, as a channel if just one form makes it one, and else unchanged."""
    if len(forms := matrices.channel_forms(matrix)) != 1:
        return matrix
    kind, name = matrices.FORMS[forms[0]]
    LOG.warning(
        f"the channel looks like {name}, and is read as one in Qiskit's convention; confirm this by writing "
        f"{forms[0]}:FILE.npy, or in Python by wrapping it in qiskit.quantum_info.{kind}"
    )
    return matrices.as_form(matrix, forms[0])


def qiskit_circuit(value: Any) -> Any:
    """A Qiskit circuit, gate or instruction as a circuit, and None for anything else."""
    if not is_qiskit(value):
        return None
    from qiskit.circuit import AnnotatedOperation, Instruction, QuantumCircuit

    from gdfe_rl.circuits.standardise import as_circuit

    if isinstance(value, Instruction | AnnotatedOperation):
        return as_circuit(value)
    return value if isinstance(value, QuantumCircuit) else None


def is_circuit(value: Any) -> bool:
    return is_qiskit(value) and hasattr(value, "count_ops")


def _read_object(value: Any) -> Any:
    if getattr(value, "issuper", False):
        from qiskit.quantum_info import SuperOp

        return SuperOp(superoperator(value))
    if not is_qiskit(value):
        return as_array(value)
    if (circuit := qiskit_circuit(value)) is not None:
        from gdfe_rl.circuits.standardise import standardise

        return standardise(circuit)
    if hasattr(value, "expectation_value"):
        raise InputError(f"Qiskit's {type(value).__name__} is a state, not a gate; expected a circuit or an Operator")
    return value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value


def _on_used_qubits(value: Any) -> Any:
    """With no other gate to compare it with, a circuit on physical qubits is taken on those that it uses."""
    if not is_circuit(value):
        return value
    from gdfe_rl.circuits.layout import fit_together

    return fit_together({"the circuit": value}, limits.QUBITS)[0]


def _circuit_channel(circuit: Any) -> Any:
    """A circuit's unitary, or its `SuperOp` if it holds an error channel."""
    from qiskit.quantum_info import SuperOp

    return SuperOp(circuit) if "kraus" in _bound(circuit).count_ops() else to_unitary(circuit)


def _kraus_of_channel(channel: Any) -> Array:
    """Qiskit's Choi matrix puts the input first: Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|)."""
    from qiskit.quantum_info import Choi

    choi, (size, outputs) = as_array(Choi(channel).data), channel.dim
    if size != outputs:
        raise InputError("a channel whose input and output differ in size; expected a gate")
    weights, vectors = np.linalg.eigh(choi)
    if weights[0] < -_NEGATIVE or np.abs(choi - choi.conj().T).max() > _NEGATIVE:
        raise InputError(
            "a map that is not completely positive, which no device can run; for a Liouvillian, give its propagator"
        )
    kept = weights >= min(1e-13, weights[-1])
    return (vectors[:, kept] * np.sqrt(weights[kept].clip(0))).T.reshape(-1, size, size).mT


def _bound(circuit: Any) -> Any:
    check_qubits(circuit.num_qubits)
    if circuit.parameters:
        raise InputError(f"the circuit has the free parameters {[p.name for p in circuit.parameters]}; bind them")
    return circuit


def _qiskit_matrix(value: Any) -> Array:
    from qiskit.quantum_info import Operator

    if is_circuit(value) and "kraus" in _bound(value).count_ops():
        raise InputError("the circuit holds an error channel, so it is not a unitary")
    try:
        return as_array(Operator(value).data)
    except Exception as error:
        raise InputError(f"{quote(value)} is not a unitary ({error_line(error)})") from None
