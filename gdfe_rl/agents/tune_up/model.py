"""The infidelity near one measured action: where it is least, how well that is known, and where to probe."""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.tune_up.coherent import CoherentModel
from gdfe_rl.agents.tune_up.knowledge import Knowledge
from gdfe_rl.agents.tune_up.loss import fit_loss
from gdfe_rl.agents.tune_up.measurements import Points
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
# A probe's greatest change of the gate in radians, and of a parameter in units of the action.
_PROBE, _PROBE_WIDTH = 0.3, 0.5
_SCAN, _SCAN_WIDTH, _STRETCH = 0.9, 0.7, 1.6
# The square roots of the loss that a scan aims for. Repetitions measure a small one best.
_LEAKAGE_AMPLITUDE, _DECAY_AMPLITUDE = 0.25, 0.13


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
            found = fit_loss(points, self._centre, self.knowledge.slopes, self._scan_axes(), periods.lengths > 0)
            self.loss = found if len(found.terms.means) else known.loss._replace(suspect=found.suspect)
        self.may_be_flat, self.is_flat = self._find_flat(3 * _FLAT), self._find_flat(_FLAT)
        self._low, self._high = -periods.limits - self._centre, periods.limits - self._centre
        for bound, slack in (self._low, -1e-12), (self._high, 1e-12):
            bound[self.is_flat] = (start - self._centre)[self.is_flat] + slack
        if np.linalg.norm(self._coherent.branches[0]) > _AMBIGUOUS:
            self._branch = self._choose_branch()
        self._offset = self._offset.clip(self._low, self._high)
        for _ in range(2):
            self._weights = self._weigh(self._coherent.at(self._offset, self._branch))
            self._offset = descend(self._objective, self._offset, self._low, self._high)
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

    def probes(self) -> Array:
        """An action beside the aim along each axis, on the side of which less is known."""
        widths = np.minimum(_PROBE_WIDTH, self._coherent.lengths / 2)
        sides = self._mirrored(self._axes(_PROBE, widths))
        variances = [
            [self._coherent.at(self._offset + offset).covariances[:, 0, 0].sum() for offset in side] for side in sides
        ]
        chosen = sides[np.argmax(variances, axis=0), np.arange(sides.shape[1])]
        return self._periods.wrap(self.aim + chosen)

    def scan(self) -> Array:
        """Pairs of actions far to both sides of the aim, [axis, side, parameter], along the axes that h sees least."""
        axes = self._scan_axes()
        is_weak = np.linalg.norm(axes @ self._here.means[:, 1:].T, axis=1) < 0.7 * _SCAN
        is_weak[0] = True
        # Noise in the slopes makes a valley seem steeper than it is.
        axes[0] *= np.clip(_SCAN_WIDTH / np.abs(axes[0] * (self._periods.lengths == 0)).max(initial=1e-9), 1, _STRETCH)
        return self._periods.wrap(self.aim + self._mirrored(axes[is_weak]).swapaxes(0, 1))

    def scan_along(self, slopes: Array, is_deep: bool = False) -> Array:
        """As `scan`, but for each row of `slopes` along the direction in which that amplitude alone grows most."""
        axes = self._scan_axes()
        shares = slopes @ axes.T
        directions = shares / np.linalg.norm(shares, axis=1, keepdims=True) @ axes
        directions /= np.maximum(
            np.abs(np.sum(directions * slopes, axis=1, keepdims=True))
            / (_DECAY_AMPLITUDE if is_deep else _LEAKAGE_AMPLITUDE),
            1,
        )
        return self._periods.wrap(self.aim + self._mirrored(directions).swapaxes(0, 1))

    def _scan_axes(self) -> Array:
        return self._axes(_SCAN, np.where(self._periods.lengths > 0, 10, _SCAN_WIDTH))

    def _axes(self, radians: float, widths: Array) -> Array:
        """The axes of an ellipsoid of offsets that stays within `radians` and `widths`, the longest first."""
        values, vectors = np.linalg.eigh(self._here.form(0)[1:, 1:] / radians**2 + np.diag(widths**-2.0))
        # The sign of an eigenvector is arbitrary, and must not depend on the machine.
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
        return (vectors * signs / np.sqrt(values)).T

    def _mirrored(self, offsets: Array) -> Array:
        """[side, offset, parameter], each shortened or else cut off to stay in the box."""
        sides, limits = np.array([offsets, -offsets]), self._periods.limits
        room = (limits - np.sign(sides) * self.aim) / np.maximum(np.abs(sides), 1e-12)
        sides = sides * room.min(axis=2, keepdims=True).clip(0.5, 1)
        return sides.clip(-limits - self.aim, limits - self.aim)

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

    def _choose_branch(self) -> int:
        """The error vector that a linear step inside the box would cancel best."""
        costs = []
        for branch in range(len(self._coherent.branches)):
            form = self._coherent.at(self._offset, branch).form(0) + np.diag([0, *np.full(len(self._offset), 0.1)])
            step = np.append(1, best_step(form, self._low, self._high))
            costs.append(step @ form @ step + 0.15 * form[0, 0])
        return int(np.argmin(costs))

    def _find_flat(self, limit: float) -> Array:
        """Parameters whose slopes are surely below a limit, and no greater than their noise."""
        seen, possible = self._here.form(0).diagonal()[1:], self._here.form().diagonal()[1:]
        losses = self.loss.terms
        moves_loss = np.any(losses.means[:, 1:] ** 2 > 9 * losses.covariances.diagonal(axis1=1, axis2=2)[:, 1:], axis=0)
        return (possible < limit**2) & (seen < 0.7 * possible) & ~moves_loss
