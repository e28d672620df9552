"""How leakage and other loss depend on the action."""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array

# The fall in χ² at which a term is used, that at which it is worth a closer look, and that for a slope.
_PROVEN, _SUSPECTED, _STANDS_OUT = 16, 6, 5
# In radians: the loss of a gate with a longer error vector says little about gates near the target.
_FARTHEST = 2.0
# The model's own error, as fractions of a point's leakage, of its decay, and of its squared error vector.
_OF_LEAKAGE, _OF_DECAY, _OF_VECTOR = 0.05, 0.2, 0.025
# A loss cannot grow for ever: an amplitude a gives a² / (1 + _SATURATION a²).
_SATURATION = 1.5
# The prior spread of an amplitude, and of its change over one probe, and that of a slope that was dropped.
_SPREAD, _DROPPED = 0.3, 1e-4
_MOST_TERMS = 3
# Only a lopsided readout makes the constant negative. Without this bound, large terms and the constant can cancel.
_LEAST_CONSTANT = -0.05
# The degrees of freedom of the noise's t distribution. Its tails keep one failed fit from making a term.
_FREEDOM = 10


class LossModel(NamedTuple):
    """The loss is a constant plus squares of amplitudes, each linear in the action's offset from `origin`.

    Leakage has that form. It also keeps noise from pulling the step: where an amplitude is small, so are all slopes.

    Attributes:
        terms: The amplitudes at `origin`.
        leaking: How many of the first terms are leakage. The others are decay.
        suspect: The slopes of a further amplitude of leakage that the points hint at, or None.
    """

    origin: Array
    terms: Residuals
    leaking: int = 0
    suspect: Array | None = None

    @classmethod
    def constant(cls, origin: Array) -> "LossModel":
        size = len(origin) + 1
        return cls(origin, Residuals(np.empty((0, size)), np.empty((0, size, size))))

    def at(self, offset: Array) -> Residuals:
        shift = np.eye(len(offset) + 1)
        shift[0, 1:] = offset
        return Residuals(self.terms.means @ shift.T, shift @ self.terms.covariances @ shift.T)


def fit_loss(points: Points, origin: Array, slopes: Array, probes: Array, is_phase: Array) -> LossModel:
    """Terms for the leakage, and then for the decay. Phases are taken to cause neither.

    Args:
        slopes: Those of the error vector, [parameter, entry].
        probes: [probe, parameter], offsets that set the scales.
    """
    offsets = (points.actions - origin) * ~is_phase
    inputs = np.column_stack([np.ones(len(offsets)), offsets])
    # A point is near if its error vector is short, or would be with other phases.
    beside_phases = slopes - slopes @ np.linalg.pinv(slopes[is_phase]) @ slopes[is_phase]
    squares = np.minimum(np.sum(points.vectors**2, axis=1), np.sum((offsets @ beside_phases) ** 2, axis=1))
    near, probes = squares < _FARTHEST**2, probes * ~is_phase

    def fit(rows: Array, losses: Array, errors: Array, share: float) -> tuple[Residuals, Array | None]:
        return _Fit(inputs[rows], losses[rows], np.hypot(errors, _OF_VECTOR * squares)[rows], share, probes).terms()

    leakage, suspect = fit(near & np.isfinite(points.leakages), points.leakages, points.leakage_errors, _OF_LEAKAGE)
    # Repetitions show leakage as anything from no decay to several times too much.
    leaked = np.sum((inputs @ leakage.means.T) ** 2, axis=1)
    decay = fit(near & points.is_deep, points.decays, np.hypot(points.decay_errors, 2 * leaked), _OF_DECAY)[0]
    return LossModel(origin, leakage | decay, len(leakage.means), suspect)


class _Trial(NamedTuple):
    """Terms that were fitted with the prior `spreads`, and their χ²."""

    cost: float
    terms: Residuals
    spreads: Array


class _Fit:
    """Robust least squares of a constant and some terms. The model's own error is a `share` of a point's loss."""

    def __init__(self, inputs: Array, losses: Array, errors: Array, share: float, probes: Array) -> None:
        self._inputs, self._losses = inputs, losses
        floor = np.quantile(losses, 0.25) if len(losses) else 0
        self._variances = errors**2 + (share * (losses - floor - errors).clip(0)) ** 2 + 1e-10
        reaches = np.linalg.norm(probes, axis=0)
        scales = np.divide(1, reaches, out=np.zeros_like(reaches), where=reaches > 0)
        self._spreads = np.maximum(_SPREAD * np.append(1, scales), _DROPPED)
        # A new term is first taken to grow with one parameter, or along one probe.
        slopes = np.vstack([np.diag(scales), np.linalg.pinv(probes).T])
        self._guesses = np.array(
            [
                size * np.append(value, slope)
                for slope in slopes
                for size in (0.1, 0.25)
                for value in (-0.5, -0.1, 0.1, 0.5)
            ]
        )

    def terms(self) -> tuple[Residuals, Array | None]:
        """As many terms as the points prove, and the slopes of one more if they hint at it."""
        count, size = self._inputs.shape
        none = LossModel.constant(np.zeros(size - 1)).terms
        if count < 4:
            return none, None
        best = self._refine(none.means, none.means)
        while len(best.spreads) < _MOST_TERMS and best.cost > _SUSPECTED + 0.7 * count:
            spreads = np.vstack([best.spreads, self._spreads])
            starts = [np.vstack([best.terms.means, guess]) for guess in self._guesses]
            starts.sort(key=lambda start: self._linearised(start, spreads)[0])
            trial = min((self._refine(start, spreads) for start in starts[:3]), key=lambda trial: trial.cost)
            if best.cost - trial.cost < _SUSPECTED:
                break
            trial = self._prune(trial)
            if (gain := best.cost - trial.cost - np.sum(trial.spreads[-1] > _DROPPED)) < _PROVEN:
                return best.terms, trial.terms.means[-1, 1:] if gain > _SUSPECTED else None
            best = trial
        return best.terms, None

    def _prune(self, trial: _Trial) -> _Trial:
        """Drop the newest term's slopes that do not stand out, one at a time. Most parameters cause no loss."""
        while len(kept := 1 + np.flatnonzero(trial.spreads[-1, 1:] > _DROPPED)) > 1:
            scores = trial.terms.means[-1, kept] ** 2 / trial.terms.covariances[-1].diagonal()[kept]
            weakest = kept[np.argsort(scores, kind="stable")[:2]]
            simpler = min((self._without(trial, entry) for entry in weakest), key=lambda trial: trial.cost)
            if simpler.cost > trial.cost + _STANDS_OUT:
                break
            trial = simpler
        return trial

    def _without(self, trial: _Trial, entry: int) -> _Trial:
        """Refit with one slope of the newest term at 0. Slopes that are correlated with it take over its part."""
        terms, spreads, shared = trial.terms.means.copy(), trial.spreads.copy(), trial.terms.covariances[-1, entry]
        terms[-1] -= shared * terms[-1, entry] / shared[entry]
        spreads[-1, entry] = _DROPPED
        return self._refine(terms, spreads)

    def _refine(self, terms: Array, spreads: Array) -> _Trial:
        """Levenberg–Marquardt steps."""
        cost, gradient, curvature = self._linearised(terms, spreads)
        damping = 0.03
        for _ in range(20 if len(terms) else 0):
            step = np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), -gradient).reshape(terms.shape)
            if (trial := self._linearised(terms + step, spreads))[0] < cost:
                gain, terms, damping = cost - trial[0], terms + step, damping / 4
                cost, gradient, curvature = trial
                if gain < 0.02:
                    break
            else:
                damping *= 8
        blocks = np.linalg.inv(curvature).reshape(terms.shape * 2)
        return _Trial(cost, Residuals(terms, np.einsum("iaib->iab", blocks)), spreads)

    def _linearised(self, terms: Array, spreads: Array) -> tuple[float, Array, Array]:
        """χ² with the prior and the best constant, half its gradient, and half its curvature."""
        amplitudes = self._inputs @ terms.T
        damped = 1 + _SATURATION * amplitudes**2
        slopes = ((2 * amplitudes / damped**2)[:, :, None] * self._inputs[:, None]).reshape(len(amplitudes), -1)
        table = np.column_stack([np.sum(amplitudes**2 / damped, axis=1) - self._losses, slopes])
        weights = 1 / self._variances
        for _ in range(3):  # Student's t, by reweighting
            mean = weights @ table / weights.sum()
            if -mean[0] <= _LEAST_CONSTANT:  # the best constant is held at its bound, and follows no slope
                mean[0], mean[1:] = -_LEAST_CONSTANT, 0
            centred = table - mean
            squares = centred[:, 0] ** 2 / self._variances
            weights = (_FREEDOM + 1) / (_FREEDOM + squares) / self._variances
        normal, precisions = centred.T @ (centred * weights[:, None]), spreads.ravel() ** -2.0
        cost = (_FREEDOM + 1) * np.log1p(squares / _FREEDOM).sum() + precisions @ terms.ravel() ** 2
        return cost, normal[0, 1:] + precisions * terms.ravel(), normal[1:, 1:] + np.diag(precisions)
