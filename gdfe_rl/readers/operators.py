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


def as_unitary(value: Any, role: str | None = "target") -> Array:
    """The matrix of an array, a Qiskit `Operator`, gate or circuit, a name or a file. `role` names it in errors."""
    with error_prefix(role) if role else nullcontext():
        return to_unitary(_read_alone(value))


def as_channel(value: Any) -> Array:
    """The transfer matrix of anything that `as_unitary` takes, of Kraus operators, or of a Qiskit or Aer channel."""
    with error_prefix("channel"):
        return to_transfer(_read_alone(value))


def to_unitary(value: Any) -> Array:
    """The matrix of what `read_operator` returned."""
    return matrices.nearest_unitary(value if isinstance(value, np.ndarray) else _qiskit_matrix(value))


def to_transfer(value: Any) -> Array:
    """The transfer matrix of what `read_operator` returned."""
    if isinstance(value, np.ndarray) and not matrices.is_unitary(value):
        value = guess_channel(value)
    if is_circuit(value) and "kraus" in _bound(value).count_ops():
        from qiskit.quantum_info import SuperOp

        value = SuperOp(value)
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
    if (circuit := qiskit_circuit(value)) is not None:
        from gdfe_rl.circuits.standardise import standardise

        return standardise(circuit)
    if _is_qiskit(value):
        if getattr(value, "num_qubits", None) is not None:
            check_qubits(value.num_qubits)
        return value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value
    if getattr(value, "issuper", False):
        import qutip

        return matrices.declared(qutip.to_super(value).full(), "superop")
    array = matrices.as_array(value)
    return matrices.kraus_channel(array) if array.ndim == 3 else array


def guess_channel(matrix: Array) -> Any:
    """An array that cannot be meant as a unitary, as a channel if just one form makes it one, and else unchanged."""
    if len(forms := matrices.channel_forms(matrix)) != 1:
        return matrix
    kind, name = matrices.FORMS[forms[0]]
    LOG.warning(
        f"the channel looks like {name}, and is read as one in Qiskit's convention; confirm this by writing "
        f"{forms[0]}:FILE.npy, or in Python by wrapping it in qiskit.quantum_info.{kind}"
    )
    return matrices.declared(matrix, forms[0])


def qiskit_circuit(value: Any) -> Any:
    """A Qiskit circuit, gate or instruction as a circuit, and None for anything else."""
    if not _is_qiskit(value):
        return None
    from qiskit.circuit import AnnotatedOperation, Instruction, QuantumCircuit

    if isinstance(value, Instruction | AnnotatedOperation):
        circuit = QuantumCircuit(value.num_qubits, value.num_clbits)
        circuit.append(value, circuit.qubits, circuit.clbits)
        return circuit
    return value if isinstance(value, QuantumCircuit) else None


def is_circuit(value: Any) -> bool:
    return _is_qiskit(value) and hasattr(value, "count_ops")


def _is_qiskit(value: object) -> bool:
    return any(str(kind.__module__).startswith("qiskit") for kind in type(value).__mro__)


def _read_alone(value: Any) -> Any:
    """With no other gate beside it, a circuit on physical qubits is taken on those that it uses."""
    if not is_circuit(value := read_operator(value)):
        return value
    from gdfe_rl.circuits.layout import fit_together

    return fit_together({"the circuit": value}, limits.QUBITS)[0]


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
        return matrices.as_array(Operator(value).data)
    except Exception as error:
        raise InputError(f"{quote(value)} is not a unitary ({error_line(error)})") from None
