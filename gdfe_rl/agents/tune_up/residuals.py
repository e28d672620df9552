"""The infidelity as a sum of squares of uncertain residuals, and the step that lowers it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array

# Keeps a step finite along a direction that does nothing.
_RIDGE = 1e-7
_STEPS, _HALVINGS = 12, 5


class Residuals(NamedTuple):
    """Gaussian beliefs about residuals at one action. Entry 0 is the value, and the others are its slopes.

    Attributes:
        means: [residual, 1 + parameters].
        covariances: [residual, 1 + parameters, 1 + parameters].
    """

    means: Array
    covariances: Array

    def __or__(self, other: "Residuals") -> "Residuals":
        return Residuals(*map(np.concatenate, zip(self, other, strict=True)))

    def scaled(self, factors: Array) -> "Residuals":
        return Residuals(self.means * factors[:, None], self.covariances * factors[:, None, None] ** 2)

    def form(self, caution: float = 1) -> Array:
        """M, such that (1, δ)ᵀ M (1, δ) is the expected sum of squares after a step δ. Variances count by `caution`."""
        return self.means.T @ self.means + caution * self.covariances.sum(axis=0)

    def optimum_covariances(self) -> tuple[Array, Array]:
        """Of the action with the least sum of squares, [residual, parameter, parameter]: from values, and slopes."""
        inverse = np.linalg.inv(_hessian(self.form()))
        pulls = self.means[:, 1:] @ inverse
        from_values = self.covariances[:, :1, :1] * pulls[:, :, None] * pulls[:, None, :]
        return from_values, self.means[:, :1, None] ** 2 * (inverse @ self.covariances[:, 1:, 1:] @ inverse)

    def action_errors(self) -> Array:
        """Standard errors of that action. Where the slopes are no greater than their noise, it may lie anywhere."""
        unknown = np.linalg.solve(_hessian(self.form()), _hessian(np.sum(self.covariances, axis=0)))
        anywhere = np.sum((unknown @ unknown) ** 2, axis=1) / 3  # a uniform action has the variance 1/3
        return np.sqrt(np.sum(self.optimum_covariances(), axis=(0, 1)).diagonal() + anywhere).clip(max=1)


def best_step(form: Array, low: Array, high: Array) -> Array:
    """The δ between `low` and `high` with the least (1, δ)ᵀ M (1, δ)."""
    from scipy.optimize import lsq_linear  # SciPy takes a while to load

    root = np.linalg.cholesky(_hessian(form))
    return lsq_linear(root.T, -np.linalg.solve(root, form[0, 1:]), (low, high), method="bvls").x


def descend(form_at: Callable[[Array], Array], action: Array, low: Array, high: Array) -> Array:
    """Gauss–Newton steps from `action` to a minimum of `form_at(action)[0, 0]` in the box."""
    form = form_at(action)
    for _ in range(_STEPS):
        step = best_step(form, low - action, high - action)
        for _ in range(_HALVINGS):
            if (trial := form_at(action + step))[0, 0] < form[0, 0]:
                break
            step = step / 3
        else:
            break
        action, gain, form = action + step, form[0, 0] - trial[0, 0], trial
        if gain < 1e-8 + 1e-5 * form[0, 0]:
            break
    return action


def _hessian(form: Array) -> Array:
    return form[1:, 1:] + _RIDGE * np.eye(len(form) - 1)
