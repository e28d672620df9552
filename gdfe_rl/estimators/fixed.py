"""Estimators that run the same circuits every time, and give each outcome a weight."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError


class WeightedCounts:
    """F = offset + Σ over circuits of the mean weight of their outcomes.

    With one more axis at the end of `weights`, `offset` and `expected`, it estimates several such sums at once.

    Args:
        settings: The fiducials.
        shots: [setting, eigenstate].
        weights: [setting, eigenstate, outcome].
        offset: The part of the average gate fidelity that needs no shots.
        expected: [setting, eigenstate], each circuit's mean weight on a good gate. A circuit with a single shot
            shows no spread of its own, so its squared distance from this value stands in, which errs upwards.
    """

    def __init__(
        self, settings: Settings, shots: Array, weights: Array, offset: float | Array, expected: Array
    ) -> None:
        self._settings, self._shots = settings, shots
        self._offset = offset + expected[shots > 0].sum(axis=0)
        self._square_factors = square_factors(shots.ravel())
        each = (-1, *[1] * (weights.ndim - 2))
        centred = (weights - expected[:, :, None]).reshape(shots.size, *weights.shape[2:])
        self._scores = centred / np.maximum(shots, 1).reshape(each)
        self._squares = np.concatenate(self._scores**2 * (1 + self._square_factors.reshape(each)))

    def __call__(self, device: MeteredDevice, rng: np.random.Generator) -> tuple[Array, Array]:
        counts = device.run(self._settings, self._shots).astype(float)
        counts = counts.reshape(len(counts), *self._scores.shape[:2])
        sums = np.einsum("gca,ca...->g...c", counts, self._scores)
        variance = counts.reshape(len(counts), -1) @ self._squares - sums**2 @ self._square_factors
        return self._offset + sums.sum(axis=-1), np.sqrt(np.abs(variance))


def square_factors(shots: Array) -> Array:
    """f = 1 / (n − 1), or 0 for a single shot.

    With scores that sum to S and squares that sum to Q, a circuit adds (1 + f) Q − f S² to the variance.
    """
    return np.where(shots > 1, 1 / np.maximum(shots - 1, 1), 0)


def apportion(shares: Array, shots: int) -> Array:
    """Whole numbers of at least 1 that add up to `shots`, as near to the proportions of `shares` as that allows."""
    if shots < len(shares):
        raise InputError(
            f"shots={shots} is too few for an unbiased estimate, which needs a shot on every circuit; "
            f"the least that would do is {len(shares)}"
        )
    ordered = np.sort(shares)
    # The smallest shares get their single shot, and the others divide the rest.
    scales = (shots - np.arange(len(shares))) / np.cumsum(ordered[::-1])[::-1]
    ideal = np.maximum(shares * scales[np.argmax(ordered * scales >= 1 - 1e-9)], 1)
    whole = ideal.astype(int)
    whole[np.argsort(whole - ideal, kind="stable")[: shots - whole.sum()]] += 1
    return whole
