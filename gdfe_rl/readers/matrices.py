"""What a user's array means: a unitary, Kraus operators, or one of the matrix forms of a channel."""

from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError
from gdfe_rl.inputs.numbers import check_qubits
from gdfe_rl.quantum.channels import polar
from gdfe_rl.readers.objects import LAST_PROPAGATOR, as_array

# How far U†U may be from 1: without a warning, as in single precision; and at all, as when printed to four digits.
TOLERANCE = 1e-6
_PRINTED = 1e-3
# For each prefix of a file, Qiskit's class and the usual name.
FORMS = {
    "choi": ("Choi", "a Choi matrix"),
    "ptm": ("PTM", "a Pauli transfer matrix"),
    "superop": ("SuperOp", "a superoperator"),
}


def nearest_unitary(matrix: Array) -> Array:
    """A matrix that is unitary up to rounding, without that rounding."""
    check_shape(matrix.shape)
    if not (deviation := trace_error(matrix[None])) <= _PRINTED:
        raise InputError(
            f"the matrix is not unitary: U†U differs from the identity by {deviation:.3g}, "
            f"and up to {_PRINTED:g} is accepted{channel_form_hint(matrix)}"
        )
    if deviation > TOLERANCE:
        LOG.warning(f"a matrix is unitary only to {deviation:.1g}, as if it was rounded; the nearest unitary is used")
    return matrix if deviation < 1e-12 else polar(matrix)


def is_unitary(matrix: Array) -> bool:
    return matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0 and bool(trace_error(matrix[None]) <= _PRINTED)


def kraus_channel(operators: Array) -> Any:
    """Operators [k, d, d] as Qiskit's `Kraus`."""
    from qiskit.quantum_info import Kraus

    if not operators.size:
        raise InputError(f"its shape is {operators.shape}; expected one or more Kraus operators")
    check_shape(operators.shape[1:])
    check_not_propagators(operators)
    if TOLERANCE < (deviation := trace_error(operators)) <= _PRINTED:
        LOG.warning(f"Kraus operators preserve the trace only to {deviation:.1g}, as if rounded; they are rescaled")
        operators = restore_trace(operators)
    return Kraus(list(operators))


def as_form(matrix: Array, form: str) -> Any:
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
    return [form for form in FORMS if as_form(matrix, form).is_cptp(atol=_PRINTED)]


def channel_form_hint(value: Any, subject: str = "It") -> str:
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


def trace_error(operators: Array) -> Array:
    """The largest entry of Σ K†K − 1, for Kraus operators (..., k, d, d). A unitary has k = 1."""
    columns = _columns(operators)
    with np.errstate(all="ignore"):
        return np.abs(columns.conj().mT @ columns - np.eye(columns.shape[-1])).max(axis=(-2, -1))


def restore_trace(operators: Array) -> Array:
    """The nearest Kraus operators (..., k, d, d) that have Σ K†K = 1."""
    return polar(_columns(operators)).reshape(operators.shape)


def check_not_propagators(operators: Array) -> None:
    """Refuse matrices [k, d, d] that are the gate at k moments, and not its Kraus operators."""
    if len(operators) > 1 and trace_error(operators[:, None]).max() <= _PRINTED:
        raise InputError(
            f"{len(operators)} matrices that are each unitary, so together they do not preserve the trace; "
            f"{LAST_PROPAGATOR}. For a mixture, multiply each by the square root of its probability"
        )


def _columns(operators: Array) -> Array:
    return operators.reshape(*operators.shape[:-3], -1, operators.shape[-1])
