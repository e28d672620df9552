"""Directions of the action that the vector does not see. Leakage lives there, and only the reward shows it."""

import numpy as np

from gdfe_rl.agents.gauss_newton.climb import Tracker
from gdfe_rl.agents.gauss_newton.quadratic_fit import Bowl
from gdfe_rl.arrays import Array

# A direction is spare if it moves y by less than this fraction of what a single parameter does.
_WEAK = 0.2
# Steps are whole for this many rounds. Then they shorten, which averages the rounds, and the probes slowly narrow.
_WHOLE_STEPS = 20
# The longest step, as a fraction of a probe.
_LONGEST_STEP = 0.7
# A step is expected to disturb y by this fraction of its length.
_DISTURBANCE = 0.1
# The shares of the updates in which spare directions are tried, and in which they are searched if they matter.
_TRIAL, _UNTIL = 0.3, 0.9


class SpareSearch:
    """Damped Newton steps up the reward, from probes that reach `reach` radians and leave the vector as it is."""

    def __init__(self, tracker: Tracker, reach: float, updates: int) -> None:
        self._tracker, self._reach, self._updates = tracker, reach, updates
        self._bowl, self._rounds = Bowl(tracker.prober.size), 0

    def worthwhile(self) -> bool:
        """Whether some direction is spare, and a batch on it is still likely to pay."""
        prober = self._tracker.prober
        if not self._reach or prober.steps >= self._updates * (_UNTIL if self._bowl.seen else _TRIAL):
            return False
        return bool(np.linalg.eigvalsh(self._projectors(prober.contexts[:1])).max() > 0.5)

    def step(self) -> None:
        """Spend one batch."""
        tracker, self._rounds = self._tracker, self._rounds + 1
        pace = min(_WHOLE_STEPS / self._rounds, 1)
        widths = tracker.widths(self._reach * pace**0.25)
        axes, projectors = self._bowl.axes(widths), self._projectors(tracker.prober.contexts)

        def spare_part(moves: Array) -> Array:
            return np.vecdot(projectors, moves[:, None] / widths) * widths

        probes = tracker.probe(spare_part(tracker.prober.directions() @ axes))
        features, step = probes.features, self._bowl.descend(probes, axes)
        if not self._bowl.seen:
            return
        step = features.T @ spare_part(features @ step) / len(features)
        step *= pace / max(np.linalg.norm(step / widths) / (_LONGEST_STEP * np.sqrt(len(widths))), 1)
        distance = float(np.linalg.norm(step * tracker.jacobian.gains))
        tracker.shift(step, _DISTURBANCE * distance)
        tracker.jacobian.forget(distance)
        self._bowl.forget(distance)

    def _projectors(self, contexts: Array) -> Array:
        """Soft projectors onto the spare directions, [context, parameter, parameter], in units of the gains."""
        jacobian = self._tracker.jacobian
        slopes = jacobian.at(self._tracker.features(contexts))[0] / jacobian.gains[:, None]
        return np.linalg.inv(np.eye(slopes.shape[1]) + np.linalg.matrix_power(slopes @ slopes.mT / _WEAK**2, 2))
