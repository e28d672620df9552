"""Regression of several smooth functions of the action, with their slopes."""

import numpy as np

from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array

_OFFSET_VARIANCE = 4.0
_ITERATIONS = 20
# The mean squared miss of a point, over its variance, from which it is an outlier.
_OUTLIER = 6


class GaussianProcess:
    """Each output is a constant, a linear function and a Matérn 5/2 process, so its kernel is

        c² + b² Σ s_k² x_k x'_k + a² (1 + r + r²/3) exp(−r)        r² = 5 Σ (x_k − x'_k)² / ℓ_k²

    The sizes a and b are an output's own. The slopes s and the lengths ℓ are a parameter's, for all outputs. All are
    fitted by their posterior density, with log-normal priors about the arguments `slopes`, `lengths` and `size`.

    Args:
        inputs: [point, parameter].
        outputs: [output, point].
        variances: Those of the outputs' noise.
    """

    def __init__(self, inputs: Array, outputs: Array, variances: Array, slopes: Array, lengths: Array, size: float):
        from scipy.optimize import minimize  # SciPy takes a while to load

        self._inputs, self._outputs, self._noise = inputs, outputs, variances[:, None] * np.eye(len(inputs))
        self._products, self._squares = inputs[:, None] * inputs, 5 * (inputs[:, None] - inputs) ** 2
        count, each = len(outputs), np.full(len(outputs), len(outputs) ** -0.5)
        self._prior = np.log(np.concatenate([size * each, each, slopes, lengths]))
        spreads = np.diag(np.repeat([1.2, 1.5, 0.8, 0.8], [count, count, len(slopes), len(slopes)]))
        spreads = np.column_stack([spreads, np.arange(len(spreads)) < count])  # the sizes a also vary together
        self._spreads = spreads
        origin = np.zeros(spreads.shape[1])
        limits = {"bounds": [(-3.5, 3.5)] * len(origin), "options": {"maxiter": _ITERATIONS, "ftol": 1e-4}}
        self._cost(origin)
        self._discount_outliers()
        self._cost(minimize(self._cost, origin, jac=True, **limits).x)
        self._discount_outliers()

    def at(self, point: Array) -> Residuals:
        """The posterior of each output's value and slopes."""
        offsets = (point - self._inputs) / self.lengths
        shape, falloff = _matern(5 * np.sum(offsets**2, axis=1))
        curved = np.column_stack([shape, -5 * falloff[:, None] * offsets / self.lengths])
        basis = np.vstack([point, np.eye(len(point))]) * self._slopes
        cross = self._curved * curved + self._linear * ((self._inputs * self._slopes) @ basis.T)
        prior = self._curved * np.diag([1, *(5 / 3 / self.lengths**2)]) + self._linear * (basis @ basis.T)
        cross[:, :, 0] += _OFFSET_VARIANCE
        prior[:, 0, 0] += _OFFSET_VARIANCE
        whitened = self._whitening @ cross
        return Residuals((self._weights[:, None] @ cross)[:, 0], prior - whitened.mT @ whitened)

    def _discount_outliers(self) -> None:
        """Widen the noise of each point that the others predict far worse than they claim to."""
        for _ in range(3):
            precisions = np.sum(self._whitening**2, axis=1)
            surprises = np.mean(self._weights**2 / precisions, axis=0)
            if surprises[worst := surprises.argmax()] < _OUTLIER:
                break
            self._noise[:, worst, worst] += (self._weights[:, worst] / precisions[:, worst]) ** 2 * 4
            self._cost(self._deviations)

    def _cost(self, deviations: Array) -> tuple[float, Array]:
        """Adopt the hyperparameters that lie these many spreads from their prior. Returns −log density, and slope."""
        self._deviations = deviations
        count, values = len(self._outputs), np.exp(self._prior + self._spreads @ deviations)
        self._curved, self._linear = values[: 2 * count].reshape(2, count, 1, 1) ** 2
        self._slopes, self.lengths = np.split(values[2 * count :], 2)
        shape, falloff = _matern(self._squares @ self.lengths**-2)
        linear = self._products @ self._slopes**2
        root = np.linalg.cholesky(_OFFSET_VARIANCE + self._curved * shape + self._linear * linear + self._noise)
        self._whitening = np.linalg.inv(root)
        inverse = self._whitening.mT @ self._whitening
        self._weights = (inverse @ self._outputs[:, :, None])[:, :, 0]
        cost = np.vdot(self._weights, self._outputs) / 2 + np.log(root.diagonal(axis1=1, axis2=2)).sum()
        # Twice the cost's derivative by each entry of each output's kernel.
        pull = inverse - self._weights[:, :, None] * self._weights[:, None]
        by_curved, by_linear = pull * self._curved, pull * self._linear
        gradient = np.concatenate(
            [
                np.tensordot(by_curved, shape),
                np.tensordot(by_linear, linear),
                np.tensordot(by_linear.sum(axis=0), self._products) * self._slopes**2,
                np.tensordot(by_curved.sum(axis=0) * falloff / 2, self._squares) / self.lengths**2,
            ]
        )
        return cost + deviations @ deviations / 2, gradient @ self._spreads + deviations


def _matern(squares: Array) -> tuple[Array, Array]:
    """The kernel k at the squared distances r², and −k'(r) / r."""
    distances = np.sqrt(squares)
    decay = np.exp(-distances)
    return (1 + distances + squares / 3) * decay, (1 + distances) / 3 * decay
