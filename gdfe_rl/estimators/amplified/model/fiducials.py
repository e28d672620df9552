"""One qubit's imperfect preparation and measurement, as linear functions of a few small errors.

States are Pauli vectors (1, x, y, z), and an effect e gives the probability e · state. The state 0 and a measurement
along Z need no pulse, so they define the Z axis. All other states and axes can be turned by an error.
"""

import numpy as np

from gdfe_rl.arrays import Array

# The prior standard deviation of each error: a probability, or an angle in radians.
PREPARATION_PRIORS = {
    "starts excited": 0.03,
    "tilt": 0.03,
    "phase": 0.007,
    "tilt of 1 to x": 0.04,
    "tilt of 1 to y": 0.04,
}
MEASUREMENT_PRIORS = {"mean flip": 0.06, "1 flips more than 0": 0.03, "tilt": 0.03, "phase": 0.007}


def _states() -> Array:
    """[state, term, Pauli]: the ideal state, and then its derivative by each error of `PREPARATION_PRIORS`."""
    bloch = np.kron(np.eye(3), [[1], [-1]])
    on_equator = bloch[:, 2] == 0
    terms = np.zeros((6, 1 + len(PREPARATION_PRIORS), 4))
    terms[:, 0, 0], terms[:, 0, 1:] = 1, bloch
    terms[:, 1, 1:] = -2 * bloch
    terms[on_equator, 2, 3] = -1
    terms[:, 3, 1:] = np.cross([0, 0, 1], bloch)
    terms[5, 4, 1] = terms[5, 5, 2] = 1
    return terms


def _effects() -> Array:
    """[axis, term, bit, Pauli]: the ideal effect, and then its derivative by each error of `MEASUREMENT_PRIORS`."""
    axes, sign = np.eye(3), np.array([1, -1])[:, None]
    terms = np.zeros((3, 1 + len(MEASUREMENT_PRIORS), 2, 4))
    terms[:, 0, :, 0], terms[:, 0, :, 1:] = 0.5, sign * axes[:, None] / 2
    terms[:, 1, :, 1:] = -sign * axes[:, None]
    terms[:, 2, :, :1] = sign / 2
    terms[:2, 3, :, 3:] = -sign / 2
    terms[:, 4, :, 1:] = sign * np.cross([0, 0, 1], axes)[:, None] / 2
    return terms


STATE_TERMS, EFFECT_TERMS = _states(), _effects()
