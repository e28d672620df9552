"""Noticing that the vector leads a parameter towards its bound while the reward falls.

The vector is blind to leakage and other loss, so a step that shortens it a little may lose much more than it gains.
"""

from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array

# In units of the action: batches within _NEAR of a parameter's value are compared with those _FAR or more behind it.
_NEAR, _FAR = 0.15, 0.3
# Only a parameter beyond this is on its way to a bound.
_OUTER = 0.5
# A fall counts if it passes both this many standard errors and this much entanglement fidelity.
_SIGNIFICANT, _LEAST_FALL = 3.5, 0.015
# A batch's fidelity is corrected for what its probes lost. A large correction is rough, and could feign a fall, so
# that of an earlier batch is capped at this.
_LARGEST_CORRECTION = 0.02
# The fewest batches whose corrections are trusted, and the most batches that are kept.
_FEWEST, _MEMORY = 3, 300


class Visit(NamedTuple):
    """A batch around a policy.

    Attributes:
        path: How far the vector alone has moved each parameter so far.
        measured: The mean fidelity, whose variance is `variance`.
        correction: What the probes lost of it.
    """

    weights: Array
    path: Array
    measured: float
    correction: float
    variance: float


class RewardWatch:
    """Compares each batch of a climb with the earlier ones.

    Attributes:
        held: The parameters that the vector may no longer move, each with the fidelity at which it was turned back.
    """

    def __init__(self) -> None:
        self.held: dict[int, float] = {}
        self._visits: list[Visit] = []

    def add(self, visit: Visit) -> Array | None:
        """Take in a batch. If a parameter is to be held from now on, returns the weights to go back to."""
        self._visits = [*self._visits[-_MEMORY:], visit]
        weights, paths, measured, corrections, variances = map(np.array, zip(*self._visits, strict=True))
        fidelities = measured + corrections
        self._release(fidelities, variances)
        behind = (paths[-1] - paths) * np.sign(weights[-1, 0])
        references = measured + np.minimum(corrections, _LARGEST_CORRECTION)
        for axis in np.argsort(-behind.max(axis=0)).tolist():
            near, far = behind[:, axis] < _NEAR, np.flatnonzero(behind[:, axis] >= _FAR)
            if axis in self.held or abs(weights[-1, 0, axis]) < _OUTER or near.sum() < _FEWEST or not far.size:
                continue
            # The earliest batch is also compared by itself, since a climb's first probes are narrow and lose little.
            for earlier in (far[_best_stretch(references[far], variances[far])], far[:1]):
                fall = (references if len(earlier) >= _FEWEST else measured)[earlier].mean() - fidelities[near].mean()
                std_error = np.sqrt(variances[earlier].mean() / len(earlier) + variances[near].mean() / near.sum())
                if fall > max(_SIGNIFICANT * std_error, _LEAST_FALL):
                    self.held[axis], self._visits = fidelities[near].mean(), []
                    return weights[earlier].mean(axis=0)
        return None

    def _release(self, fidelities: Array, variances: Array) -> None:
        """Let a parameter go if turning back lowered the reward: the device had changed, and the vector was right."""
        most = fidelities.mean() + _SIGNIFICANT * np.sqrt(variances.mean() / len(variances))
        self.held = {axis: left for axis, left in self.held.items() if left <= most}


def _best_stretch(fidelities: Array, variances: Array) -> slice:
    """Leaves out the early, poor batches: as many as gives the highest mean less two standard errors."""
    counts = np.arange(len(fidelities), 0, -1)
    sums, summed_variances = (np.cumsum(each[::-1])[::-1] for each in (fidelities, variances))
    lower_bounds = (sums - 2 * np.sqrt(summed_variances)) / counts
    return slice(int(lower_bounds[: max(len(counts) + 1 - _FEWEST, 1)].argmax()), None)
