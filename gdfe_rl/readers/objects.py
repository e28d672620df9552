"""The arrays in other libraries' objects: those of QuTiP, SciPy, PyTorch and Qiskit."""

from functools import lru_cache
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, error_line, quote

QUBIT_ORDER = (
    "Qubit 0 is the rightmost factor or bit here, as in Qiskit, and the leftmost in Cirq, QuTiP and most books; "
    "to reverse a matrix, write reversed:FILE.npy, or in Python Operator(matrix).reverse_qargs()"
)
LAST_PROPAGATOR = "a solver gives one propagator for each of a list of times, so take only the last"
_EXPECTED = "expected a unitary or a list of Kraus operators, as arrays or as objects of Qiskit or QuTiP"
# These libraries put qubit 0 leftmost, and only the user knows in which order the target is written.
_MATRIX_OF = {
    "cirq": ("Cirq", "cirq.unitary(gate), or cirq.kraus(gate) if it is noisy"),
    "pennylane": ("PennyLane", "qml.matrix(gate)"),
    "braket": ("Braket", "circuit.to_unitary()"),
    "qibo": ("Qibo", "circuit.unitary() or gate.matrix()"),
    "pytket": ("pytket", "circuit.get_unitary()"),
}
# Lists nest this deep in a batch of lists of Kraus operators.
_DEEPEST = 4


def as_array(value: Any) -> Array:
    """The finite numbers in a matrix of any library, or in nested lists of matrices or numbers."""
    numbers = to_numpy(value)
    try:
        array = np.asarray(numbers)
    except ValueError:
        raise InputError("matrices or rows of different sizes; expected a unitary, or matrices of one size") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{quote(value)}, which is no array ({error_line(error)}); {_EXPECTED}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{quote(value)}; {_EXPECTED}")
    if not np.isfinite(array).all():
        raise InputError("NaN or infinity; expected a unitary, so narrow any bounds to where the gate is defined")
    return array.astype(complex)


def to_numpy(value: Any, depth: int = 0) -> Any:
    """`value` with each matrix in it as a NumPy array. What is no matrix stays as it is."""
    if isinstance(value, (int, float, complex)) or (isinstance(value, np.ndarray) and value.dtype != object):
        return value
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [to_numpy(item, depth + 1) for item in value] if depth < _DEEPEST else None
    if hasattr(value, "full"):
        return _from_qutip(value)
    if is_tensor(value):
        return value.detach().to_dense().cdouble().numpy(force=True)
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "to_matrix"):
        try:
            return value.to_matrix()
        except Exception as error:
            raise InputError(f"{quote(value)}, which has no matrix ({error_line(error)})") from None
    for package in _packages(value.__class__) & _MATRIX_OF.keys():
        name, call = _MATRIX_OF[package]
        raise InputError(f"{name}'s {type(value).__name__}; give its matrix instead, from {call}. {QUBIT_ORDER}")
    return value


def superoperator(value: Any) -> Array:
    """The matrix of a QuTiP superoperator in any representation, on density matrices whose columns are stacked."""
    import qutip

    if len(value.dims[0]) > 2:  # from qutip.tensor, whose factors are ordered unlike those of super_tensor
        value = qutip.reshuffle(value)
    if value.shape[0] != value.shape[1] or value.dims[0] != value.dims[1]:
        raise InputError("a channel whose input and output differ in size; expected a gate")
    return as_array(qutip.to_super(value).full())


def is_function(value: Any) -> bool:
    """Whether `value` is a user's function. The matrices of Qiskit and QuTiP, and Cirq's gates, can be called too."""
    is_gate = hasattr(value, "full") or not {"cirq", "qiskit"}.isdisjoint(_packages(value.__class__))
    return callable(value) and not is_gate


def is_tensor(value: Any) -> bool:
    return hasattr(value, "resolve_conj")


def is_qiskit(value: Any) -> bool:
    return any(package.startswith("qiskit") for package in _packages(value.__class__))


def _from_qutip(value: Any) -> Array:
    if getattr(value, "issuper", False):
        raise InputError(f"a list of superoperators; {LAST_PROPAGATOR}")
    if not getattr(value, "isoper", True):
        raise InputError("a state, not a gate; qutip.propagator gives the gate of a Hamiltonian")
    return value.full()


@lru_cache
def _packages(kind: Any) -> frozenset[str]:
    """Those that a class and its base classes come from."""
    return frozenset(str(base.__module__).partition(".")[0] for base in kind.__mro__)
