"""T1 and T2 during a pulse, on all levels.

Each transmon has the Lindblad operators √(1/T1)·a and √(2/T2 − 1/T1)·n. They act at the ends of the pulse's slices,
each time for the half slices on either side, which is the trapezoid rule.
"""

from dataclasses import dataclass

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum.channels import Channels, Transfers
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.space import Space


class Relaxation:
    """Joins the unitaries of a pulse's slices, of `duration` ns each, into a channel.

    A superoperator acts on the entries ρ[i, j]. Neither the pulse nor relaxation changes sectors[i] − sectors[j], so
    it has one block for each such difference. For two transmons the largest has 19 rows of the 81.
    """

    def __init__(self, space: Space, sectors: Array, noise: DeviceNoise, duration: float) -> None:
        differences = np.subtract.outer(sectors, sectors).ravel()
        self._space = space
        self._entries = [np.flatnonzero(differences == each) for each in np.unique(abs(differences))]
        half = _idling(space, noise, duration / 2)
        self._halves = [half[np.ix_(entries, entries)] for entries in self._entries]

    def __call__(self, slices: Array) -> Channels:
        blocks = []
        for entries, half in zip(self._entries, self._halves, strict=True):
            rows, columns = np.divmod(entries, self._space.size)
            block, whole = half, half @ half
            for index, unitary in enumerate(slices, 1):
                block = (unitary[:, rows[:, None], rows] * unitary[:, columns[:, None], columns].conj()) @ block
                block = ((whole if index < len(slices) else half) @ block.view(float)).view(complex)
            blocks.append(block)
        return Blocks(self._space, self._entries, blocks)


@dataclass(frozen=True, eq=False)
class Blocks(Channels):
    """Superoperators, as their blocks [gate, entry, entry] for the differences 0, 1, 2, ... of the sectors.

    The blocks of the negative differences are the conjugates of these, because a channel keeps ρ Hermitian.
    """

    entries: list[Array]
    blocks: list[Array]

    def transfer(self, outputs: int, inputs: int) -> Array:
        after, before = self._operators(outputs).conj(), self._operators(inputs)
        images = [block @ before[:, entries].T for entries, block in zip(self.entries, self.blocks, strict=True)]
        tests = [after[:, entries] * (2 if index else 1) for index, entries in enumerate(self.entries)]
        return (np.hstack(tests) @ np.concatenate(images, axis=1)).real / 2**self.space.num_qubits

    def power(self, depth: int) -> Channels:
        if depth == 1:
            return self
        return Blocks(self.space, self.entries, [np.linalg.matrix_power(block, depth) for block in self.blocks])

    def _followed_by(self, unitary: Array) -> Channels:
        """The unitary is diagonal, so it only multiplies each entry of ρ by a phase, and the blocks stay apart."""
        phases = np.outer(unitary.diagonal(), unitary.diagonal().conj()).ravel()
        blocks = [phases[entries, None] * block for entries, block in zip(self.entries, self.blocks, strict=True)]
        return Blocks(self.space, self.entries, blocks)

    def nearest_unitary(self) -> Channels:
        return Transfers(self.space, self.whole).nearest_unitary()

    def _operators(self, width: int) -> Array:
        """The space's basis as [operator, entry]."""
        values, rows, columns = self.space.basis(width)
        operators = np.zeros((len(values), self.space.size**2), dtype=complex)
        operators[:, rows * self.space.size + columns] = values
        return operators


def _idling(space: Space, noise: DeviceNoise, duration: float) -> Array:
    """The superoperator of waiting for `duration` ns."""
    from scipy.linalg import expm

    decay = 1 / noise.t1 if noise.t1 else 0.0
    dephasing = 2 / noise.t2 - decay if noise.t2 else 0.0
    identity, generator = np.eye(space.size), np.zeros((space.size**2,) * 2)
    for lower in lowering(space):
        for rate, jump in ((decay, lower), (dephasing, lower.T @ lower)):
            loss = jump.T @ jump / 2
            generator += rate * (np.kron(jump, jump) - np.kron(loss, identity) - np.kron(identity, loss))
    return expm(1e-9 * duration * generator)


def lowering(space: Space) -> Array:
    """Each transmon's ladder operator a: [transmon, D, D]."""
    one, count = np.diag(np.sqrt(np.arange(1, space.levels)), 1), space.num_qubits
    spectators = [np.eye(space.levels**number) for number in range(count)]
    return np.array([np.kron(np.kron(spectators[-1 - qubit], one), spectators[qubit]) for qubit in range(count)])
