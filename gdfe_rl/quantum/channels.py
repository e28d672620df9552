"""Batches of channels, and their fidelities and leakage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.space import PAULIS, Space

Fidelity = TypeVar("Fidelity", float, Array)


@dataclass(frozen=True, eq=False)
class Channels(ABC):
    """One channel for each gate of a batch, in whichever form its simulation gives."""

    space: Space

    @abstractmethod
    def transfer(self, outputs: int, inputs: int) -> Array:
        """The transfer matrices [gate, output, input] between two of the space's widths."""

    @abstractmethod
    def power(self, depth: int) -> "Channels":
        """Each channel repeated. All levels are kept, because what has leaked can come back."""

    def turned(self, phases: tuple[float, ...]) -> "Channels":
        """Each channel followed by a phase exp(i·k·phases[q]) on level k of each qubit q."""
        if not any(phases):
            return self
        levels = np.arange(self.space.levels)
        return self._followed_by(np.diag(paulis.tensor([np.exp(1j * phase * levels) for phase in phases])))

    def _followed_by(self, unitary: Array) -> "Channels":
        return Transfers(self.space, self.space.transfer(unitary[None]) @ self.whole)

    @abstractmethod
    def nearest_unitary(self) -> "Channels":
        """The unitary nearest to the leading eigenvector of each Choi matrix, on all levels."""

    @cached_property
    def whole(self) -> Array:
        """The transfer matrices on all levels."""
        return self.transfer(self.space.full_width, self.space.full_width)

    def leakage(self) -> Array:
        """L = 1 − R[0, 0]: the population that leaves the qubit levels, on average over the qubits' states."""
        kept = self.transfer(PAULIS, PAULIS)[:, 0, 0]
        return np.maximum(1 - kept, 0) if self.space.levels > 2 else np.zeros(len(kept))

    def fidelity(self, targets: Array) -> Array:
        """F = (d·F_e + 1 − L) / (d + 1) with unitaries (..., d, d), as in Wood and Gambetta, arXiv 1704.03081."""
        return average_fidelity(targets, self.transfer(PAULIS, PAULIS)) - self.leakage() / (targets.shape[-1] + 1)


@dataclass(frozen=True, eq=False)
class Transfers(Channels):
    """Whole transfer matrices [gate, D², D²]."""

    matrices: Array

    def transfer(self, outputs: int, inputs: int) -> Array:
        if outputs == inputs == self.space.full_width:
            return self.matrices
        return self.matrices[:, self.space.indices(outputs)[:, None], self.space.indices(inputs)]

    def power(self, depth: int) -> Channels:
        return self if depth == 1 else Transfers(self.space, np.linalg.matrix_power(self.matrices, depth))

    def nearest_unitary(self) -> Channels:
        # The mean squared length of the columns is 1 for a unitary, and less for any other channel.
        if np.mean(self.matrices**2, axis=(1, 2)).min() * self.space.size**2 > 1 - 1e-12:
            return self
        return KrausOperators(self.space, polar(self.space.kraus(self.matrices)[:, :1]))


@dataclass(frozen=True, eq=False)
class KrausOperators(Channels):
    """Kraus operators [gate, k, D, D]. A unitary has k = 1."""

    operators: Array

    def transfer(self, outputs: int, inputs: int) -> Array:
        return self.space.transfer(self.operators, outputs, inputs)

    def power(self, depth: int) -> Channels:
        if depth == 1:
            return self  # with its cached `whole`, which every depth of a sequence estimator needs
        if depth == 0 or self.operators.shape[1] == 1:
            kept = self.operators if depth else self.operators[:, :1]
            return KrausOperators(self.space, np.linalg.matrix_power(kept, depth))
        return Transfers(self.space, self.whole).power(depth)

    def _followed_by(self, unitary: Array) -> Channels:
        return KrausOperators(self.space, unitary @ self.operators)

    def nearest_unitary(self) -> Channels:
        if self.operators.shape[1] == 1:
            return self
        # The Choi matrix has the eigenvalues of the operators' Gram matrix, whose eigenvectors say how to mix them.
        flat = self.operators.reshape(*self.operators.shape[:2], -1)
        mixture = np.linalg.eigh(flat.conj() @ flat.mT)[1][..., -1]
        return KrausOperators(self.space, polar(np.einsum("gk,gkij->gij", mixture, self.operators))[:, None])


def polar(matrices: Array) -> Array:
    """The nearest matrices with orthonormal columns, which are unitaries if they are square."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def transfer_matrix(unitaries: Array) -> Array:
    """χ[α, β] = Tr(P_α U P_β U†) / d, with α the output Pauli: shape (..., d, d) to (..., d², d²)."""
    return Space(paulis.count_qubits(unitaries)).transfer(unitaries[..., None, :, :])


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
