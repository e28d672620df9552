"""Probes in mirrored pairs, x + s and x − s. The difference of a pair shows the slope, and its sum the curvature."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError


def check_mirrored(batch: int) -> None:
    if batch < 4 or batch % 2:
        raise InputError(f"batch: probes come in mirrored pairs, so it must be even and 4 or more; got {batch}")


def mirrored_directions(rng: np.random.Generator, count: int, size: int) -> Array:
    """[count, size]: random, as near orthogonal as can be, and of mean square 1. The second half mirrors the first."""
    left, _, right = np.linalg.svd(rng.standard_normal((count // 2, size)), full_matrices=False)
    half = left @ right * np.sqrt(max(count // 2, size))
    return np.vstack([half, -half])


def fit_in_box(centres: Array, offsets: Array) -> tuple[Array, Array]:
    """Clipping would spoil the mirroring, so near an edge both offsets shrink, and the centre moves a little inside."""
    margins = np.minimum(np.sqrt(np.mean(offsets**2, axis=0)) / 2, 1)
    pivots = np.clip(centres, margins - 1, 1 - margins)
    room = np.tile(1 - np.maximum(*np.split(np.abs(pivots), 2)), (2, 1))
    return pivots, np.clip(offsets, -room, room)


def at_both_ends(actions: Array, axis: int) -> Array:
    """The actions with one entry set to 1 in the first half of the batch, and to −1 in the second."""
    actions = actions.copy()
    actions[:, axis] = np.repeat([1, -1], len(actions) // 2)
    return actions


def is_periodic(differences: Array, variance: float) -> bool:
    """Whether both ends of a range give the same gate, as those of an angle do.

    `differences` holds, for each figure that was measured, its mean at one end less that at the other. Each has this
    `variance`, and must be within four standard errors of 0.
    """
    return bool(np.abs(differences).max() <= 4 * np.sqrt(variance) + 1e-6)
