"""Estimators that run the same circuits every time, and give each outcome a weight."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings


class WeightedCounts:
    """F = offset + Σ over circuits of the mean weight of their outcomes.

    Args:
        settings: The fiducials.
        shots: [setting, eigenstate].
        weights: [setting, eigenstate, outcome].
        offset: The part of the average gate fidelity that needs no shots.
        expected: [setting, eigenstate], each circuit's mean weight on a good gate. A circuit with a single shot
            shows no spread of its own, so its squared distance from this value stands in, which errs upwards.
    """

    def __init__(self, settings: Settings, shots: Array, weights: Array, offset: float, expected: Array) -> None:
        self._settings, self._shots = settings, shots
        self._offset = offset + float(expected[shots > 0].sum())
        self._scores = (weights - expected[..., None]) / np.maximum(shots, 1)[..., None]
        # With scores that sum to S and squares that sum to Q, a circuit adds (n Q − S²) / (n − 1) to the variance.
        self._square_factors = np.where(shots > 1, 1 / np.maximum(shots - 1, 1), 0).ravel()
        self._squares = (self._scores**2 * (1 + self._square_factors.reshape(*shots.shape, 1))).ravel()

    def __call__(self, device: MeteredDevice, rng: np.random.Generator) -> tuple[Array, Array]:
        counts = device.run(self._settings, self._shots).astype(float)
        sums = np.einsum("gmba,mba->gmb", counts, self._scores).reshape(len(counts), -1)
        variance = counts.reshape(len(counts), -1) @ self._squares - sums**2 @ self._square_factors
        return self._offset + sums.sum(axis=1), np.sqrt(np.abs(variance))


def apportion(shares: Array, shots: int) -> Array:
    """Whole numbers of at least 1 that add up to `shots`, as near to the proportions of `shares` as that allows."""
    ordered = np.sort(shares)
    # The smallest shares get their single shot, and the others divide the rest.
    scales = (shots - np.arange(len(shares))) / np.cumsum(ordered[::-1])[::-1]
    ideal = np.maximum(shares * scales[np.argmax(ordered * scales >= 1 - 1e-9)], 1)
    whole = ideal.astype(int)
    whole[np.argsort(whole - ideal, kind="stable")[: shots - whole.sum()]] += 1
    return whole
