"""The infidelity near one measured action: where it is least, and how well that is known."""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.tune_up.coherent import CoherentModel
from gdfe_rl.agents.tune_up.knowledge import Knowledge
from gdfe_rl.agents.tune_up.loss import fit_loss
from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.agents.tune_up.probes import Probes
from gdfe_rl.agents.tune_up.residuals import Residuals, best_step, descend
from gdfe_rl.arrays import Array

# How much the model's variance counts against a step. It takes the place of a trust region.
_CAUTION = 0.3
# Leakage to a second level shifts the zero of a fitted amplitude by about this much, however many shots are taken.
_LEAKAGE_BIAS = 0.025
# In radians per unit of the action: a parameter whose slope is surely below this may do nothing.
_FLAT = 0.1
# A direction is weak if its squared slope is below this share of the median.
_WEAK = 0.12
# The charge for a step, in squared radians per squared unit of the action: this times |h|⁴, up to a limit.
_DAMPING, _MOST_DAMPING = 0.08, 2.0
# In radians: beyond this the shortest error vector may not be the one that the parameters can cancel.
_AMBIGUOUS = 1.5
# In choosing among them, the charges for a squared unit of the action, and for a squared radian to be cancelled.
_STEP_CHARGE, _LENGTH_CHARGE = 0.1, 0.15


class Excess(NamedTuple):
    """The infidelity that the aim is expected to lose to each kind of uncertainty."""

    values: float
    slopes: float
    loss: Array  # for each term

    @property
    def total(self) -> float:
        return self.values + self.slopes + float(self.loss.sum())


class Model:
    """Fitted to all points, about the row `centre`.

    Args:
        known: What the last model found. Its loss stands if the points show none.
        is_remembered: Whether that comes from an earlier run, and stands in for probes.

    Attributes:
        aim: The best action.
        step: The radians from the centre's gate to the aim's.
        infidelity: About what is expected to be left at the aim.
        may_be_flat: For each parameter, whether no effect of it has stood out from the noise.
        is_flat: For each parameter, whether it seems to do nothing. Then it keeps its value from `start`.
    """

    def __init__(self, points: Points, centre: int, known: Knowledge, start: Array, is_remembered: bool) -> None:
        periods = known.periods
        self._centre, self._periods, self._gains = points.actions[centre], periods, known.gains
        offsets = periods.nearest(points.actions - self._centre, known.slopes)
        self._coherent = CoherentModel(points, offsets, centre, known.slopes, known.gains, is_remembered)
        self._offset, self._branch, self.loss = np.zeros_like(start), 0, known.loss
        self._here = self._coherent.at(self._offset)
        if not is_remembered:
            axes = Probes(self._centre, self._here, periods).wide_axes()
            found = fit_loss(points, self._centre, self.knowledge.slopes, axes, periods.lengths > 0)
            self.loss = found if len(found.terms.means) else known.loss._replace(suspect=found.suspect)
        self.may_be_flat, self.is_flat = self._find_flat(3 * _FLAT), self._find_flat(_FLAT)
        self._minimise(start)
        centred, self._here = self._here, self._coherent.at(self._offset, self._branch)
        self.aim = periods.wrap(self._centre + self._offset)
        self.step = float(np.linalg.norm(self._offset @ centred.means[:, 1:].T))
        decay = points.decays[centre] - 2 * points.decay_errors[centre]
        loss = self._loss_at(self._offset).form()[0, 0] if len(self.loss.terms.means) else max(decay, 0)
        self.infidelity = float(self._coherent.scale**2 * self._here.form()[0, 0] + loss)

    @property
    def knowledge(self) -> Knowledge:
        slopes = (self._coherent.axes @ self._here.means[:, 1:]).T
        unsure = np.minimum(self._here.covariances.sum(axis=0).diagonal()[1:], np.maximum(self._gains, 1) ** 2)
        return Knowledge(slopes, np.sqrt(np.sum(slopes**2, axis=1) + unsure), self._periods, self.loss)

    @property
    def action_errors(self) -> Array:
        means, covariances = self._at(self._offset)
        covariances[len(self._weights) :][: self.loss.leaking, 0, 0] += _LEAKAGE_BIAS**2
        return Residuals(means, covariances).action_errors()

    @property
    def excess(self) -> Excess:
        residuals, count = self._at(self._offset), len(self._weights)
        unweighted = self._here.scaled(np.full(count, self._coherent.scale)) | self._loss_at(self._offset)
        values, slopes = (np.tensordot(part, unweighted.form(0)[1:, 1:]) for part in residuals.optimum_covariances())
        return Excess(values[:count].sum(), slopes[:count].sum(), values[count:] + slopes[count:])

    @property
    def has_valley(self) -> bool:
        """Whether the error vector says little of some direction, so that loss may well decide there."""
        values = np.linalg.eigvalsh(self._here.form(0.5)[1:, 1:])
        return bool(values[0] < _WEAK * np.median(values))

    @property
    def probes(self) -> Probes:
        return Probes(self.aim, self._here, self._periods)

    def narrow_probes(self) -> Array:
        """Those that measure the slopes at the aim."""
        return self.probes.narrow(
            self._coherent.lengths, lambda offset: self._coherent.at(self._offset + offset).covariances[:, 0, 0].sum()
        )

    def _minimise(self, start: Array) -> None:
        """Find the aim's offset. The weights depend on the error that is left there, so it is done twice."""
        low, high = -self._periods.limits - self._centre, self._periods.limits - self._centre
        kept = (start - self._centre)[self.is_flat]
        low[self.is_flat], high[self.is_flat] = kept - 1e-12, kept + 1e-12
        if np.linalg.norm(self._coherent.branches[0]) > _AMBIGUOUS:
            self._branch = self._choose_branch(low, high)
        self._offset = self._offset.clip(low, high)
        for _ in range(2):
            self._weights = self._weigh(self._coherent.at(self._offset, self._branch))
            self._offset = descend(self._objective, self._offset, low, high)

    def _objective(self, offset: Array) -> Array:
        """As `Residuals.form`. Far from the target, slopes mislead, so there a long step is charged for."""
        damping = min(_DAMPING * np.sum(self._coherent.branches[0] ** 2) ** 2, _MOST_DAMPING) * self._coherent.scale**2
        moves = np.column_stack([offset, np.eye(len(offset))])
        return self._at(offset).form(_CAUTION) + damping * moves.T @ moves

    def _at(self, offset: Array) -> Residuals:
        return self._coherent.at(offset, self._branch).scaled(self._weights) | self._loss_at(offset)

    def _loss_at(self, offset: Array) -> Residuals:
        return self.loss.at((self._centre + offset - self.loss.origin) * (self._periods.lengths == 0))

    def _weigh(self, vector: Residuals) -> Array:
        """A noisy entry counts for less, unless the error that is left stands out from the noise."""
        variances = vector.covariances[:, 0, 0].clip(1e-12)
        left = np.sum((vector.means[:, 0] ** 2 - 4 * variances).clip(0))
        return self._coherent.scale * np.sqrt((left + np.quantile(variances, 0.25)) / (left + variances)).clip(max=1)

    def _choose_branch(self, low: Array, high: Array) -> int:
        """The error vector that a linear step inside the box would cancel best."""
        costs = []
        for branch in range(len(self._coherent.branches)):
            form = self._coherent.at(self._offset, branch).form(0) + np.diag([0, *np.full(len(low), _STEP_CHARGE)])
            step = np.append(1, best_step(form, low, high))
            costs.append(step @ form @ step + _LENGTH_CHARGE * form[0, 0])
        return int(np.argmin(costs))

    def _find_flat(self, limit: float) -> Array:
        """Parameters whose slopes are surely below a limit, and no greater than their noise."""
        seen, possible = self._here.form(0).diagonal()[1:], self._here.form().diagonal()[1:]
        losses = self.loss.terms
        moves_loss = np.any(losses.means[:, 1:] ** 2 > 9 * losses.covariances.diagonal(axis1=1, axis2=2)[:, 1:], axis=0)
        return (possible < limit**2) & (seen < 0.7 * possible) & ~moves_loss
