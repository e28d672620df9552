"""Parameters that are phases: beyond one end of the range, the gate goes on as from the other."""

import numpy as np

from gdfe_rl.agents.tune_up.coherent import relative_vectors
from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.arrays import Array

# In radians: what may be left unexplained between the two ends of a range, beside their noise.
_MISMATCH = 0.03
# How far apart the gates at the two ends may be, however noisy: in units of the action, and in radians.
_LEEWAY, _WIDEST_GAP = 0.5, 1.3


class Periods:
    """What is known of each parameter's period, in units of the action, where a range is 2.

    Attributes:
        lengths: The period, or 0 where none is known.
        tests: How often the two ends of the range were compared.
    """

    def __init__(self, lengths: Array) -> None:
        self.lengths, self.tests = lengths, np.zeros(len(lengths), dtype=int)

    @property
    def limits(self) -> Array:
        """How far an action may go before `wrap` brings it back."""
        return np.where(self.lengths > 0, np.inf, 1)

    def wrap(self, actions: Array) -> Array:
        """The same gates inside the box, or the nearest ones where a range is short of a period."""
        return np.clip(np.where(np.abs(actions) > 1, self.nearest(actions), actions), -1, 1)

    def nearest(self, offsets: Array, slopes: Array | None = None) -> Array:
        """Offsets less whole periods: the shortest, or those that turn the gate least by these slopes."""
        periodic, offsets = self.lengths > 0, offsets.copy()
        excess = offsets[..., periodic]
        if slopes is not None and periodic.any():
            own = slopes[periodic]
            others = offsets[..., ~periodic] @ slopes[~periodic]
            excess = excess + others @ own.T @ np.linalg.inv(own @ own.T + 0.1 * np.eye(len(own)))
        offsets[..., periodic] -= np.round(excess / self.lengths[periodic]) * self.lengths[periodic]
        return offsets

    def test(self, axis: int, ends: Points, slope: Array) -> None:
        """Compare the gates at −1 and +1. If they differ only along the parameter's `slope`, that gives the period."""
        self.tests[axis] += 1
        (_, gap), covariances = relative_vectors(ends, ends.vectors[0])
        spread = covariances.sum(axis=0) + _MISMATCH**2 * np.eye(len(gap))
        weighted = np.linalg.solve(spread, slope)
        excess = gap @ weighted / (slope @ weighted)
        rest = gap - excess * slope
        is_near = np.linalg.norm(gap) < min(_LEEWAY * np.linalg.norm(slope), _WIDEST_GAP)
        if is_near and abs(excess) < _LEEWAY and rest @ np.linalg.solve(spread, rest) < 3 * len(gap) + 5:
            is_whole = excess**2 * (slope @ weighted) < 4
            self.lengths[axis] = 2 if is_whole else 2 - excess
