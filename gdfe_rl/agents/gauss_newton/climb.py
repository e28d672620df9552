"""Gauss–Newton steps from one start: probe around the policy, update the Jacobian, and move to where y is least."""

from typing import NamedTuple

import numpy as np

from gdfe_rl.agents.gauss_newton.drift_filters import FilterBank
from gdfe_rl.agents.gauss_newton.jacobian import Jacobian, pairs
from gdfe_rl.agents.gauss_newton.probes import Batch, Prober, fit_in_box
from gdfe_rl.agents.polynomial import Features, PolynomialPolicy
from gdfe_rl.arrays import Array

# Below this entanglement fidelity, the first few steps follow the reward's slope.
_NEAR, _STRIDES = 0.55, 5
# In radians: the length of those steps, of the longest other step, and of the widest probe.
_STRIDE, _LONGEST_STEP, _WIDEST_PROBE = 0.8, 1.0, 0.6
# A step is expected to miss by this fraction of its length, even where the slopes are well measured.
_MISS = 0.25
# Probes reach this many times the root of the policy's error. A bend in y biases them by the square of their reach,
# so that bias stays a small part of the error.
_REACH = 0.7
# They stay at their widest while the slopes' relative variance is above this.
_VAGUE = 0.1
# How much the doubt about the slopes shortens a step.
_CAUTION = 0.5


class Probes(NamedTuple):
    """A batch, with the features of its contexts, its offsets from the policy, and the variance of an entry of y."""

    batch: Batch
    features: Array
    offsets: Array
    variance: float


class Tracker:
    """One climb, which goes on to refine the policy and to follow drift.

    Attributes:
        weights: The policy's, [feature, parameter].
        aim: Those that would be best if the box had no edges.
        errors: The standard errors of the constant in `aim`.
        fidelity: The last batch's mean entanglement fidelity, had it not been probing.
        left: The mean |y|² of the policy in that batch, less shot noise.
    """

    def __init__(self, prober: Prober, features: Features, start: Array, width: float) -> None:
        self.prober, self.features = prober, features
        self.aim = self.weights = start
        self.jacobian = Jacobian(features.degrees, prober.size)
        self.fidelity, self.left, self.errors = -np.inf, np.inf, np.ones(prober.size)
        self._filters: FilterBank | None = None
        self._widths, self._strides = np.full(prober.size, width), 0

    @property
    def policy(self) -> PolynomialPolicy:
        return self.features.policy(self.weights)

    def step(self) -> None:
        """Spend one batch. Far from the target the vector misleads, so the first steps may follow the reward."""
        probes = self.probe(self.prober.directions() * self._widths)
        slopes, doubt = self.jacobian.at(probes.features)
        batch, probed = probes.batch, np.einsum("bp,bpe->be", probes.offsets, slopes)
        self.fidelity = batch.fidelities.mean() * (1 + np.sum(probed**2, axis=1).mean() / 4)
        self.left = np.sum((batch.residuals - probed) ** 2 - batch.noise, axis=1).mean()
        if self._filters is None and self.fidelity < _NEAR and self._strides < _STRIDES:
            self._ascend(probes)
        else:
            self._solve(probes, slopes, doubt)

    def probe(self, offsets: Array) -> Probes:
        """Play the policy plus mirrored offsets, as far as the box allows, and learn the slopes from them."""
        features = self.features(self.prober.contexts)
        pivots, offsets = fit_in_box(features @ self.weights, offsets)
        batch = self.prober.play(pivots + offsets)
        # What mirrored probes have in common is free of the slopes, so its spread is all that the model misses.
        variance = max(batch.noise, np.add(*np.split(batch.residuals, 2)).var(axis=0, ddof=1).mean() / 2)
        self.jacobian.update(features, offsets, batch.residuals, variance)
        return Probes(batch, features, offsets, variance)

    def shift(self, change: Array, error: float) -> None:
        """Add `change` to the weights, which should leave y as it is, give or take `error` radians."""
        self.aim = self.aim + change
        self.weights = self.weights + change
        if self._filters:
            self._filters.shift(change, error**2 / change.size / self.jacobian.gains**2)
        if len(change) == 1:
            self.weights = self.weights.clip(-1, 1)

    def widths(self, radians: float) -> Array:
        """How far each parameter moves in a probe that reaches this far in all."""
        return radians / (np.sqrt(self.prober.size) * self.jacobian.gains)

    def _ascend(self, probes: Probes) -> None:
        gains, fidelities = self.jacobian.gains, probes.batch.fidelities
        uphill = probes.features.T @ ((fidelities - fidelities.mean())[:, None] * probes.offsets)
        uphill /= np.mean(probes.offsets**2, axis=0) * gains
        self.aim = self.weights = self.aim + _STRIDE * uphill / (np.linalg.norm(uphill) + 1e-12) / gains
        self.aim[0] = self.aim[0].clip(-1, 1)
        self.jacobian.forget(2 * _STRIDE)
        self._widths, self._strides = self.widths(_WIDEST_PROBE), self._strides + 1

    def _solve(self, probes: Probes, slopes: Array, doubt: Array) -> None:
        (batch, features, _, variance), gains = probes, self.jacobian.gains
        at_aim = batch.residuals - np.einsum("bp,bpe->be", batch.actions - features @ self.aim, slopes)
        pull = -(features.T @ np.vecdot(slopes, at_aim[:, None])).ravel()
        curvature = _summed(features, slopes @ slopes.mT)
        self._filters = filters = self._filters or FilterBank(self.aim, self.features.degrees, gains)
        filters.observe(self.aim, (curvature + _CAUTION * _summed(features, doubt)) / variance, pull / variance)
        aim, covariance = filters.estimate(gains)

        metric, step = curvature / len(features), aim - self.aim
        length = np.sqrt(abs(step.ravel() @ metric @ step.ravel()))
        self.aim, before = self.aim + step / max(length / _LONGEST_STEP, 1), self.weights
        self.weights, self.errors = _into_box(self.aim, covariance), np.sqrt(covariance.diagonal()[: len(gains)])

        # What was learned before the move counts for less, the longer the move and the vaguer the slopes.
        moved = np.sum(((self.weights - before) * gains) ** 2, axis=1)
        vagueness = np.mean(doubt.diagonal(axis1=1, axis2=2) / gains**2)
        miss = min(_MISS**2 + vagueness, 1)
        self.jacobian.forget(np.sqrt(moved.sum()))
        filters.advance(np.outer(miss * moved / len(gains), 1 / gains**2), variance / len(features) / gains**2)
        error = np.sqrt(abs(np.sum(metric * covariance)) + miss * length**2)
        self._widths = self.widths(np.clip(_WIDEST_PROBE * vagueness / _VAGUE, _REACH * np.sqrt(error), _WIDEST_PROBE))


def _summed(features: Array, matrices: Array) -> Array:
    """Σ (φ φᵀ) ⊗ M over the batch: a square matrix with a row for each feature and parameter."""
    count, size = features.shape[1], matrices.shape[1]
    total = pairs(features).T @ matrices.reshape(len(features), -1)
    return total.reshape(count, count, size, size).transpose(0, 2, 1, 3).reshape(count * size, -1)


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
