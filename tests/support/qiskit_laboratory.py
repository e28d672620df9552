"""A laboratory's function for a fixed channel, worked out with Qiskit's algebra alone."""

from functools import reduce

import numpy as np
from qiskit.quantum_info import Operator, SuperOp, pauli_basis
from qiskit.quantum_info import Statevector as State
from scipy.linalg import expm

CZ, SX = np.diag([1, 1, 1, -1]), np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
_EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}
_VECTORS = {letter: State.from_label(letter).data for letter in "+-rl01"}


def turned(target, vector):
    """The target, followed by exp(−i h·P/2)."""
    paulis = pauli_basis(len(target) // 2).to_matrix(array=True)[1:]
    return expm(-0.5j * np.tensordot(vector, paulis, 1)) @ target


def _step(matrix):
    """As Qiskit's SuperOp has it, for a density matrix that is stacked by columns."""
    return np.kron(matrix.conj(), matrix)


class QiskitLaboratory:
    """Each use leaks a share `leakage` of any state for good, and a share `kept` of the shots comes back."""

    def __init__(self, channel, readout=None, leakage=0.0, kept=1.0, seed=0):
        self._gate = SuperOp(Operator(channel) if isinstance(channel, np.ndarray) else channel).data
        self._width = len(self._gate).bit_length() // 2
        self._readout, self._leakage, self._kept = np.eye(2**self._width), leakage, kept
        if readout is not None:
            flips = list(zip(readout.p1_given_0, readout.p0_given_1, strict=True))[: self._width]
            self._readout = reduce(np.kron, [np.array([[1 - up, down], [up, 1 - down]]) for up, down in flips[::-1]])
        self._rng, self.calls, self.history = np.random.default_rng(seed), 0, []

    def __call__(self, experiments):
        results = list(map(self._counts, experiments))
        self.calls += 1
        self.history += zip(experiments, results, strict=True)
        return results

    def _counts(self, experiment):
        angles = np.zeros(self._width) if experiment.phases is None else experiment.phases
        turn = reduce(np.kron, [np.diag([1, np.exp(1j * angle)]) for angle in angles[::-1]])
        repeated = np.linalg.matrix_power(_step(turn) @ self._gate, experiment.depth)
        vector = reduce(np.kron, [_VECTORS[letter] for letter in experiment.prepare])
        state = np.kron(vector.conj(), vector)
        for layer in [experiment.before, *(() if experiment.between is None else experiment.between)]:
            state = repeated @ (state if layer is None else _step(layer) @ state)
        state = state if experiment.after is None else _step(experiment.after) @ state
        axes = [np.array([_VECTORS[letter] for letter in _EIGENSTATES[axis]]).conj() for axis in experiment.measure]
        chances = self._readout @ (_step(reduce(np.kron, axes)) @ state)[:: 2**self._width + 1].real.clip(0)
        shots = self._rng.binomial(experiment.shots, self._kept)
        leaked = self._rng.binomial(shots, 1 - (1 - self._leakage) ** experiment.depth)
        counts = self._rng.multinomial(shots - leaked, chances / chances.sum())
        found = {format(outcome, f"0{self._width}b"): int(count) for outcome, count in enumerate(counts)}
        return found | ({"2" * self._width: leaked} if leaked else {})
