"""Pauli transfer matrices, and the fidelities between them."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis

Fidelity = TypeVar("Fidelity", float, Array)


@dataclass(frozen=True, eq=False)
class Channel:
    """A fixed channel that is known only by its transfer matrix."""

    transfer: Array

    @property
    def num_qubits(self) -> int:
        return paulis.count_qubits(self.transfer) // 2


def transfer_matrix(unitaries: Array) -> Array:
    """χ[α, β] = Tr(P_α U P_β U†) / d, with α the output Pauli: shape (..., d, d) to (..., d², d²)."""
    dimension = unitaries.shape[-1]
    shape = (*unitaries.shape[:-2], dimension**2, dimension**2)
    basis = paulis.matrices(paulis.count_qubits(unitaries)).reshape(shape[-2:])
    superoperator = (unitaries[..., :, None, :, None] * unitaries.conj()[..., None, :, None, :]).reshape(shape)
    return (basis.conj() @ superoperator @ basis.T).real / dimension


def to_average(entanglement: Fidelity, dimension: int) -> Fidelity:
    """The average gate fidelity F = (d·F_e + 1) / (d + 1)."""
    return (dimension * entanglement + 1) / (dimension + 1)


def to_entanglement(average: Fidelity, dimension: int) -> Fidelity:
    """The inverse of `to_average`."""
    return ((dimension + 1) * average - 1) / dimension


def average_fidelity(targets: Array, transfers: Array) -> Array:
    """F of channels (..., d², d²) with unitary targets (..., d, d), from F_e = Σ χ_U χ_E / d²."""
    dimension = targets.shape[-1]
    return to_average(np.sum(transfer_matrix(targets) * transfers, axis=(-2, -1)) / dimension**2, dimension)


def multiply(left: Array, right: Array) -> Array:
    """`left @ right`. For two lone matrices of our sizes, its set-up would cost more than its arithmetic."""
    return left.dot(right) if left.ndim == right.ndim == 2 else left @ right
