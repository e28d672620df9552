"""What a user's array means: a unitary, Kraus operators, or one of the matrix forms of a channel."""

from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, quote
from gdfe_rl.inputs.numbers import check_qubits

# Wide enough for matrices that were stored in single precision, and for those that were printed to four digits.
TOLERANCE = 1e-6
_PRINTED = 1e-3
# For each prefix of a file, Qiskit's class and the usual name.
FORMS = {
    "choi": ("Choi", "a Choi matrix"),
    "ptm": ("PTM", "a Pauli transfer matrix"),
    "superop": ("SuperOp", "a superoperator"),
}
QUBIT_ORDER = (
    "Qubit 0 is the rightmost factor or bit here, as in Qiskit, and the leftmost in Cirq, QuTiP and most books; "
    "to reverse a matrix, write reversed:FILE.npy, or in Python Operator(matrix).reverse_qargs()"
)


def as_array(value: Any) -> Array:
    """The numbers in an array, a QuTiP `Qobj` or a sparse matrix, or in a list of such matrices."""
    try:
        array = np.asarray([dense(item) for item in value] if isinstance(value, list | tuple) else dense(value))
    except (ValueError, TypeError):  # rows of different lengths
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"expected a unitary array, a Qiskit Operator, gate or circuit, a gate's name or a file; got {quote(value)}"
        )
    if not np.isfinite(array).all():
        raise InputError("the matrix holds NaN or infinity; expected a unitary")
    return array.astype(complex)


def nearest_unitary(matrix: Array) -> Array:
    """A matrix that is unitary up to rounding, without that rounding."""
    check_shape(matrix.shape)
    if (deviation := _deviation(matrix)) > _PRINTED:
        raise InputError(
            f"the matrix is not unitary: U†U differs from the identity by {deviation:.3g}, "
            f"and up to {_PRINTED:g} is accepted{other_readings(matrix)}"
        )
    if deviation > TOLERANCE:
        _warn(f"a matrix is unitary only to {deviation:.1g}, as if it was rounded; the nearest unitary is used")
    return matrix if deviation < 1e-12 else _isometry(matrix)


def is_unitary(matrix: Array) -> bool:
    return matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0 and _deviation(matrix) <= _PRINTED


def kraus_channel(operators: Array) -> Any:
    """Operators [k, d, d] as Qiskit's `Kraus`."""
    from qiskit.quantum_info import Kraus

    if not operators.size:
        raise InputError(f"its shape is {operators.shape}; expected one or more Kraus operators")
    check_shape(operators.shape[1:])
    column = np.concatenate(list(operators))
    if TOLERANCE < (deviation := _deviation(column)) <= _PRINTED:
        _warn(f"Kraus operators preserve the trace only to {deviation:.1g}, as if they were rounded; they are rescaled")
        operators = _isometry(column).reshape(operators.shape)
    return Kraus(list(operators))


def declared(matrix: Array, form: str) -> Any:
    """An array as the Qiskit object of one of `FORMS`, or as an `Operator` if the form is "unitary"."""
    from qiskit import quantum_info

    matrix = as_array(matrix)
    if form == "unitary":
        return quantum_info.Operator(nearest_unitary(matrix))
    if not _has_channel_shape(matrix):
        raise InputError(f"its shape is {matrix.shape}; {FORMS[form][1]} is 4ⁿ × 4ⁿ for 1 to {limits.QUBITS} qubits")
    if form == "choi" and abs(np.trace(matrix) - 1) < _PRINTED:  # the Choi state, which tomography often reports
        matrix = matrix * len(matrix) ** 0.5
    return getattr(quantum_info, FORMS[form][0])(matrix)


def channel_forms(matrix: Array) -> list[str]:
    """Those of `FORMS` in which an array is a channel that a device could run."""
    if not _has_channel_shape(matrix):
        return []
    return [form for form in FORMS if declared(matrix, form).is_cptp(atol=_PRINTED)]


def other_readings(value: Any, subject: str = "It") -> str:
    """The end of a message about an array that may be the matrix of a channel, and otherwise nothing."""
    if not isinstance(value, np.ndarray) or not (forms := channel_forms(value)):
        return ""
    return (
        f". {subject} looks like {' or '.join(FORMS[form][1] for form in forms)}; say which it is by writing "
        f"{' or '.join(f'{form}:FILE.npy' for form in forms)}, or in Python by wrapping it in "
        f"qiskit.quantum_info.{' or '.join(FORMS[form][0] for form in forms)}"
    )


def reverse_qubits(value: Any) -> Any:
    """A matrix, or a Qiskit `Operator` or channel, with qubit 0 as the leftmost factor instead of the rightmost."""
    if isinstance(value, np.ndarray):
        check_shape(value.shape)
        return value[reversal(len(value))][:, reversal(len(value))]
    from qiskit.quantum_info import Operator, SuperOp

    if isinstance(value, Operator):
        return value.reverse_qargs()
    flip = SuperOp(Operator(np.eye(value.dim[0])[reversal(value.dim[0])]))
    return flip.compose(value).compose(flip)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0].bit_count() != 1:
        raise InputError(f"its shape is {shape}; expected 2ⁿ × 2ⁿ for n qubits")
    check_qubits(shape[0].bit_length() - 1)


def reversal(size: int) -> Array:
    """Each basis state's number with its bits in the opposite order."""
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()


def _has_channel_shape(matrix: Array) -> bool:
    return matrix.shape in [(4**qubits, 4**qubits) for qubits in range(1, limits.QUBITS + 1)]


def dense(value: Any) -> Any:
    """A `Qobj` or a sparse matrix as an array, and anything else as it is."""
    return value.full() if hasattr(value, "full") else value.toarray() if hasattr(value, "toarray") else value


def _deviation(matrix: Array) -> float:
    return float(np.abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max())


def _isometry(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _warn(message: str) -> None:
    LOG.warning(message)
