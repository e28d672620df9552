"""Gauss–Newton steps from one start: probe around the policy, update the Jacobian, and move to where y is least.

y is the error vector, rescaled as `StepResult` says.
"""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.gauss_newton.drift_filters import FilterBank
from gdfe_rl.agents.gauss_newton.jacobian import Jacobian, pairs
from gdfe_rl.agents.gauss_newton.probes import Prober, StepResult
from gdfe_rl.agents.gauss_newton.reward_watch import RewardWatch, Visit
from gdfe_rl.agents.mirrored import fit_in_box
from gdfe_rl.agents.polynomial import Features, PolynomialPolicy
from gdfe_rl.arrays import Array

# Below this entanglement fidelity, the first few steps follow the reward's slope.
_NEAR, _ASCENT_STEPS = 0.55, 5
# In radians: the length of those steps, of the longest other step, and of the widest probe.
_ASCENT_STEP, _LONGEST_STEP, _WIDEST_PROBE = 0.8, 1.0, 0.6
# A step is expected to miss by this fraction of its length, even where the slopes are well measured.
_MISS = 0.25
# Probes reach this many times the square root of the policy's likely distance from the optimum. A bend in y biases
# them by the square of their reach, so that bias stays a small part of the distance.
_REACH = 0.7
# They stay at their widest while the slopes' relative variance is above this.
_UNCERTAIN_SLOPES = 0.1
# The weight of the slopes' covariance in the curvature. The less certain they are, the shorter is a step.
_DAMPING = 0.5


class Probes(NamedTuple):
    """A batch, with the features of its contexts, its offsets from the policy, and the variance of an entry of y."""

    batch: StepResult
    features: Array
    offsets: Array
    variance: float


class Climb:
    """One climb, which goes on to refine the policy and to follow drift.

    Attributes:
        weights: The policy's, [feature, parameter].
        optimum: Those that would be best if the box had no edges.
        std_errors: Those of the constant term of `optimum`.
        fidelity: The last batch's mean entanglement fidelity, corrected for what its probes lost.
        residual_squared: The mean |y|² of the policy in that batch, less shot noise.
    """

    def __init__(self, prober: Prober, features: Features, start: Array, width: float) -> None:
        self.prober, self.features = prober, features
        self.optimum = self.weights = start
        self.jacobian = Jacobian(features.degrees, prober.size)
        self.fidelity, self.residual_squared, self.std_errors = -np.inf, np.inf, np.ones(prober.size)
        self._filters: FilterBank | None = None
        self.watch, self._path = RewardWatch(), np.zeros(prober.size)
        self._widths, self._ascents = np.full(prober.size, width), 0

    @property
    def policy(self) -> PolynomialPolicy:
        return self.features.policy(self.weights)

    def step(self) -> None:
        """Spend one batch. Far from the target the vector misleads, so the first steps may follow the reward."""
        probes = self.probe(self.prober.directions() * self._widths)
        slopes, slope_covariance = self.jacobian.at(probes.features)
        batch, probed = probes.batch, np.einsum("bp,bpe->be", probes.offsets, slopes)
        self.fidelity = batch.fidelities.mean() * (1 + np.sum(probed**2, axis=1).mean() / 4)
        self.residual_squared = np.sum((batch.residuals - probed) ** 2 - batch.noise, axis=1).mean()
        if self._filters is None and self.fidelity < _NEAR and self._ascents < _ASCENT_STEPS:
            self._ascend(probes)
        elif (earlier := self._retreat(batch)) is not None:
            self.jacobian.forget(float(np.linalg.norm((earlier - self.weights) * self.jacobian.gains)))
            self.optimum = self.weights = earlier
            self._filters = FilterBank(earlier, self.features.degrees, self.jacobian.gains)
        else:
            self._solve(probes, slopes, slope_covariance)

    def probe(self, offsets: Array) -> Probes:
        """Play the policy plus mirrored offsets, as far as the box allows, and learn the slopes from them."""
        features = self.features(self.prober.contexts)
        pivots, offsets = fit_in_box(features @ self.weights, offsets)
        batch = self.prober.play(pivots + offsets)
        # The slopes cancel in the sum of a mirrored pair, so the spread of those sums is noise, or a bend in y.
        variance = max(batch.noise, np.add(*np.split(batch.residuals, 2)).var(axis=0, ddof=1).mean() / 2)
        self.jacobian.update(features, offsets, batch.residuals, variance)
        return Probes(batch, features, offsets, variance)

    def shift(self, change: Array, std_error: float) -> None:
        """Add `change` to the weights, which should leave y as it is, give or take `std_error` radians."""
        self.optimum = self.optimum + change
        self.weights = self.weights + change
        if self._filters:
            self._filters.shift(change, std_error**2 / change.size / self.jacobian.gains**2)
        if len(change) == 1:
            self.weights = self.weights.clip(-1, 1)

    def widths(self, radians: float) -> Array:
        """How far each parameter moves in a probe that reaches this far in all."""
        return radians / (np.sqrt(self.prober.size) * self.jacobian.gains)

    def _retreat(self, batch: StepResult) -> Array | None:
        """The weights to go back to, if the reward has fallen on the way to a bound."""
        if self.prober.revision < 2:
            return None
        measured = batch.fidelities.mean()
        visit = Visit(self.weights, self._path, measured, self.fidelity - measured, batch.mean_variance)
        return self.watch.add(visit)

    def _ascend(self, probes: Probes) -> None:
        gains, fidelities = self.jacobian.gains, probes.batch.fidelities
        uphill = probes.features.T @ ((fidelities - fidelities.mean())[:, None] * probes.offsets)
        uphill /= np.mean(probes.offsets**2, axis=0) * gains
        self.optimum = self.weights = self.optimum + _ASCENT_STEP * uphill / (np.linalg.norm(uphill) + 1e-12) / gains
        self.optimum[0] = self.optimum[0].clip(-1, 1)
        self.jacobian.forget(2 * _ASCENT_STEP)
        self._widths, self._ascents = self.widths(_WIDEST_PROBE), self._ascents + 1

    def _solve(self, probes: Probes, slopes: Array, slope_covariance: Array) -> None:
        (batch, features, _, variance), gains = probes, self.jacobian.gains
        at_optimum = batch.residuals - np.einsum("bp,bpe->be", batch.actions - features @ self.optimum, slopes)
        gradient = -(features.T @ np.vecdot(slopes, at_optimum[:, None])).ravel()
        curvature = _summed(features, slopes @ slopes.mT)
        damped = curvature + _DAMPING * _summed(features, slope_covariance)
        self._filters = filters = self._filters or FilterBank(self.optimum, self.features.degrees, gains)
        filters.observe(self.optimum, damped / variance, gradient / variance)
        estimate, covariance = filters.estimate(gains)
        if self.watch.held:
            estimate = _hold(estimate, covariance, self.optimum, list(self.watch.held))

        metric, step = curvature / len(features), estimate - self.optimum
        length = np.sqrt(abs(step.ravel() @ metric @ step.ravel()))
        self.optimum, before = self.optimum + step / max(length / _LONGEST_STEP, 1), self.weights
        self.weights = _into_box(self.optimum, covariance)
        self._path = self._path + (self.weights - before)[0]
        self.std_errors = np.sqrt(covariance.diagonal()[: len(gains)])

        # What was learned before the move counts for less, the longer the move and the less certain the slopes.
        moved = np.sum(((self.weights - before) * gains) ** 2, axis=1)
        relative_variance = np.mean(slope_covariance.diagonal(axis1=1, axis2=2) / gains**2)
        miss = min(_MISS**2 + relative_variance, 1)
        self.jacobian.forget(np.sqrt(moved.sum()))
        filters.advance(np.outer(miss * moved / len(gains), 1 / gains**2), variance / len(features) / gains**2)
        distance = np.sqrt(abs(np.sum(metric * covariance)) + miss * length**2)
        reach = _WIDEST_PROBE * relative_variance / _UNCERTAIN_SLOPES
        self._widths = self.widths(np.clip(reach, _REACH * np.sqrt(distance), _WIDEST_PROBE))


def _summed(features: Array, matrices: Array) -> Array:
    """Σ (φ φᵀ) ⊗ M over the batch: a square matrix with a row for each feature and parameter."""
    count, size = features.shape[1], matrices.shape[1]
    total = pairs(features).T @ matrices.reshape(len(features), -1)
    return total.reshape(count, count, size, size).transpose(0, 2, 1, 3).reshape(count * size, -1)


def _hold(estimate: Array, covariance: Array, present: Array, parameters: list[int]) -> Array:
    """The likeliest weights among those that leave some parameters as they are at present."""
    held = np.arange(estimate.size).reshape(estimate.shape)[:, parameters].ravel()
    moves = np.linalg.lstsq(covariance[np.ix_(held, held)], (present - estimate).ravel()[held])[0]
    return estimate + (covariance[:, held] @ moves).reshape(estimate.shape)


def _into_box(weights: Array, covariance: Array) -> Array:
    """The likeliest action inside the box, in which free parameters make up for those at an edge.

    A policy that depends on the context is clipped when it is played.
    """
    if len(weights) > 1 or np.abs(weights).max() <= 1:
        return weights
    from scipy.optimize import lsq_linear

    values, vectors = np.linalg.eigh(covariance)
    root = vectors.T / np.sqrt(np.maximum(values / values.max(), 1e-12))[:, None]
    return lsq_linear(root, root @ weights[0], (-1, 1), method="bvls").x.clip(-1, 1)[None]
