"""Fits the model one depth at a time, and stops at the last depth that it explains.

Deep circuits fix an angle only up to a fraction of a turn, so each depth starts from the fit of the shallower ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.circuits import Circuits
from gdfe_rl.estimators.amplified.likelihood import Point, maximise, put, take, variance_along
from gdfe_rl.estimators.amplified.model import Gates, Model
from gdfe_rl.estimators.amplified.rotations import shortest_vector
from gdfe_rl.quantum import paulis

# A depth is rejected if its deviance lies this many standard deviations above what shot noise gives.
_MISFIT = 4.0
# The gain in deviance at which a fit stops: on the way, and at the end.
_ROUGH, _FINE = 1.0, 0.1
# The loss that the priors expect of a gate until its counts say more.
_USUAL_LOSS = 0.01
# A first fit that ends further than this from its start, in radians, may be a local maximum.
_NEAR = 1.2
_FOLLOWED_STARTS = 3
_RIVAL_DEVIANCE = 9.0


class Fit(NamedTuple):
    """Each array has the gate as its first axis.

    Attributes:
        covariance: Of the parameters, in the order of the model's derivatives.
        stages: How many stages the model explains.
        deviance: That of the stages that it explains, or of the first.
    """

    unitary: Array
    nuisance: Array
    covariance: Array
    stages: Array
    deviance: Array

    @property
    def gates(self) -> Gates:
        return Gates(self.unitary, self.nuisance)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits counts [gate, circuit, outcome] of the circuits of `groups`, which are in the order of their depths."""

    model: Model
    target: Array
    groups: list[Circuits]

    @cached_property
    def stages(self) -> list[list[Circuits]]:
        """The groups that each stage fits. A stage adds those of up to twice the depth of the one before."""
        octaves = np.array([(group.depth - 1).bit_length() if group.depth else -1 for group in self.groups])
        return [self.groups[: np.sum(octaves <= octave)] for octave in np.unique(octaves[octaves >= 0])]

    def trusted_depth(self, fit: Fit) -> Array:
        return np.array([0, *(stage[-1].depth for stage in self.stages)])[fit.stages]

    def __call__(self, counts: Array) -> Fit:
        first = self._first_stage(counts, np.tile(self.target, (len(counts), 1, 1)))
        fit = self._deepen(counts, first)
        distance = np.linalg.norm(shortest_vector(first.unitary @ self.target.conj().T), axis=1)
        unsure = np.flatnonzero((fit.stages < len(self.stages)) | (distance > _NEAR))
        for gate in unsure:
            put(fit, np.array([gate]), self._search(counts[gate]))
        return fit

    def _first_stage(self, counts: Array, unitaries: Array) -> Point:
        priors = self.model.priors(np.full(len(counts), _USUAL_LOSS))
        point = self._maximise(0, counts, priors, self.model.noiseless(unitaries))
        lossy = np.flatnonzero(self.model.loss(point.gates)[0] > 2 * _USUAL_LOSS)
        if lossy.size:
            gates = take(point.gates, lossy)
            priors = self._priors(gates, np.linalg.inv(point.information[lossy]))
            put(point, lossy, self._maximise(0, counts[lossy], priors, gates))
        return point

    def _priors(self, gates: Gates, covariance: Array) -> Array:
        """Each kind of noise is expected in proportion to the loss that has been found."""
        loss, gradient = self.model.loss(gates)
        variance = np.minimum(variance_along(gradient, covariance), _USUAL_LOSS**2)
        return self.model.priors(np.sqrt(np.maximum(loss, 0) ** 2 + variance))

    def _maximise(self, stage: int, counts: Array, priors: Array, start: Gates) -> Point:
        groups, tolerance = self.stages[stage], _FINE if stage in (0, len(self.stages) - 1) else _ROUGH
        return maximise(self.model, groups, counts[:, : sum(map(len, groups))], priors, start, tolerance)

    def _deepen(self, counts: Array, first: Point) -> Fit:
        """Add one stage at a time to each gate's fit, for as long as the model explains it."""
        point = take(first, np.arange(len(counts)))
        covariance = np.linalg.inv(point.information)
        stages = _explains(point.deviance, point.expected).astype(int)
        for stage in range(1, len(self.stages)):
            if not (active := np.flatnonzero(stages == stage)).size:
                break
            last = take(point, active)
            trial = self._maximise(stage, counts[active], self._priors(last.gates, covariance[active]), last.gates)
            explained = _explains(trial.deviance - last.deviance, trial.expected - last.expected)
            explained &= _explains(trial.deviance, trial.expected)
            put(point, active[explained], take(trial, explained))
            covariance[active[explained]] = np.linalg.inv(trial.information[explained])
            stages[active[explained]] += 1
        widening = np.maximum(1, point.deviance / point.expected) * np.where(stages < len(self.stages), 4, 1)
        covariance *= widening[:, None, None]
        return Fit(point.unitary, point.nuisance, covariance, stages, point.deviance)

    def _search(self, counts: Array) -> Fit:
        """One gate's best fit from starts all over: the target followed by each Pauli.

        Any other fit that is about as good widens the covariance to reach it.
        """
        starts = paulis.matrices(self.model.num_qubits) @ self.target
        counts = np.broadcast_to(counts, (len(starts), *counts.shape))
        first = self._first_stage(counts, starts)
        fits = self._deepen(counts[:_FOLLOWED_STARTS], take(first, np.argsort(first.deviance)[:_FOLLOWED_STARTS]))
        best = take(fits, np.lexsort([fits.deviance, -fits.stages])[:1])
        rivals = (fits.stages == best.stages) & (fits.deviance < best.deviance + _RIVAL_DEVIANCE)
        offsets = shortest_vector(best.unitary.conj().mT @ fits.unitary[rivals])
        best.covariance[:, : self.model.entries, : self.model.entries] += offsets.T @ offsets / len(offsets)
        return best


def _explains(deviance: Array, expected: Array) -> Array:
    """A χ² test, in Wilson and Hilferty's form: the cube root of χ²/k is nearly normal."""
    variance = 2 / (9 * np.maximum(expected, 3))
    return np.cbrt(deviance / np.maximum(expected, 3)) < 1 - variance + _MISFIT * np.sqrt(variance)
