"""Gauss–Newton steps from one start: probe around the policy, update the Jacobian, and move to where y is least."""

import numpy as np

from gdfe_rl.agents.gauss_newton.filters import FilterBank
from gdfe_rl.agents.gauss_newton.jacobian import Jacobian, pairs
from gdfe_rl.agents.gauss_newton.probes import Batch, Prober
from gdfe_rl.agents.polynomial import Features, PolynomialPolicy
from gdfe_rl.arrays import Array

# In radians: the longest step, and the widest probe.
_LONGEST_STEP, _WIDEST_PROBE = 1.0, 0.6
# A step is expected to miss by this fraction of its length, since the slopes are not exact.
_MISS = 0.25
# Probes reach this many times the root of the policy's error. A bend in y biases them by the square of their reach,
# so that bias stays a small part of the error.
_REACH = 0.7
_CAUTION = 0.5
_STRIDE = 0.8
_STRIDES = 5
_NEAR = 0.55
_VAGUE = 0.3
_POW = 1
_VM = 1
# In radians: by how much the two ends of a range may differ, when they seemed the same.
_JUMP = 0.1


class Tracker:
    """One climb, which goes on to refine the policy and to follow drift.

    Attributes:
        aim: The weights [feature, parameter] that would be best if the box had no edges.
        weights: The policy's.
        errors: The standard errors of the constant in `aim`.
        fidelity: The last batch's mean entanglement fidelity, less what its probes cost.
        left: The mean |y|² of the policy in the last batch, less shot noise.
    """

    def __init__(self, prober: Prober, features: Features, start: Array, width: float) -> None:
        self._prober, self._features = prober, features
        self.aim = self.weights = start
        self.jacobian = Jacobian(features.degrees, prober.size)
        self._filters: FilterBank | None = None
        self._strides = 0
        self._widths = np.full(prober.size, width)
        self.fidelity, self.left, self.errors = -np.inf, np.inf, np.ones(prober.size)

    @property
    def policy(self) -> PolynomialPolicy:
        return self._features.policy(self.weights)

    def step(self) -> None:
        """Spend one batch. Far from the target the vector misleads, so the first steps may follow the reward."""
        features, offsets, batch, variance = self._probe()
        if self._filters is None and self.fidelity < _NEAR and self._strides < _STRIDES:
            self._ascend(features, offsets, batch)
        else:
            self._solve(features, batch, variance)

    def _ascend(self, features: Array, offsets: Array, batch: Batch) -> None:
        self._strides += 1
        gains = self.jacobian.gains
        uphill = features.T @ ((batch.fidelities - batch.fidelities.mean())[:, None] * offsets)
        uphill /= np.mean(offsets**2, axis=0) * gains
        self.aim = self.aim + _STRIDE * uphill / (np.linalg.norm(uphill) + 1e-12) / gains
        self.aim[0] = self.aim[0].clip(-1, 1)
        self.weights = self.aim
        self.jacobian.forget(2 * _STRIDE)
        self._set_reach(_WIDEST_PROBE)

    def _solve(self, features: Array, batch: Batch, variance: float) -> None:
        slopes, doubt = self.jacobian.at(features)
        residuals = batch.residuals - np.einsum("bp,bpe->be", batch.actions - features @ self.aim, slopes)
        pull = -(features.T @ np.vecdot(slopes, residuals[:, None])).ravel()
        curvature = _summed(features, slopes @ slopes.mT)
        information = curvature + _CAUTION * _summed(features, doubt)
        self._filters = self._filters or FilterBank(self.aim, self._features.degrees, self.jacobian.gains)
        self._filters.observe(self.aim, information / variance, pull / variance)
        vagueness = np.mean(doubt.diagonal(axis1=1, axis2=2) / self.jacobian.gains**2)
        self._move(self._filters, curvature / len(features), variance / len(features), vagueness)

    def jump(self, axis: int, distance: float) -> None:
        """Go on from an action that gives the same gate, or nearly."""
        assert self._filters is not None
        self._filters.shift(axis, distance, _JUMP / self.jacobian.gains[axis])
        self.aim = self.aim.copy()
        self.aim[0, axis] += distance
        self.weights = self.weights.copy()
        self.weights[0, axis] = np.clip(self.aim[0, axis], -1, 1)

    def _probe(self) -> tuple[Array, Array, Batch, float]:
        """Play a batch and learn from its slopes. Returns its features, its offsets, itself and the variance of y."""
        features = self._features(self._prober.contexts)
        pivots, offsets = self._prober.mirrored(features @ self.weights, self._widths)
        batch = self._prober.play(pivots + offsets)
        # What mirrored probes have in common is free of the slopes, so its spread is all that the model misses.
        variance = max(batch.noise, np.add(*np.split(batch.residuals, 2)).var(axis=0, ddof=1).mean() / 2)
        self.jacobian.update(features, offsets, batch.residuals, variance)
        probed = np.einsum("bp,bpe->be", offsets, self.jacobian.at(features)[0])
        self.fidelity = batch.fidelities.mean() * (1 + np.sum(probed**2, axis=1).mean() / 4)
        self.left = np.sum((batch.residuals - probed) ** 2 - batch.noise, axis=1).mean()
        return features, offsets, batch, variance

    def _move(self, filters: FilterBank, metric: Array, variance: float, vagueness: float) -> None:
        gains = self.jacobian.gains
        aim, covariance = filters.estimate(gains)
        self.errors = np.sqrt(covariance.diagonal()[: len(gains)])
        step = (aim - self.aim).ravel()
        length = np.sqrt(abs(step @ metric @ step))
        self.aim = self.aim + (aim - self.aim) / max(length / _LONGEST_STEP, 1)
        weights = _into_box(self.aim, covariance)
        moved = np.sum(((weights - self.weights) * gains) ** 2, axis=1)
        self.weights = weights
        self.jacobian.forget(np.sqrt(moved.sum()))
        miss = min(_MISS**2 + _VM * vagueness, 1)
        filters.advance(np.outer(miss * moved / len(gains), 1 / gains**2), variance / gains**2)
        error = np.sqrt(np.sum(metric * covariance) + miss * length**2)
        self._set_reach(max(_REACH * np.sqrt(error), _WIDEST_PROBE * (vagueness / _VAGUE) ** _POW))

    def _set_reach(self, radians: float) -> None:
        gains = self.jacobian.gains
        self._widths = min(radians, _WIDEST_PROBE) / (np.sqrt(len(gains)) * gains)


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
