"""Estimators that run the same circuits every time, and give each outcome a value."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings


class WeightedCounts:
    """F = offset + Σ over circuits of the mean value of their outcomes.

    With one more axis at the end of `outcome_values`, `offset` and `expected`, it estimates several such sums at once.

    Args:
        settings: The fiducials.
        shots: [setting, eigenstate].
        outcome_values: [setting, eigenstate, outcome].
        offset: The part of the average gate fidelity that needs no shots.
        expected: [setting, eigenstate], each circuit's mean value on a good gate. A circuit with a single shot
            shows no spread of its own, so its squared distance from this value stands in, which errs upwards.
    """

    def __init__(
        self, settings: Settings, shots: Array, outcome_values: Array, offset: float | Array, expected: Array
    ) -> None:
        self._settings, self._shots = settings, shots
        self._offset = offset + expected[shots > 0].sum(axis=0)
        self._square_factors = square_factors(shots.ravel())
        centred = (outcome_values - expected[:, :, None]).reshape(shots.size, outcome_values.shape[2], -1)
        self._shot_values = centred / np.maximum(shots, 1).reshape(-1, 1, 1)  # [circuit, outcome, sum]
        # With shot values that add up to S and squares that add up to Q, a circuit's variance is (1 + f) Q − f S².
        self._squares = np.concatenate(self._shot_values**2 * (1 + self._square_factors[:, None, None]))

    def __call__(self, device: MeteredDevice, rng: np.random.Generator) -> tuple[Array, Array]:
        counts = device.run(self._settings, self._shots).astype(float).reshape(-1, len(self._squares))
        shape = len(counts), *np.shape(self._offset)
        sums = counts.reshape(len(counts), len(self._shot_values), -1).swapaxes(0, 1) @ self._shot_values
        sums = sums.reshape(len(sums), -1)
        totals = sums.sum(axis=0)
        variance = (counts @ self._squares).ravel() - self._square_factors @ np.square(sums, out=sums)
        return self._offset + totals.reshape(shape), np.sqrt(np.abs(variance)).reshape(shape)


def square_factors(shots: Array) -> Array:
    """f = 1 / (n − 1), which turns the spread of n shots into the variance of their mean; 0 for a single shot."""
    return np.where(shots > 1, 1 / np.maximum(shots - 1, 1), 0)
