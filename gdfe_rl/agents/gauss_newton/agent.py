"""Which climb gets the next batch: restarts from a poor peak, and jumps across the edge of an angle's range."""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import Annotated

import numpy as np
from gymnasium.vector import VectorEnv
from pydantic import Field

from gdfe_rl.agents.gauss_newton.climb import Climb
from gdfe_rl.agents.gauss_newton.null_space import NullSpaceSearch
from gdfe_rl.agents.gauss_newton.probes import Prober, no_vector
from gdfe_rl.agents.mirrored import at_both_ends, check_mirrored, is_periodic
from gdfe_rl.agents.polynomial import Features, PolynomialPolicy
from gdfe_rl.agents.run_inputs import affordable_updates
from gdfe_rl.arrays import Array
from gdfe_rl.estimators.linear.error_vector import VECTOR
from gdfe_rl.estimators.registry import BUILT_IN, NamedEstimator
from gdfe_rl.inputs.schema import NonNegative, Positive, Probability, Schema, between

# The vector also vanishes where a unitary's entanglement fidelity is 1/4 or 0. Above this, it is at the peak.
_ABOVE_SADDLES = 0.35
# In radians: once a climb leaves a shorter vector than this, no other start is tried.
_ON_TARGET = 0.2
# Random actions that are tried for each new start.
_RESTART_CANDIDATES = 24
# The most weights of a policy, beyond its linear ones. The work of an update grows as their cube.
_WEIGHTS = 160
# Factors on `initial_std` for the first, second and third climb. One may have failed because its probes were too wide.
_NARROWING = (1, 0.4, 0.1)
# In radians: the standard error that a jump from one end of a periodic range to the other adds to the policy.
_JUMP = 0.2
# Batches in the null space for each one on the vector. Only the reward guides them, and it is the noisier signal.
_NULL_SPACE_BATCHES = 2


class GaussNewton(Schema):
    """Learns how the error vector depends on action and context, and steps to where it is shortest.

    It needs an estimator that gives the error vector, and knows nothing of the task's model.

    Attributes:
        initial_std: How far the first probes lie from the start, in units of the action. About 0.3 rad is best.
        features: The most polynomials of the context that the policy is built from. The linear ones are always there.
        search: The share of the updates in which a climb that ends off the target is followed by one from a new start.
        spare_reach: In radians, how far the first probes go along directions that the vector does not see. There the
            reward alone shows leakage. 0 leaves those directions alone.
    """

    initial_std: Annotated[Positive, Field(le=1)]
    features: Annotated[int, between(1, _WEIGHTS)]
    search: Probability
    spare_reach: NonNegative

    def check(self, batch: int, updates: int) -> None:
        check_mirrored(batch)

    def accepts_estimator(self, estimator: NamedEstimator) -> None:
        """Refuse before any shot is spent. A plug-in that declares no `info_keys` shows in the first step."""
        unknown = () if estimator.name in BUILT_IN else (VECTOR,)
        if VECTOR not in getattr(estimator.estimator, "info_keys", unknown):
            raise no_vector(f"the estimator {estimator.name!r}")

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[PolynomialPolicy]:
        self.check(env.num_envs, updates)
        return islice(self._learn(Prober(env, np.random.default_rng(seed)), affordable_updates(env, updates)), updates)

    def _learn(self, prober: Prober, updates: int) -> Iterator[PolynomialPolicy]:
        climb = yield from self._find_peak(prober, updates)
        null_space, overshoots = NullSpaceSearch(climb, self.spare_reach, updates), np.zeros((2, prober.size))
        while True:
            climb.step()
            yield climb.policy
            yield from _wrap_periodic_axes(climb, overshoots)
            for _ in range(_NULL_SPACE_BATCHES):
                if not null_space.is_worthwhile():
                    break
                null_space.step()
                yield climb.policy

    def _find_peak(self, prober: Prober, updates: int) -> Generator[PolynomialPolicy, None, Climb]:
        """Climb from the start, and then from random actions, until one climb is on target. Returns the best."""
        features = Features.fit(prober.sample, min(self.features, max(_WEIGHTS // prober.size, 1)))
        start = prober.start_weights(features)
        patience = 3 + 2 * start.size // prober.batch
        climbs: list[Climb] = []
        while True:
            width = self.initial_std * _NARROWING[len(climbs) % len(_NARROWING)]
            climbs.append(Climb(prober, features, start, width))
            for _ in _climb_to_peak(climbs[-1], patience):
                best = max(climbs, key=lambda climb: climb.fidelity)
                yield best.policy
            if _is_on_target(best) or prober.steps >= self.search * updates:
                return best
            start = np.zeros_like(start)
            start[0] = yield from _random_restart(prober, best.policy)


def _is_on_target(climb: Climb) -> bool:
    """A climb that holds a parameter back has left part of the vector on purpose."""
    return climb.fidelity > _ABOVE_SADDLES and (climb.residual_squared < _ON_TARGET**2 or bool(climb.watch.held))


def _climb_to_peak(climb: Climb, patience: int) -> Iterator[None]:
    """Step until the vector is short, or the fidelity has not risen for `patience` updates."""
    record, waited = -np.inf, 0
    while waited < patience and not _is_on_target(climb):
        climb.step()
        record, waited = (climb.fidelity, 0) if climb.fidelity > record + 0.01 else (record, waited + 1)
        yield


def _random_restart(prober: Prober, meanwhile: PolynomialPolicy) -> Generator[PolynomialPolicy, None, Array]:
    """Returns the best of some random actions. Until then it yields the policy `meanwhile`."""
    actions: list[Array] = []
    fidelities: list[float] = []
    for _ in range(-(-_RESTART_CANDIDATES // prober.batch)):
        batch = prober.play(prober.rng.uniform(-1, 1, (prober.batch, prober.size)))
        actions.extend(batch.actions)
        fidelities.extend(batch.fidelities)
        yield meanwhile
    return actions[np.argmax(fidelities)]


def _wrap_periodic_axes(climb: Climb, overshoots: Array) -> Iterator[PolynomialPolicy]:
    """If the optimum lies beyond an edge of the box, and the opposite edge gives the same gate, go on from there.

    `overshoots` [lower or upper edge, parameter] records how far the optimum lay beyond each edge that was tried.
    Where a range is a little short of a full turn, it lies beyond both, and the nearer edge wins.
    """
    optimum = climb.optimum[0]
    for axis in np.flatnonzero(np.abs(optimum) - 1 > 3 * climb.std_errors).tolist():
        edge = int(optimum[axis] > 0)
        if overshoots[edge, axis]:
            continue
        overshoots[edge, axis] = abs(optimum[axis]) - 1
        if overshoots[edge, axis] > overshoots[1 - edge, axis]:
            if is_periodic(*_compare_ends(climb.prober, climb.policy, axis)):
                change = np.zeros_like(climb.weights)
                change[0, axis] = -2 * np.sign(optimum[axis])
                climb.shift(change, _JUMP)
            yield climb.policy


def _compare_ends(prober: Prober, policy: PolynomialPolicy, axis: int) -> tuple[Array, float]:
    """How the fidelity and y differ between +1 and −1 along an axis, and the variance of each difference."""
    batch = prober.play(at_both_ends(policy.predict(prober.contexts)[0], axis))
    upper, lower = np.split(np.column_stack([batch.fidelities, batch.residuals]), 2)
    variance = (upper.var(axis=0, ddof=1) + lower.var(axis=0, ddof=1)).mean() / len(upper)
    return upper.mean(axis=0) - lower.mean(axis=0), variance
