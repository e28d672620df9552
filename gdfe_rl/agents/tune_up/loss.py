"""How leakage and other loss depend on the action."""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array

# The fall in χ² at which a term is used, and that at which it is worth a closer look.
_PROVEN, _SUSPECTED = 16, 7
# In radians: the loss of a gate with a longer error vector says little about gates near the target.
_FARTHEST = 1.5
# The model's own error, as fractions of a point's loss, of its decay, and of its squared error vector.
_OF_LOSS, _OF_DECAY, _OF_VECTOR = 0.15, 0.35, 0.005
# A loss cannot grow for ever: an amplitude a gives a² / (1 + _SATURATION a²).
_SATURATION = 1.5
# The prior spread of an amplitude, and of its change over one probe.
_SPREAD = 0.3
_MOST_TERMS = 3
# The degrees of freedom of the noise's t distribution. Its tails keep one failed fit from making a term.
_FREEDOM = 10


class LossModel(NamedTuple):
    """The loss is a constant plus squares of amplitudes, each linear in the action's offset from `origin`.

    Leakage has that form. It also keeps noise from pulling the step: where an amplitude is small, so are all slopes.

    Attributes:
        terms: The amplitudes at `origin`.
        suspect: The slopes of a further amplitude that the points hint at, or None.
    """

    origin: Array
    terms: Residuals
    suspect: Array | None = None

    @classmethod
    def constant(cls, origin: Array) -> "LossModel":
        size = len(origin) + 1
        return cls(origin, Residuals(np.empty((0, size)), np.empty((0, size, size))))

    def at(self, offset: Array) -> Residuals:
        shift = np.eye(len(offset) + 1)
        shift[0, 1:] = offset
        return Residuals(self.terms.means @ shift.T, shift @ self.terms.covariances @ shift.T)


def fit_loss(points: Points, offsets: Array, origin: Array, probes: Array) -> LossModel:
    """Add terms while the points prove them. `probes` [probe, parameter] are offsets that set the scales."""
    near = np.linalg.norm(points.vectors, axis=1) < _FARTHEST
    model = LossModel.constant(origin)
    if near.sum() < 4:
        return model
    size = len(probes) + 1
    to_action = np.eye(size)
    to_action[1:, 1:] = np.linalg.inv(probes)
    fit = _Fit(points.where(near), np.column_stack([np.ones(near.sum()), offsets[near]]) @ to_action)
    terms = np.empty((0, size))
    cost = fit.refine(terms)[0]
    while len(terms) < _MOST_TERMS and cost > _SUSPECTED + 0.5 * near.sum():
        trials = [fit.refine(np.vstack([terms, guess])) for guess in fit.guesses(terms)]
        lower, terms, covariances = min(trials, key=lambda trial: trial[0])
        if cost - lower < _PROVEN + size:
            return model._replace(suspect=(to_action @ terms[-1])[1:]) if cost - lower > _SUSPECTED else model
        cost, model = lower, LossModel(origin, Residuals(terms @ to_action.T, to_action @ covariances @ to_action.T))
    return model


class _Fit:
    """Robust least squares on losses and decays. The decays share a constant; each call's readout gives its losses one."""

    def __init__(self, points: Points, inputs: Array) -> None:
        deep = points.where(points.is_deep)
        self._inputs = np.vstack([inputs, inputs[points.is_deep]])
        self._losses, errors = np.append(points.losses, deep.decays), np.append(points.loss_errors, deep.decay_errors)
        groups = np.append(points.calls, np.full(len(deep.calls), -1))
        self._members = (groups == np.unique(groups)[:, None]).astype(float)
        floors = np.array([np.quantile(self._losses[member > 0], 0.25) for member in self._members]) @ self._members
        relative = np.where(groups < 0, _OF_DECAY, _OF_LOSS) * (self._losses - floors - errors).clip(0)
        beside = _OF_VECTOR * np.sum(np.vstack([points.vectors, deep.vectors]) ** 2, axis=1)
        self._variances = errors**2 + relative**2 + beside**2 + 1e-10

    def guesses(self, terms: Array) -> Array:
        """The few best further terms, of those that rise along one probe."""
        size = self._inputs.shape[1]
        grid = [
            np.eye(size)[0] * value * slope + np.eye(size)[axis] * slope
            for axis in range(1, size)
            for slope in (0.1, 0.25)
            for value in (-0.6, -0.2, 0.2, 0.6)
        ]
        costs = [self._linearised(np.vstack([terms, guess]))[0] for guess in grid]
        return np.array(grid)[np.argsort(costs, kind="stable")[:3]]

    def refine(self, terms: Array) -> tuple[float, Array, Array]:
        """Levenberg–Marquardt steps. Returns χ², the terms, and the covariance of each."""
        cost, gradient, curvature = self._linearised(terms)
        damping = 0.1
        for _ in range(30 if len(terms) else 0):
            step = np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), -gradient).reshape(terms.shape)
            if (trial := self._linearised(terms + step))[0] < cost:
                gain, terms, damping = cost - trial[0], terms + step, damping / 4
                cost, gradient, curvature = trial
                if gain < 0.01:
                    break
            else:
                damping *= 8
        blocks = np.linalg.inv(curvature).reshape(terms.shape * 2)
        return cost, terms, np.einsum("iaib->iab", blocks)

    def _linearised(self, terms: Array) -> tuple[float, Array, Array]:
        """χ² with the prior and the best constants, half its gradient, and half its curvature."""
        amplitudes = self._inputs @ terms.T
        damped = 1 + _SATURATION * amplitudes**2
        slopes = ((2 * amplitudes / damped**2)[:, :, None] * self._inputs[:, None]).reshape(len(amplitudes), -1)
        table = np.column_stack([np.sum(amplitudes**2 / damped, axis=1) - self._losses, slopes])
        weights = 1 / self._variances
        for _ in range(3):  # Student's t, by reweighting
            shares = self._members * weights
            centred = table - self._members.T @ (shares @ table / shares.sum(axis=1, keepdims=True))
            squares = centred[:, 0] ** 2 / self._variances
            weights = (_FREEDOM + 1) / (_FREEDOM + squares) / self._variances
        normal = centred.T @ (centred * weights[:, None])
        cost = (_FREEDOM + 1) * np.log1p(squares / _FREEDOM).sum() + np.sum(terms**2) / _SPREAD**2
        return cost, normal[0, 1:] + terms.ravel() / _SPREAD**2, normal[1:, 1:] + np.eye(terms.size) / _SPREAD**2
