"""How the error vector moves with the action, learned from mirrored probes."""

import numpy as np

from gdfe_rl.agents.gauss_newton.shrinkage import Shrinkage
from gdfe_rl.arrays import Array

# In radians per unit of action: what is thought likely of an entry before the first probe.
_PRIOR_SLOPE = 3.0
# The variance of a coefficient is thought to fall by this factor with each degree of its feature.
_DECAY = 0.2
# The fraction by which slopes may change when the gate turns by one radian.
_BENDING = 0.5


class Jacobian:
    """A Bayesian regression of y on the probes' offsets, whose slopes J are polynomials of the context.

    Attributes:
        gains: The radians by which a unit of each parameter turns the gate, but at least 1 / √parameters.
    """

    def __init__(self, degrees: Array, size: int) -> None:
        self._decay = _DECAY**degrees
        self._covariance = np.diag(_PRIOR_SLOPE**2 * self._decay.repeat(size))
        self._weights = np.zeros((len(self._covariance), 1))  # [feature and parameter, entry], once y is seen
        self._shrink = Shrinkage(degrees, size)
        self.gains = np.ones(size)

    def update(self, features: Array, offsets: Array, residuals: Array, variance: float) -> None:
        rows = (features[:, :, None] * offsets[:, None, :]).reshape(len(offsets), -1)
        rows = rows - rows.mean(axis=0)  # each batch has an intercept of its own
        self._covariance = np.linalg.inv(np.linalg.inv(self._covariance) + rows.T @ rows / variance)
        self._weights = self._weights + self._covariance @ (rows.T @ (residuals - rows @ self._weights)) / variance
        self._slopes, self._slope_covariance = self._shrink(self._weights, self._covariance, self.gains)
        squares = np.sum(self._slopes**2, axis=1).reshape(len(self._decay), -1).sum(axis=0)
        self.gains = np.sqrt(np.maximum(squares, 1 / len(squares)))

    def forget(self, distance: float) -> None:
        """Trust the slopes less, because the policy has moved by this many radians."""
        variances = np.outer(self._decay, (_BENDING * distance * self.gains) ** 2 / self._weights.shape[1])
        self._covariance = self._covariance + np.diag(variances.ravel())

    def at(self, features: Array) -> tuple[Array, Array]:
        """In each context Jᵀ, [parameter, entry], and the covariance of its columns, summed over the entries."""
        count, size = len(self._decay), len(self.gains)
        slopes = (features @ self._slopes.reshape(count, -1)).reshape(len(features), size, -1)
        blocks = self._slope_covariance.reshape(count, size, count, size).transpose(0, 2, 1, 3).reshape(count**2, -1)
        return slopes, (pairs(features) @ blocks).reshape(-1, size, size) * slopes.shape[-1]


def pairs(features: Array) -> Array:
    """The products of any two features: shape (contexts, features²)."""
    return (features[:, :, None] * features[:, None, :]).reshape(len(features), -1)
