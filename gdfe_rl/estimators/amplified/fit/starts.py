"""Where a fit starts: at those of many fixed unitaries whose ideal counts are nearest to the real ones."""

from functools import cache, lru_cache

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.model.circuits import Circuits
from gdfe_rl.estimators.amplified.model.probabilities import ideal_probabilities
from gdfe_rl.quantum import paulis

_RANDOM_UNITARIES = {1: 60, 2: 2000}
# A gate gets up to so many starts: those that are at most this many times as far from its counts as the nearest.
_MOST_STARTS, _REACH = 9, 1.6


class Starts:
    """The target followed by each of many errors, with the probabilities that it gives in the circuits of `groups`."""

    def __init__(self, target: Array, groups: list[Circuits]) -> None:
        self._unitaries = _errors(paulis.count_qubits(target)) @ target
        self._with_gate = np.concatenate([np.full(len(group), group.depth > 0) for group in groups])
        parts = np.array_split(self._unitaries, 20)  # to bound the memory
        chances = [
            np.concatenate([ideal_probabilities(part, group) for part in parts]) for group in groups if group.depth
        ]
        self._chances = np.concatenate(chances, axis=1)

    def nearest(self, counts: Array) -> tuple[Array, Array]:
        """For counts [gate, circuit, outcome]: which gate each start is for, and the start's unitary.

        The distance is the sum of the squared differences of the frequencies, less what shot noise adds to it.
        """
        counts = counts[:, self._with_gate]
        shots = np.maximum(counts.sum(axis=-1, keepdims=True), 1)
        frequencies, weights = counts / shots, np.sqrt(shots)
        own = np.sum(weights * (frequencies**2 - frequencies * (1 - frequencies) / shots), axis=(1, 2))
        crossed = np.tensordot(weights * frequencies, self._chances, ((1, 2), (1, 2)))
        distance = np.abs(own[:, None] - 2 * crossed + weights[..., 0] @ np.sum(self._chances**2, axis=-1).T)
        reach = _REACH * distance.min(axis=1, keepdims=True) + 1e-6
        distance[:, 0] = -1  # the target is always a start
        places = np.argsort(distance.round(9), axis=1, kind="stable")[:, :_MOST_STARTS]
        owner, rank = np.nonzero(np.take_along_axis(distance, places, axis=1) <= reach)
        return owner, self._unitaries[places[owner, rank]]


def starts_for(target: Array, groups: list[Circuits]) -> Starts:
    """Estimators for one target share their first circuits, and so their starts, which take long to work out."""
    return _cached_starts(target.astype(complex).tobytes(), len(target), tuple(groups))


@lru_cache(maxsize=8)
def _cached_starts(target: bytes, size: int, groups: tuple[Circuits, ...]) -> Starts:
    return Starts(np.frombuffer(target, complex).reshape(size, size), list(groups))


@cache
def _errors(num_qubits: int) -> Array:
    """The identity, each other Pauli, and random unitaries."""
    size = 2**num_qubits
    gaussian = np.random.default_rng(0).normal(size=(_RANDOM_UNITARIES[num_qubits], size, size, 2)) @ [1, 1j]
    left, _, right = np.linalg.svd(gaussian)
    return np.concatenate([paulis.matrices(num_qubits), left @ right])
