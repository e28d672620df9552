"""The most likely parameters for some counts, by damped Gauss–Newton steps on a batch of gates."""

from typing import NamedTuple, TypeVar

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.model.circuits import Circuits
from gdfe_rl.estimators.amplified.model.probabilities import Gates, Model

# Added to counts and to their expected values alike: a number, and a share of the shots. A rate can then pass 0, which
# keeps its estimate unbiased, and an outcome that is never seen does not outweigh all others.
_OFFSET, _OFFSET_SHARE = 0.5, 3e-4
# The standard deviation in radians that stands for an entry of h that the counts say nothing of.
UNKNOWN_ANGLE = 2.0
# The priors are Student's t with so many degrees of freedom, so that the counts can overrule them.
_TAILS = 4
# Keeps the information invertible where some directions are measured very well and others not at all.
_RIDGE = 1e-13
_LONGEST_STEP = 1.0
_MOST_STEPS, _NO_GAIN = 25, 0.3

Batch = TypeVar("Batch", bound=tuple)


class Point(NamedTuple):
    """Parameters, and the likelihood around them. Each array has the gate as its first axis.

    Attributes:
        deviance: −2 log of the likelihood with the priors, over that of a perfect fit.
        prior_deviance: The priors' part of it.
        expected: The deviance that shot noise alone would give at the true parameters.
        gradient: The derivative of −deviance / 2.
        information: The Fisher information with the priors: the inverse of the covariance.
        precision: The priors' part of its diagonal.
    """

    unitary: Array
    nuisance: Array
    deviance: Array
    prior_deviance: Array
    expected: Array
    gradient: Array
    information: Array
    precision: Array

    @property
    def gates(self) -> Gates:
        return Gates(self.unitary, self.nuisance)

    def misfit(self, covariance: Array) -> tuple[Array, Array]:
        """The deviance of the counts, and its degrees of freedom: a parameter takes one, unless its prior fixes it."""
        fitted = np.sum(1 - self.precision * np.einsum("gii->gi", covariance), axis=1)
        return self.deviance - self.prior_deviance, self.expected - fitted


def take(batch: Batch, places: Array | slice) -> Batch:
    """Some gates of a named tuple of arrays."""
    return type(batch)(*(array[places] for array in batch))


def put(batch: Batch, places: Array, values: Batch) -> None:
    for array, new in zip(batch, values, strict=True):
        array[places] = new


def evaluate(model: Model, groups: list[Circuits], counts: Array, priors: Array, gates: Gates) -> Point:
    """The likelihood of `counts` [gate, circuit, outcome], with `priors` as `Model.priors` gives them."""
    probabilities, derivatives = model.predict(gates, groups)
    shots = counts.sum(axis=-1, keepdims=True)
    offset = _OFFSET + _OFFSET_SHARE * shots
    mean, seen = shots * probabilities + offset, counts + offset
    # Below a probability of 0, the deviance goes on as a parabola.
    variance = np.maximum(mean, offset)
    below = mean - variance
    deviance = (
        2 * (seen * np.log(seen / variance) - seen + variance) + below * (below + 2 * (variance - seen)) / variance
    )
    chance = probabilities.clip(0, 1)
    expected = shots * chance * (1 - chance) / variance

    scores = (derivatives * (shots / np.sqrt(variance))[..., None]).reshape(len(counts), -1, derivatives.shape[-1])
    residuals = ((seen - mean) / np.sqrt(variance)).reshape(len(counts), 1, -1)
    gradient, information = (residuals @ scores)[:, 0], scores.mT @ scores
    precision = np.full(gradient.shape, UNKNOWN_ANGLE**-2)
    precision[:, model.entries :] = (_TAILS + 1) / (_TAILS * priors**2 + gates.nuisance**2)
    gradient[:, model.entries :] -= precision[:, model.entries :] * gates.nuisance
    diagonal = np.einsum("gii->gi", information)
    diagonal += precision + _RIDGE * diagonal
    of_priors = _prior_deviance(gates.nuisance, priors)
    total = deviance.sum(axis=(1, 2)) + of_priors
    unitary, nuisance = map(np.copy, gates)
    return Point(unitary, nuisance, total, of_priors, expected.sum(axis=(1, 2)), gradient, information, precision)


def maximise(
    model: Model, groups: list[Circuits], counts: Array, priors: Array, start: Gates, tolerance: float
) -> Point:
    """Climb from `start`. A step that promises less deviance than `tolerance` is the last, and is taken on trust."""
    point = evaluate(model, groups, counts, priors, start)
    active, reach = np.arange(len(counts)), np.ones(len(counts))
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(point.information[active], point.gradient[active, :, None])[..., 0]
        gain = np.sum(step * point.gradient[active], axis=1)
        length = np.linalg.norm(step[:, : model.entries], axis=1)
        share = reach[active] / np.maximum(1, length / _LONGEST_STEP)
        moved = take(point.gates, active).moved(share[:, None] * step)
        is_last = (share == 1) & (gain < tolerance)
        last = active[is_last]
        put(point.gates, last, take(moved, is_last))
        point.deviance[last] -= gain[is_last]
        point.prior_deviance[last] = _prior_deviance(point.nuisance[last], priors[last])
        going = ~is_last & (share * gain > _NO_GAIN)
        if not (active := active[going]).size:
            break
        trial = evaluate(model, groups, counts[active], priors[active], take(moved, going))
        better = trial.deviance < point.deviance[active]
        put(point, active[better], take(trial, better))
        reach[active] = np.where(better, np.minimum(1, 2 * reach[active]), reach[active] / 4)
    return point


def _prior_deviance(nuisance: Array, priors: Array) -> Array:
    return (_TAILS + 1) * np.log1p((nuisance / priors) ** 2 / _TAILS).sum(axis=1)


def variance_along(gradient: Array, covariance: Array) -> Array:
    """The variance of a figure that has this gradient [gate, by]."""
    return (gradient[:, None] @ covariance @ gradient[..., None])[:, 0, 0]
