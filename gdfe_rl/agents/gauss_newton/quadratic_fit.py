"""A running quadratic fit of the loss 1 − F_e around the policy, from the rewards of mirrored probes."""

import numpy as np

from gdfe_rl.agents.gauss_newton.climb import Probes
from gdfe_rl.arrays import Array

# Along a stiff axis, probes are narrowed until they lose about this fraction of a reward's standard error.
_PROBE_LOSS = 0.3
# In a step, no axis counts as softer than this fraction of the stiffest.
_SOFTEST = 0.01
# Rewards that are all 1 claim a standard error of 0, which would narrow the probes to nothing.
# One below this is ignored.
_LEAST_STD_ERROR = 1e-7


class QuadraticFit:
    """The loss as g·x + ½ xᵀ H x. The slope g is measured afresh by each batch, and the curvature H accumulates.

    Attributes:
        is_significant: Whether a slope or a curvature has ever stood out from the noise.
    """

    def __init__(self, size: int, revision: int) -> None:
        self._least_std_error = _LEAST_STD_ERROR if revision > 1 else 0
        self._curvature = np.zeros((size, size))  # in units of the action
        self._slope_sum: Array | float = 0.0
        self._rounds, self._probes, self._noise, self._std_error, self.is_significant = 0, 0.0, 0.0, 1.0, False

    def axes(self, widths: Array) -> Array:
        """[axis, parameter]: the principal axes of H, each as long as a probe should go along it."""
        values, vectors = np.linalg.eigh(self._curvature * np.outer(widths, widths))
        lengths = 1 / np.sqrt(1 + np.maximum(values - self._noise, 0) / (_PROBE_LOSS * self._std_error))
        return lengths[:, None] * vectors.T * widths

    def newton_step(self, probes: Probes, axes: Array) -> Array:
        """Learn from probes along `axes`. Returns the damped Newton step −H⁻¹ g, [feature, parameter].

        In units of the axes, the offsets u have unit covariance. So the mean of loss · u is g, and that of
        loss · u uᵀ is what H still misses: no system has to be solved, however few the probes.
        """
        inverse, (count, size) = np.linalg.inv(axes), probes.offsets.shape
        features, offsets, curvature = probes.features, probes.offsets @ inverse, axes @ self._curvature @ axes.T
        losses = -probes.batch.fidelities - np.vecdot(offsets @ curvature, offsets) / 2
        losses -= features @ np.linalg.lstsq(features, losses)[0]
        slopes = features.T @ (losses[:, None] * offsets) / count

        self._rounds, self._probes = self._rounds + 1, self._probes + count
        if probes.batch.std_error > self._least_std_error:
            self._std_error = probes.batch.std_error
        weight = self._probes + size**2  # H has about size² / 2 entries, and a mirrored pair tells one number
        curvature += (offsets.T * losses) @ offsets / weight
        self._curvature, self._slope_sum = inverse @ curvature @ inverse.T, self._slope_sum + slopes @ inverse.T

        # Noise alone gives H eigenvalues up to `_noise`, by Wigner's semicircle law, and gives `evidence` a χ² law.
        spread = np.add(*np.split(losses, 2)).std() / np.sqrt(2)
        self._noise = 2 * spread * np.sqrt(2 * size * self._probes) / weight
        values, vectors = np.linalg.eigh(curvature)
        evidence = np.sum((self._slope_sum @ axes.T) ** 2) * count / self._rounds
        chance = (slopes.size + 3 * np.sqrt(2 * slopes.size)) * spread**2
        self.is_significant |= bool(values[-1] > 1.3 * self._noise or evidence > chance)

        stiffness = (np.maximum(values, 0) + self._noise + _SOFTEST * abs(values[-1])) * weight / self._probes
        return -(slopes @ vectors / (stiffness + 1e-15)) @ vectors.T @ axes

    def forget(self, distance: float) -> None:
        """The policy moved by this many radians, so the earlier probes count for less."""
        self._probes /= 1 + distance**2
