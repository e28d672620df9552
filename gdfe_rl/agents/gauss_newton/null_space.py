"""The Jacobian's null space: directions that leave the vector as it is. They may change leakage, and so the reward."""

import numpy as np

from gdfe_rl.agents.gauss_newton.climb import Climb
from gdfe_rl.agents.gauss_newton.quadratic_fit import QuadraticFit
from gdfe_rl.arrays import Array

# A direction counts as in the null space if it moves y by less than this fraction of what a single parameter does.
_WEAK = 0.2
# Steps are whole for this many rounds. Then they shorten, which averages the rounds, and the probes slowly narrow.
_WHOLE_STEPS = 20
# The longest step, as a fraction of a probe.
_LONGEST_STEP = 0.7
# A step is expected to disturb y by this fraction of its length.
_DISTURBANCE = 0.1
# The shares of the updates in which the null space is tried, and in which it is searched if the reward varies there.
_TRIAL, _UNTIL = 0.3, 0.9


class NullSpaceSearch:
    """Damped Newton steps up the reward, from probes that reach `reach` radians and leave the vector as it is."""

    def __init__(self, climb: Climb, reach: float, updates: int) -> None:
        self._climb, self._reach, self._updates = climb, reach, updates
        self._fit, self._rounds = QuadraticFit(climb.prober.size, climb.prober.revision), 0

    def is_worthwhile(self) -> bool:
        """Whether there is a null space, and a batch on it is still likely to pay."""
        prober = self._climb.prober
        if not self._reach or prober.steps >= self._updates * (_UNTIL if self._fit.is_significant else _TRIAL):
            return False
        return bool(np.linalg.eigvalsh(self._projectors(prober.contexts[:1])).max() > 0.5)

    def step(self) -> None:
        """Spend one batch."""
        climb, self._rounds = self._climb, self._rounds + 1
        pace = min(_WHOLE_STEPS / self._rounds, 1)
        widths = climb.widths(self._reach * pace**0.25)
        axes, projectors = self._fit.axes(widths), self._projectors(climb.prober.contexts)

        def project(moves: Array) -> Array:
            return np.vecdot(projectors, moves[:, None] / widths) * widths

        probes = climb.probe(project(climb.prober.directions() @ axes))
        features, step = probes.features, self._fit.newton_step(probes, axes)
        if not self._fit.is_significant:
            return
        step = features.T @ project(features @ step) / len(features)
        step *= pace / max(np.linalg.norm(step / widths) / (_LONGEST_STEP * np.sqrt(len(widths))), 1)
        distance = float(np.linalg.norm(step * climb.jacobian.gains))
        climb.shift(step, _DISTURBANCE * distance)
        climb.jacobian.forget(distance)
        self._fit.forget(distance)

    def _projectors(self, contexts: Array) -> Array:
        """Soft projectors onto the null space, [context, parameter, parameter], in units of the gains."""
        jacobian = self._climb.jacobian
        slopes = jacobian.at(self._climb.features(contexts))[0] / jacobian.gains[:, None]
        return np.linalg.inv(np.eye(slopes.shape[1]) + np.linalg.matrix_power(slopes @ slopes.mT / _WEAK**2, 2))
