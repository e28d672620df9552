"""Keeping the noise of polynomials that a task does not need out of a fit."""

import numpy as np

from gdfe_rl.arrays import Array

# In radians: the least spread that is allowed to the weights of one degree, so that it can grow again.
_LEAST_SPREAD = 1e-5


class Shrinkage:
    """A prior that pulls each degree's weights towards 0. Its spreads are fitted too, by MacKay's rule."""

    def __init__(self, degrees: Array, size: int) -> None:
        self._degrees, self._features = degrees.repeat(size), len(degrees)
        self._spreads = np.ones(degrees.max() + 1)

    def __call__(self, weights: Array, covariance: Array, scales: Array) -> tuple[Array, Array]:
        """The weights [feature and parameter, column] and the covariance of a column, once the prior is applied.

        Each parameter's weights are expected to be in proportion to its entry of `scales`.
        """
        if self._features == 1:
            return weights, covariance
        scales = np.tile(scales, self._features)
        priors = (np.where(self._degrees > 0, self._spreads[self._degrees], 1e3) * scales) ** 2
        kept = priors[:, None] * np.linalg.inv(covariance + np.diag(priors))
        weights = kept @ weights
        squares = np.bincount(self._degrees, np.mean(weights**2, axis=1) / scales**2)
        self._spreads = np.sqrt(squares / np.bincount(self._degrees, kept.diagonal())).clip(_LEAST_SPREAD, 1)
        return weights, kept @ covariance
