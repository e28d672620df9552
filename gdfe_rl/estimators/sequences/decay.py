"""The two fits of a benchmark with random sequences, for a batch of gates at once."""

import numpy as np

from gdfe_rl.arrays import Array

# Where little signal is left, a free amplitude would fit noise with any decay, and the reward would lose its slope.
AMPLITUDES = (0.5, 1.5)


def fit_slope(expected: Array, measured: Array) -> Array:
    """The least-squares slope through the origin of points [gate, sequence], and its variance: [2, gate].

    The variance comes from the residuals, so it holds both shot noise and the spread between sequences.
    """
    total = np.sum(expected**2, axis=1, keepdims=True)
    slope = np.sum(expected * measured, axis=1, keepdims=True) / total
    leverage = expected**2 / total  # a point pulls the line towards itself, which hides this share of its variance
    variance = np.sum(leverage / (1 - leverage) * (measured - slope * expected) ** 2 / total, axis=1)
    return np.array([slope[:, 0], variance])


def fit_decay(depths: Array, signals: Array, variances: Array) -> tuple[Array, Array]:
    """p of the least-squares A·pᵐ through signals [gate, depth], and its standard error. It may exceed 1."""
    # A grid in u, with p = 1 − sinh(u) / (the greatest depth), is finest near 1, where the curve moves fastest.
    deepest, gates = depths.max(), np.arange(len(signals))
    low, high = -1.0, np.arcsinh(deepest)
    grid = np.tile(np.linspace(low, high, 33), (len(signals), 1))
    for _ in range(7):
        decays = np.maximum(1 - np.sinh(grid) / deepest, 1e-6)
        curves = decays[..., None] ** depths
        norms, overlaps = np.sum(curves**2, axis=2), (curves @ signals[..., None])[..., 0]
        amplitudes = np.clip(overlaps / (norms + 1e-300), *AMPLITUDES)
        best = gates, np.argmin(amplitudes * (amplitudes * norms - 2 * overlaps), axis=1)
        step = np.diff(grid).max(axis=1, keepdims=True)
        grid = np.clip(grid[best][:, None] + step * np.linspace(-1, 1, 17), low, high)

    # Only the part of ∂/∂p that a change of the amplitude cannot mimic tells p.
    curve, decay = curves[best], decays[best]
    slope = amplitudes[best][:, None] * depths * curve / decay[:, None]
    slope -= curve * (np.sum(slope * curve, axis=1) / (norms[best] + 1e-300))[:, None]
    spread, steepness = np.sqrt(np.sum(slope**2 * variances, axis=1)), np.sum(slope**2, axis=1)
    return decay, np.divide(spread, steepness, out=np.ones_like(spread), where=spread < steepness)
