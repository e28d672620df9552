"""Kraus operators from whatever a simulator returns: arrays, QuTiP's `Qobj`, or Qiskit's objects."""

from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, quote
from gdfe_rl.readers.matrices import dense
from gdfe_rl.readers.operators import as_unitary

# The most negative eigenvalue of a Choi matrix that is put down to a solver's error.
_NEGATIVE = 1e-4


def as_kraus(value: Any) -> Array:
    """Operators [k, rows, columns] of any size. They are not checked for preserving the trace."""
    if hasattr(value, "full") and value.issuper:
        import qutip

        return _from_choi(qutip.to_choi(value).full())
    if hasattr(value, "is_cptp") or hasattr(value, "to_quantumchannel"):
        from qiskit.quantum_info import Choi

        return _from_choi(Choi(value).data)
    try:
        operators = np.array([*map(_matrix, value)] if isinstance(value, list | tuple) else _matrix(value))
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError("matrices or rows of different sizes; expected square matrices of one size") from None
    if operators.dtype.kind not in "biufc" or operators.ndim not in (2, 3) or not operators.size:
        found = quote(value) if operators.dtype.kind not in "biufc" else f"the shape {operators.shape}"
        raise InputError(f"{found}; expected a unitary, or a list of Kraus operators")
    return operators.reshape(-1, *operators.shape[-2:])


def _matrix(value: Any) -> Any:
    if hasattr(value, "num_clbits"):
        return as_unitary(value, "a circuit")
    return value.to_matrix() if hasattr(value, "to_matrix") else dense(value)


def _from_choi(choi: Array) -> Array:
    """QuTiP and Qiskit both put the input first: Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|)."""
    size = round(len(choi) ** 0.5)
    if not np.isfinite(choi).all():
        raise InputError("NaN or infinity")
    if size**2 != len(choi):
        raise InputError("a channel whose input and output differ in size")
    weights, vectors = np.linalg.eigh(choi)
    if weights[0] < -_NEGATIVE or np.abs(choi - choi.conj().T).max() > _NEGATIVE:
        raise InputError("a map that is not completely positive, which no device can run")
    kept = weights >= min(1e-13, weights[-1])
    return (vectors[:, kept] * np.sqrt(weights[kept].clip(0))).T.reshape(-1, size, size).mT
