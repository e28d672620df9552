"""Schrödinger's equation for a batch of pulses, by splitting.

    H(t) = diag(energies) + z(t)·diag(number) + s(t)·coupling

The diagonal part and the coupling each have an exact exponential. A step alternates nine drifts under the first with
eight kicks by the second. Their lengths are those of the scheme ABA(10,6,4) of Blanes and others, which is most
accurate where the coupling is weak. Every factor is unitary, so the error of a step never looks like decay.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from gdfe_rl.arrays import Array

SLICES = 4

_DRIFTS = (0.038094497422412195, 0.14529871611691375, 0.20762769572554125, 0.43590970365152616)
_KICKS = (0.09585888083707521, 0.20444615314299878, 0.21707034797899114, -0.017375381959065093)


class Integrator:
    """The unitaries of `SLICES` equal parts of a window, which are worked out side by side.

    Args:
        energies, number, coupling: The terms of H. The coupling is real and symmetric, with a zero diagonal.
        sectors: A label for each state. The coupling joins only states with the same label.
        window: The duration.
        steps: In each slice.

    Attributes:
        times: [kicks + 2, slice]: the start of a slice, the moments of its kicks, and its end. Drifts lie between.
    """

    def __init__(
        self, energies: Array, number: Array, coupling: Array, sectors: Array, window: float, steps: int
    ) -> None:
        from scipy.linalg import block_diag

        self._energies, self._number, self._duration = energies, number, window / SLICES
        moments = np.cumsum([*_DRIFTS, 1 - 2 * sum(_DRIFTS), *_DRIFTS[:0:-1]]) + np.arange(steps)[:, None]
        moments = np.array([0, *moments.flat, steps]) / steps
        self.times = self._duration * (moments[:, None] + np.arange(SLICES))
        self._weights = self._duration / steps * np.tile([*_KICKS, *_KICKS[::-1]], steps)

        # A unitary has one block for each sector, and a block's last column follows from its other columns. Only those
        # are evolved, as one vector: 10 numbers of the 81 for two transmons. That saves a fifth of a reward's time.
        self._blocks = [np.flatnonzero(sectors == sector) for sector in np.unique(sectors)]
        self._signs = [_levi_civita(len(block)) for block in self._blocks]
        stack = [(block, column) for block in self._blocks for column in block[:-1]]
        self._rows, self._columns = np.transpose([(row, column) for block, column in stack for row in block])
        rates, vectors = zip(*(np.linalg.eigh(coupling[np.ix_(block, block)]) for block, _ in stack), strict=True)
        # A kick is diagonal in the coupling's eigenvectors. `_back` leaves that basis, and applies the part of the next
        # drift that no pulse changes.
        self._idle = np.exp(-1j * self._duration * np.outer(np.diff(moments), energies[self._rows]))
        self._into = block_diag(*vectors).T.copy()
        self._back = self._idle[1:, :, None] * self._into.T
        self._drift, self._kick = _Phases(number[self._rows]), _Phases(np.concatenate(rates))

    def slices(self, shifts: Array, strengths: Array) -> Array:
        """[slice, batch, D, D] from ∫z dt over each drift and s at each kick, both [drift or kick, slice, batch]."""
        drifts = self._drift(shifts.reshape(len(shifts), -1))
        kicks = self._kick(self._weights[:, None] * strengths.reshape(len(strengths), -1))
        state = ((self._rows == self._columns) * self._idle[0])[:, None] * next(drifts)
        for kick, back, drift in zip(kicks, self._back, drifts, strict=True):
            state = self._into.dot(state.view(float)).view(complex)
            state *= kick
            state = back.dot(state)
            state *= drift
        return self._completed(state, shifts.sum(axis=0))

    def _completed(self, state: Array, shift: Array) -> Array:
        """A unitary's last column is its conjugate cofactors times its determinant, which is exp(−i ∫Tr H dt)."""
        size = len(self._energies)
        unitaries = np.zeros((size, size, shift.size), dtype=complex)
        unitaries[self._rows, self._columns] = state
        for block, signs in zip(self._blocks, self._signs, strict=True):
            cofactors = signs[..., None]
            for column in block[:-1]:
                cofactors = np.einsum("i...b,ib->...b", cofactors, unitaries[block, column])
            trace = self._duration * self._energies[block].sum() + shift.ravel() * self._number[block].sum()
            unitaries[block, block[-1]] = cofactors.conj() * np.exp(-1j * trace)
        return unitaries.transpose(2, 0, 1).reshape(*shift.shape, size, size)


class _Phases:
    """exp(−i·rate·angle) for fixed rates.

    Opposite rates and whole multiples share one exponential, which saves a seventh of a reward's time.
    """

    def __init__(self, rates: Array) -> None:
        rates = rates.round(13)
        self._rates = sorted(set(rates), key=lambda rate: (rate < 0, rate))
        self._index = np.array([self._rates.index(rate) for rate in rates])

    def __call__(self, angles: Array) -> Iterator[Array]:
        """[rate, column] for each row of the angles in turn."""
        table = np.ones((len(self._rates), *angles.shape), dtype=complex)
        rows = dict(zip(self._rates, table, strict=True))
        for rate, row in rows.items():
            if rate < 0:
                np.conj(rows[-rate], out=row)
            elif rate > 1 and {1, rate - 1} <= rows.keys():
                np.multiply(rows[rate - 1], rows[1], out=row)
            elif rate > 0:
                np.exp(-1j * rate * angles, out=row)
        return (each.take(self._index, axis=0) for each in table.swapaxes(0, 1))


def _levi_civita(size: int) -> Array:
    signs = np.zeros((size,) * size)
    for order in permutations(range(size)):
        signs[order] = np.linalg.det(np.eye(size)[list(order)])
    return signs
