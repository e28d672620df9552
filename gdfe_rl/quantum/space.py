"""Transfer matrices for qubits that have further levels to leak to."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.quantum import paulis

PAULIS = 4


class Basis(NamedTuple):
    """Some basis operators, as their values [operator, entry] at the entries where any of them is not zero."""

    values: Array
    rows: Array
    columns: Array


@dataclass(frozen=True)
class Space:
    """The states of `num_qubits` transmons of `levels` levels each, with qubit 0 as the rightmost factor.

    One transmon's operators have the Hermitian basis I, X, Y, Z on its two lowest levels, then √2 |k⟩⟨k| for each
    higher level, then the coherences with those levels. Tensor products B of these have Tr(B_a B_b) = 2ⁿ δ_ab, and
    a channel's transfer matrix is R[a, b] = Tr(B_a Λ(B_b)) / 2ⁿ. With two levels that is the Pauli transfer matrix.

    A *width* says how many of each transmon's basis operators are kept: `PAULIS` for the states that fiducials
    prepare, `measured_width` for all that a measurement can tell, and `full_width` for everything.
    """

    num_qubits: int
    levels: int = 2

    @property
    def size(self) -> int:
        return int(self.levels**self.num_qubits)

    @property
    def measured_width(self) -> int:
        return self.levels + 2

    @property
    def full_width(self) -> int:
        return self.levels**2

    @property
    def qubit_states(self) -> Array:
        """The places of the 2ⁿ states in which nothing has leaked."""
        return _leading(2, self.levels, self.num_qubits)

    def indices(self, width: int) -> Array:
        """Where the basis operators of one width sit among all of them."""
        return _leading(width, self.full_width, self.num_qubits)

    def basis(self, width: int) -> Basis:
        return _basis(self, width)

    def transfer(self, kraus: Array, outputs: int | None = None, inputs: int | None = None) -> Array:
        """R of Kraus operators (..., k, D, D), between two widths that are by default `full_width`."""
        after, before = self.basis(outputs or self.full_width), self.basis(inputs or self.full_width)
        used, start = np.unique(before.rows, return_inverse=True)
        flat = kraus[..., used].reshape(*kraus.shape[:-2], -1)
        choi = flat.mT @ flat.conj()
        rows = after.rows[:, None] * len(used) + start
        columns = after.columns[:, None] * len(used) + np.searchsorted(used, before.columns)
        return (after.values.conj() @ choi[..., rows, columns] @ before.values.T).real / 2**self.num_qubits

    def kraus(self, transfers: Array) -> Array:
        """Orthogonal Kraus operators of whole transfer matrices, the heaviest first: (..., D², D, D)."""
        values, rows, columns = self.basis(self.full_width)
        choi = np.empty(transfers.shape, dtype=complex)
        superoperator = values.T @ transfers @ values.conj() / 2**self.num_qubits
        choi[..., rows[:, None] * self.size + rows, columns[:, None] * self.size + columns] = superoperator
        weights, vectors = np.linalg.eigh(choi)
        operators = (vectors * np.sqrt(weights.clip(0))[..., None, :]).mT[..., ::-1, :]
        return operators.reshape(*operators.shape[:-1], self.size, self.size)

    def extend(self, transfers: Array, unitaries: Array, width: int) -> Array:
        """Noisy qubit gates (..., 4ⁿ, 4ⁿ) as channels that leave every leaked state alone.

        The phase between the qubit levels and the others is that of `unitaries`, the gates without their noise.
        """
        if self.levels == 2:
            return transfers
        kraus = Space(self.num_qubits).kraus(transfers)
        overlap = np.sum(kraus[..., 0, :, :].conj() * unitaries, axis=(-2, -1))
        kraus[..., 0, :, :] *= np.exp(1j * np.angle(overlap))[..., None, None]
        extended = np.zeros((*kraus.shape[:-2], self.size, self.size), dtype=complex)
        extended[..., 0, :, :] = np.eye(self.size)
        extended[..., self.qubit_states[:, None], self.qubit_states] = kraus
        return self.transfer(extended, width, width)


def _leading(kept: int, base: int, num_digits: int) -> Array:
    """The numbers whose digits in `base` are all below `kept`."""
    return np.arange(base**num_digits).reshape((base,) * num_digits)[(slice(kept),) * num_digits].ravel()


@cache
def _basis(space: Space, width: int) -> Basis:
    if width == space.full_width and space.size > limits.STATES_KEPT:
        raise InputError(
            f"sequences, and repetitions of a gate that is not unitary, keep all {space.size} states of the gate, and "
            f"the limit is {limits.STATES_KEPT}; lower levels, or use depth=1 and an estimator without sequences"
        )
    local = _local_basis(space.levels)[:width]
    rows, columns = np.nonzero(local.any(axis=0))
    digits = np.indices((width,) * space.num_qubits).reshape(space.num_qubits, -1)
    shape = (space.levels,) * space.num_qubits
    return Basis(
        paulis.tensor([local[:, rows, columns]] * space.num_qubits),
        np.ravel_multi_index(tuple(rows[digits]), shape),
        np.ravel_multi_index(tuple(columns[digits]), shape),
    )


def _local_basis(levels: int) -> Array:
    basis = np.zeros((levels**2, levels, levels), dtype=complex)
    basis[:PAULIS, :2, :2] = paulis.matrices(1)
    for level in range(2, levels):
        basis[level + 2, level, level] = np.sqrt(2)
    for number, pair in enumerate(list(combinations(range(levels), 2))[1:]):
        start = levels + 2 + 2 * number
        basis[np.ix_([start, start + 1], pair, pair)] = paulis.matrices(1)[1:3]
    return basis
