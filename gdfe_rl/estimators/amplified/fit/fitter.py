"""Fits the model one depth at a time, and stops at the last depth that it explains.

Deep circuits fix an angle only up to a fraction of a turn, so each depth starts from the fit of the shallower ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.fit.likelihood import UNKNOWN_ANGLE, Point, maximise, put, take, variance_along
from gdfe_rl.estimators.amplified.fit.starts import Starts, starts_for
from gdfe_rl.estimators.amplified.model.circuits import Circuits
from gdfe_rl.estimators.amplified.model.probabilities import Gates, Model
from gdfe_rl.estimators.amplified.rotations import shortest_vector
from gdfe_rl.quantum.channels import average_fidelity

# A depth is rejected if its deviance lies this many standard deviations above what shot noise gives.
_MISFIT = 4.0
# What spoils one depth has begun to bias the one before, whose covariance is then multiplied by this or more.
_LEAST_WIDENING = 4.0
# A depth is not tried if the angle that it adds up is less sure than this, in radians: its fit might miss by a turn.
_WIDEST_SPREAD = {1: 0.9, 2: 0.5}
# The gain in deviance below which a step is the last: on the way, and at the end.
_ROUGH, _FINE = 10.0, 1.0
# The loss that the priors expect of a gate until its counts say more.
_USUAL_LOSS = 0.01
# Another fit of the same gate is followed to deeper circuits, or is a rival at the end, within this much deviance.
_FOLLOWED, _RIVAL = 25.0, 9.0
# Of fits that are about as good, that with the higher fidelity wins: it counts as this much deviance.
_NEARER = 6.0
# Two fits are the same if |tr(U†V)| / d is above this.
_SAME = 0.98
# Gates are fitted in parts of this size, whose arrays stay in the processor's cache.
_PART = 25


class Fit(NamedTuple):
    """Each array has the gate as its first axis.

    Attributes:
        covariance: Of the parameters, in the order of the model's derivatives.
        widening: The factor in `covariance` for counts that the model explains badly.
        stages: How many stages the model explains.
        deviance: That of the stages that it explains, or of the first.
        rival_gap: How far the fidelity of any other fit that is about as good lies from this one's.
        rival_covariance: What must be added to the covariance of the rotation to reach such fits.
    """

    unitary: Array
    nuisance: Array
    covariance: Array
    widening: Array
    stages: Array
    deviance: Array
    rival_gap: Array
    rival_covariance: Array

    @property
    def gates(self) -> Gates:
        return Gates(self.unitary, self.nuisance)

    @property
    def is_misfit(self) -> Array:
        """Whether the model explained some depth badly."""
        return self.widening >= _LEAST_WIDENING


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

    @cached_property
    def _starts(self) -> Starts:
        return starts_for(self.target, self.stages[0])

    def trusted_depth(self, fit: Fit) -> Array:
        return np.array([0, *(stage[-1].depth for stage in self.stages)])[fit.stages]

    def counts_of(self, stage: int, counts: Array) -> Array:
        return counts[:, : sum(map(len, self.stages[stage]))]

    def __call__(self, counts: Array) -> Fit:
        parts = [self._fit(counts[start : start + _PART]) for start in range(0, len(counts), _PART)]
        return Fit(*map(np.concatenate, zip(*parts, strict=True)))

    def _fit(self, counts: Array) -> Fit:
        """A gate that is far from its target has several starts. `owner` says which gate each start is for."""
        owner, unitaries = self._starts.nearest(self.counts_of(0, counts))
        first = self._first_stage(counts[owner], unitaries)
        followed = _promising(owner, first)
        owner, fits = owner[followed], self._deepen(counts[owner[followed]], take(first, followed))
        fidelity = average_fidelity(self.target, self.model.channel(fits.gates))
        order = np.lexsort([fits.deviance - _NEARER * fidelity, -fits.stages, owner])
        chosen = order[np.unique(owner[order], return_index=True)[1]]
        best = take(fits, chosen)
        is_rival = (fits.stages == best.stages[owner]) & (fits.deviance < best.deviance[owner] + _RIVAL)
        offsets = shortest_vector(fits.unitary[is_rival] @ best.unitary[owner[is_rival]].conj().mT)
        np.add.at(best.rival_covariance, owner[is_rival], offsets[:, :, None] * offsets[:, None] / 2)
        np.maximum.at(best.rival_gap, owner[is_rival], np.abs(fidelity - fidelity[chosen][owner])[is_rival])
        return best

    def _first_stage(self, counts: Array, unitaries: Array) -> Point:
        priors = self.model.priors(np.full(len(counts), _USUAL_LOSS))
        point = self._maximise(0, counts, priors, self.model.noiseless(unitaries))
        if (lossy := np.flatnonzero(self.model.loss(point.gates)[0] > 3 * _USUAL_LOSS)).size:
            gates = take(point.gates, lossy)
            priors = self._priors(gates, np.linalg.inv(point.information[lossy]))
            put(point, lossy, self._maximise(0, counts[lossy], priors, gates))
        return point

    def _deepen(self, counts: Array, point: Point) -> Fit:
        """Add one stage at a time to each fit of the first, for as long as the model explains it."""
        covariance, widening = np.linalg.inv(point.information), np.ones(len(counts))
        deviance, freedom = point.misfit(covariance)
        stages, widest = (_excess(deviance, freedom) < _MISFIT).astype(int), _WIDEST_SPREAD[self.model.num_qubits]
        for stage in range(1, len(self.stages)):
            active = np.flatnonzero(stages == stage)
            active = active[self._spread(covariance[active]) * self.stages[stage][-1].depth < widest]
            if not active.size:
                break
            last = take(point.gates, active)
            trial = self._maximise(stage, counts[active], self._priors(last, covariance[active]), last)
            new_covariance = np.linalg.inv(trial.information)
            new_deviance, new_freedom = trial.misfit(new_covariance)
            added = _excess(new_deviance - deviance[active], new_freedom - freedom[active])
            excess = np.maximum(added, _excess(new_deviance, new_freedom))
            explained = excess < _MISFIT
            widening[active[~explained]] = np.maximum(_LEAST_WIDENING, (excess[~explained] / 3) ** 2)
            kept = active[explained]
            put(point, kept, take(trial, explained))
            covariance[kept], stages[kept] = new_covariance[explained], stage + 1
            deviance[kept], freedom[kept] = new_deviance[explained], new_freedom[explained]
        # A misfit of the depths that were kept widens too: from one standard deviation on, and by no more than three
        # times the deviance per degree of freedom.
        own = np.minimum(1 + np.maximum(_excess(deviance, freedom) - 1, 0) ** 2, 3 * deviance / np.maximum(freedom, 3))
        widening = np.maximum(widening, own * np.where(stages, 1, _LEAST_WIDENING))
        covariance *= widening[:, None, None]
        no_rivals = np.zeros(len(counts)), np.zeros((len(counts), self.model.entries, self.model.entries))
        return Fit(point.unitary, point.nuisance, covariance, widening, stages, point.deviance, *no_rivals)

    def _spread(self, covariance: Array) -> Array:
        """The standard deviation of h in a direction that is amplified: the lower quartile of those that are seen."""
        deviations = np.sqrt(np.linalg.eigvalsh(covariance[:, : self.model.entries, : self.model.entries]))
        seen = np.sum(deviations < UNKNOWN_ANGLE / 2, axis=1)
        return np.where(seen, deviations[np.arange(len(seen)), seen // 4], 0)

    def _maximise(self, stage: int, counts: Array, priors: Array, start: Gates) -> Point:
        tolerance = _FINE if stage in (0, len(self.stages) - 1) else _ROUGH
        return maximise(self.model, self.stages[stage], self.counts_of(stage, counts), priors, start, tolerance)

    def _priors(self, gates: Gates, covariance: Array) -> Array:
        """Each kind of noise is expected in proportion to the loss that has been found."""
        loss, gradient = self.model.loss(gates)
        variance = np.minimum(variance_along(gradient, covariance), _USUAL_LOSS**2)
        return self.model.priors(np.sqrt(np.maximum(loss, 0) ** 2 + variance))


def _promising(owner: Array, point: Point) -> Array:
    """The places of the fits that are not far worse than their gate's best, and are no copy of a better one."""
    flat, rank = point.unitary.reshape(len(owner), -1), point.deviance.argsort().argsort()
    is_copy = np.abs(flat.conj() @ flat.T) > _SAME * point.unitary.shape[-1]
    is_far_worse = point.deviance[:, None] > point.deviance + _FOLLOWED
    beaten = (owner[:, None] == owner) & (rank[:, None] > rank) & (is_copy | is_far_worse)
    return np.flatnonzero(~beaten.any(axis=1))


def _excess(deviance: Array, freedom: Array) -> Array:
    """How many standard deviations a χ² lies above its mean. The cube root of χ²/k is nearly normal."""
    freedom = np.maximum(freedom, 3)
    variance = 2 / (9 * freedom)
    return (np.cbrt(deviance / freedom) - 1 + variance) / np.sqrt(variance)
