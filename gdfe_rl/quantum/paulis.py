"""Pauli strings as integers: base 4, with I, X, Y, Z as 0 to 3 and qubit 0 as the lowest digit.

The order of the integers is therefore the alphabetical order of the labels.
"""

from functools import cache, reduce
from itertools import product

import numpy as np

from gdfe_rl.arrays import Array

_SINGLE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def tensor(factors: list[Array]) -> Array:
    """The Kronecker product, along every axis, of one factor per qubit, listed from qubit 0."""
    return reduce(np.kron, reversed(factors))


def tensor_each(factors: Array) -> Array:
    """The Kronecker product of each stack of matrices, listed from qubit 0: (..., n, a, b) to (..., aⁿ, bⁿ)."""
    result = factors[..., 0, :, :]
    for qubit in range(1, factors.shape[-3]):
        outer = factors[..., qubit, :, None, :, None] * result[..., None, :, None, :]
        result = outer.reshape(*outer.shape[:-4], outer.shape[-4] * outer.shape[-3], outer.shape[-2] * outer.shape[-1])
    return result


def count_qubits(matrix: Array) -> int:
    """n, for operators of shape (..., 2ⁿ, 2ⁿ)."""
    return int(matrix.shape[-1]).bit_length() - 1


@cache
def matrices(num_qubits: int) -> Array:
    """Every Pauli string as a matrix: shape (4ⁿ, 2ⁿ, 2ⁿ)."""
    return tensor([_SINGLE] * num_qubits)


@cache
def labels(num_qubits: int) -> Array:
    """Every Pauli string as text, such as "IZ": shape (4ⁿ,)."""
    return np.array(["".join(letters) for letters in product("IXYZ", repeat=num_qubits)])


def digits(paulis: Array, num_qubits: int) -> Array:
    """The letter, from 0 to 3, on each qubit: shape (..., n)."""
    return (paulis[..., None] >> 2 * np.arange(num_qubits)) & 3


@cache
def supports(num_qubits: int) -> Array:
    """For every Pauli string, the bit mask of the qubits where it is not I: shape (4ⁿ,)."""
    return (digits(np.arange(4**num_qubits), num_qubits) > 0) @ (1 << np.arange(num_qubits))


@cache
def bases(num_qubits: int) -> Array:
    """For every Pauli string, the basis in which it is prepared and measured, with Z for I: shape (4ⁿ,)."""
    letters = digits(np.arange(4**num_qubits), num_qubits)
    return np.where(letters == 0, 3, letters) @ 4 ** np.arange(num_qubits)


@cache
def eigenvalues(num_qubits: int) -> Array:
    """Entry [mask, bits] is (−1)^|mask & bits|, the eigenvalue of a Pauli with that support: shape (2ⁿ, 2ⁿ)."""
    return tensor([np.array([[1.0, 1.0], [1.0, -1.0]])] * num_qubits)


@cache
def generators(num_qubits: int) -> Array:
    """The derivative G_P of the transfer matrix of exp(−i x P/2) at x = 0, for each P: shape (d² − 1, d², d²).

    G_P[α, β] = Im tr(P_α P P_β) / d.
    """
    basis = matrices(num_qubits)
    return np.einsum("aij,pjk,bki->pab", basis, basis[1:], basis).imag / 2**num_qubits
