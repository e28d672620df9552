"""Users' targets and channels, checked and turned into arrays. Qiskit loads only for its own objects."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, describe, located, quote
from gdfe_rl.quantum.channels import transfer_matrix

# Wide enough for matrices that were stored in single precision.
_TOLERANCE = 1e-6


def as_unitary(value: Any, role: str | None = "target") -> Array:
    """The matrix of an array, or of a Qiskit `Operator`, gate or circuit. `role` names it in errors."""
    with located(role) if role else nullcontext():
        matrix = _qiskit_matrix(value) if _is_qiskit(value) else value
        try:
            matrix = np.asarray(matrix)
        except ValueError:  # rows of different lengths
            matrix = np.array(None)
        if matrix.dtype.kind not in "biufc":
            raise InputError(f"expected a unitary array, or a Qiskit Operator, gate or circuit; got {quote(value)}")
        _check_shape(matrix.shape)
        matrix = matrix.astype(complex)
        if not np.isfinite(matrix).all():
            raise InputError("the matrix holds NaN or infinity; expected a unitary")
        deviation = np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
        if deviation > _TOLERANCE:
            raise InputError(
                f"the matrix is not unitary: U†U differs from the identity by {deviation:.3g}, "
                f"and up to {_TOLERANCE:g} is accepted"
            )
    if deviation < 1e-12:
        return matrix
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def as_channel(value: Any) -> Array:
    """The transfer matrix of anything that `as_unitary` takes, or of a Qiskit `QuantumChannel` such as `Kraus`."""
    if not (_is_qiskit(value) and hasattr(value, "is_cptp")):
        return transfer_matrix(as_unitary(value, "channel"))
    from qiskit.quantum_info import PTM

    with located("channel"):
        _check_shape(value.dim)
        transfer = PTM(value).data
        leak = np.abs(transfer[0] - np.eye(len(transfer))[0]).max()
        if not leak <= _TOLERANCE:
            raise InputError(
                f"it does not preserve the trace (off by {leak:.3g}); expected Kraus operators with Σ K†K = 1"
            )
        if not value.is_cp(atol=_TOLERANCE):
            raise InputError("it is not completely positive, so no device can run it; expected a CPTP map")
    return transfer.real.copy()


def qiskit_circuit(value: Any) -> Any:
    """A Qiskit circuit or gate as a circuit, and None for anything else."""
    if not _is_qiskit(value):
        return None
    from qiskit.circuit import Gate, QuantumCircuit

    if isinstance(value, Gate):
        circuit = QuantumCircuit(value.num_qubits)
        circuit.append(value, circuit.qubits)
        return circuit
    return value if isinstance(value, QuantumCircuit) else None


def check_qubits(num_qubits: int, limit: int = limits.QUBITS) -> None:
    if not 1 <= num_qubits <= limit:
        raise InputError(f"it has {num_qubits:,} qubits, and 1 to the limit of {limit} are accepted")


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0].bit_count() != 1:
        raise InputError(f"its shape is {shape}; expected 2ⁿ × 2ⁿ for n qubits")
    check_qubits(shape[0].bit_length() - 1)


def _is_qiskit(value: object) -> bool:
    return any(str(kind.__module__).startswith("qiskit") for kind in type(value).__mro__)


def _qiskit_matrix(value: Any) -> Array:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Operator

    from gdfe_rl.gates.circuits import check_circuit

    if getattr(value, "num_qubits", None) is not None:
        check_qubits(value.num_qubits)
    if isinstance(value, QuantumCircuit):
        check_circuit(value)
        if value.parameters:
            raise InputError(f"the circuit has the free parameters {[p.name for p in value.parameters]}; bind them")
    try:
        return np.asarray(Operator(value).data)
    except Exception as error:
        raise InputError(f"{quote(value)} is not a unitary ({describe(error)})") from None
