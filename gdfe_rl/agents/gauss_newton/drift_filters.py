"""Where the best policy is: Kalman filters that differ in how fast they expect it to drift."""

import numpy as np

from gdfe_rl.agents.gauss_newton.shrinkage import Shrinkage
from gdfe_rl.arrays import Array

# The variance that an update adds to the drift's velocity, over the variance of one batch's measurement.
# A filter remembers about rate^(−1/4) updates. The first expects no drift, and forgets nothing.
_RATES = np.array([0, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1])
_PRIOR_LOG_WEIGHTS = np.where(_RATES > 0, -4.0, 0)
# No filter falls further behind the best than this, in log-likelihood, so that each can take over again.
_LOG_WEIGHT_RANGE = 12.0


class FilterBank:
    """Each filter's state is the policy's weights, [feature and parameter], and then the velocity of its constant."""

    def __init__(self, start: Array, degrees: Array, gains: Array) -> None:
        self._shape, self._size, self._count = start.shape, start.shape[1], start.size
        self._means = np.tile(np.append(start, np.zeros(self._size)), (len(_RATES), 1))
        variances = np.append(np.outer(0.5**degrees, 1 / gains**2), np.zeros(self._size))
        self._covariances = np.tile(np.diag(variances), (len(_RATES), 1, 1))
        self._log_weights = _PRIOR_LOG_WEIGHTS.copy()
        self._shrink = Shrinkage(degrees, self._size)

    def observe(self, weights: Array, information: Array, gradient: Array) -> None:
        """Take in a batch whose log-likelihood at `weights` + x is gradient·x − ½ xᵀ information x."""
        count = self._count
        offsets = self._means[:, :count] - weights.ravel()
        slopes = gradient - offsets @ information
        growth = np.eye(count) + self._covariances[:, :count, :count] @ information
        gain = np.linalg.solve(growth, self._covariances[:, :count]).mT
        moves = np.vecdot(gain, slopes[:, None])
        self._means += moves
        covariances = self._covariances - gain @ (information @ self._covariances[:, :count])
        self._covariances = (covariances + covariances.mT) / 2
        fit = np.vecdot(offsets, gradient + slopes) + np.vecdot(slopes, moves[:, :count])
        self._log_weights += (fit - np.linalg.slogdet(growth)[1]) / 2
        self._log_weights = np.maximum(self._log_weights - self._log_weights.max(), -_LOG_WEIGHT_RANGE)

    def advance(self, process_noise: Array, variances: Array) -> None:
        """Move on by one update.

        Args:
            process_noise: A variance to add to each weight, [feature, parameter].
            variances: How well one batch would measure each parameter by itself.
        """
        size, count, covariances = self._size, self._count, self._covariances
        self._means[:, :size] += self._means[:, count:]
        covariances[:, :size] += covariances[:, count:]
        covariances[:, :, :size] += covariances[:, :, count:]
        diagonals = np.einsum("fii->fi", covariances)
        diagonals[:, :count] += process_noise.ravel()
        diagonals[:, count:] += np.outer(_RATES, variances)

    def shift(self, change: Array, variances: Array) -> None:
        """Move the weights [feature, parameter], and add a variance for each parameter to every one of them."""
        self._means[:, : self._count] += change.ravel()
        np.einsum("fii->fi", self._covariances)[:, : self._count] += np.tile(variances, len(change))

    def estimate(self, gains: Array) -> tuple[Array, Array]:
        """The weights [feature, parameter], over all filters by their likelihood; and their covariance."""
        shares = np.exp(self._log_weights) / np.exp(self._log_weights).sum()
        mean = shares @ self._means[:, : self._count]
        covariance = np.tensordot(shares, self._covariances[:, : self._count, : self._count], 1)
        weights, covariance = self._shrink(mean[:, None], covariance, 1 / gains)
        return weights.reshape(self._shape), covariance
