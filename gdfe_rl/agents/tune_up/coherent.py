"""How the gate's coherent error depends on the action, near one measured action."""

import numpy as np

from gdfe_rl.agents.tune_up.gaussian_process import GaussianProcess
from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.rotations import equivalent_vectors, rotation, shortest_vector, vector_derivative

# In radians: a gate that is further from the centre's may have wrapped around, and is left out.
_FARTHEST = 2.5
# In radians: the size of the part that is not linear, before any is seen.
_CURVED = 0.4
# What remembered slopes may be wrong by, as a fraction.
_REMEMBERED = 0.1


def relative_vectors(points: Points, reference: Array) -> tuple[Array, Array]:
    """The rotation vectors of U U₀†, and their covariances. They stay linear where h itself wraps around."""
    vectors = shortest_vector(rotation(points.vectors) @ rotation(-reference))
    derivatives = np.linalg.inv(vector_derivative(points.vectors))
    return vectors, derivatives @ points.covariances @ derivatives.mT


def _reference(points: Points, centre: int, is_neighbour: Array) -> Array:
    """The centre's error vector, unless its neighbours agree that its fit failed. Then that of one of them."""
    rows = np.flatnonzero(is_neighbour)[::-1][:9]
    unitaries = rotation(points.vectors[np.append(centre, rows)]).reshape(len(rows) + 1, -1)
    agrees = np.abs(unitaries @ unitaries.conj().T) > 0.8 * unitaries.shape[1] ** 0.5
    votes = agrees[:, 1:].sum(axis=1)
    return points.vectors[centre if 2 * votes[0] >= votes.max() else rows[votes[1:].argmax()]]


class CoherentModel:
    """The rotation from the centre's gate to that at an offset, as a Gaussian process.

    Its outputs are taken along the axes of the centre's covariance, where their noises are nearly independent.

    Args:
        offsets: Of the points' actions from the centre's.
        centre: The row of `points` about which the model is made.
        slopes: [parameter, entry], as last known. They tell which points are too far.
        gains: The lengths that those slopes may have.
        is_remembered: Whether the slopes come from an earlier run, and so are the prior's mean.

    Attributes:
        branches: [branch, output], the error vectors that all give the centre's gate, with the shortest first.
        scale: Infidelity is the square of this times |h|².
    """

    def __init__(self, points: Points, offsets: Array, centre: int, slopes: Array, gains: Array, is_remembered: bool):
        predicted = np.linalg.norm(offsets @ slopes, axis=1)
        reference = _reference(points, centre, points.is_deep & (predicted < 0.6))
        vectors, covariances = relative_vectors(points, reference)
        self.axes = np.linalg.eigh(covariances[centre])[1]
        distances = np.maximum(np.linalg.norm(vectors, axis=1), predicted)
        near = (distances < _FARTHEST) | (points.calls == points.calls[centre]) & (np.linalg.norm(vectors, axis=1) < 2)
        variances = np.sum((covariances @ self.axes) * self.axes, axis=1) + 1e-8 + (0.01 * distances[:, None]) ** 2
        self._trend = slopes @ self.axes * is_remembered
        outputs, share = vectors @ self.axes - offsets @ self._trend, _REMEMBERED if is_remembered else 1
        lengths = 1 / np.hypot(1, gains / _FARTHEST)
        self._process = GaussianProcess(
            offsets[near], outputs[near].T, variances[near].T, share * gains, lengths, share * _CURVED
        )
        self.lengths = self._process.lengths
        self.branches = equivalent_vectors(rotation(reference)) @ self.axes
        dimension = round((len(reference) + 1) ** 0.5)
        self.scale = np.sqrt(dimension / (dimension + 1)) / 2

    def at(self, offset: Array, branch: int = 0) -> Residuals:
        """The error vector along `axes`, in radians."""
        means, covariances = self._process.at(offset)
        means[:, 0] += self.branches[branch] + offset @ self._trend
        means[:, 1:] += self._trend.T
        return Residuals(means, covariances)
