"""Which climb gets the next batch: restarts from a poor peak, and jumps across the edge of an angle's range."""

from collections.abc import Generator, Iterator
from itertools import islice
from typing import Annotated

import numpy as np
from gymnasium.vector import VectorEnv
from pydantic import Field

from gdfe_rl.agents.gauss_newton.climb import Tracker
from gdfe_rl.agents.gauss_newton.null_space import SpareSearch
from gdfe_rl.agents.gauss_newton.probes import Prober, no_vector
from gdfe_rl.agents.polynomial import Features, PolynomialPolicy
from gdfe_rl.agents.search import check_mirrored
from gdfe_rl.arrays import Array
from gdfe_rl.estimators.linear.error_vector import VECTOR
from gdfe_rl.estimators.registry import BUILT_IN, NamedEstimator
from gdfe_rl.inputs.schema import NonNegative, Positive, Probability, Schema, between

# The vector also vanishes where a unitary's entanglement fidelity is 1/4 or 0. Above this, it is at the peak.
_ABOVE_SADDLES = 0.35
# In radians: a climb that leaves a shorter vector needs no rival.
_ARRIVED = 0.2
# Random actions that are tried for each new start.
_SCOUTS = 24
# The most weights of a policy, beyond its linear ones. The work of an update grows as their cube.
_WEIGHTS = 160
# The first probes of each climb in turn, over `initial_std`: a climb may have failed because they were too wide.
_NARROWING = (1, 0.4, 0.1)
# In radians: by how much the two ends of a range may differ, when they seemed the same.
_JUMP = 0.2
# Batches on spare directions for each one on the vector: the reward is the fainter signal.
_SPARE_BATCHES = 2


class GaussNewton(Schema):
    """Learns how the error vector depends on action and context, and steps to where it is shortest.

    It needs the estimator `error-vector`, and knows nothing of the task's model.

    Attributes:
        initial_std: How far the first probes lie from the zero action, in units of the action. About 0.3 rad is best.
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

    def check_estimator(self, estimator: NamedEstimator) -> None:
        """Refuse before any shot is spent. A plug-in that declares no `info_keys` shows in the first step."""
        unknown = () if estimator.name in BUILT_IN else (VECTOR,)
        if VECTOR not in getattr(estimator.estimator, "info_keys", unknown):
            raise no_vector(f"the estimator {estimator.name!r}")

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[PolynomialPolicy]:
        self.check(env.num_envs, updates)
        return islice(self._learn(Prober(env, np.random.default_rng(seed)), updates), updates)

    def _learn(self, prober: Prober, updates: int) -> Iterator[PolynomialPolicy]:
        tracker = yield from self._find_peak(prober, updates)
        spare, overshoots = SpareSearch(tracker, self.spare_reach, updates), np.zeros((2, prober.size))
        while True:
            tracker.step()
            yield tracker.policy
            yield from _cross_edge(tracker, overshoots)
            for _ in range(_SPARE_BATCHES):
                if not spare.worthwhile():
                    break
                spare.step()
                yield tracker.policy

    def _find_peak(self, prober: Prober, updates: int) -> Generator[PolynomialPolicy, None, Tracker]:
        """Climb from the zero action, and then from others, until one climb arrives. Returns the best."""
        features = Features.fit(prober.sample, min(self.features, max(_WEIGHTS // prober.size, 1)))
        start = np.zeros((len(features.degrees), prober.size))
        patience = 3 + 2 * start.size // prober.batch
        trackers: list[Tracker] = []
        while True:
            width = self.initial_std * _NARROWING[len(trackers) % len(_NARROWING)]
            trackers.append(Tracker(prober, features, start, width))
            for _ in _climb(trackers[-1], patience):
                best = max(trackers, key=lambda tracker: tracker.fidelity)
                yield best.policy
            if _arrived(best) or prober.steps >= self.search * updates:
                return best
            start = np.zeros_like(start)
            start[0] = yield from _scout(prober, best.policy)


def _arrived(tracker: Tracker) -> bool:
    return tracker.fidelity > _ABOVE_SADDLES and tracker.left < _ARRIVED**2


def _climb(tracker: Tracker, patience: int) -> Iterator[None]:
    """Step until the vector is short, or the fidelity has not risen for `patience` updates."""
    record, waited = -np.inf, 0
    while waited < patience and not _arrived(tracker):
        tracker.step()
        record, waited = (tracker.fidelity, 0) if tracker.fidelity > record + 0.01 else (record, waited + 1)
        yield


def _scout(prober: Prober, meanwhile: PolynomialPolicy) -> Generator[PolynomialPolicy, None, Array]:
    """Returns the best of some random actions."""
    actions: list[Array] = []
    fidelities: list[float] = []
    for _ in range(-(-_SCOUTS // prober.batch)):
        batch = prober.play(prober.rng.uniform(-1, 1, (prober.batch, prober.size)))
        actions.extend(batch.actions)
        fidelities.extend(batch.fidelities)
        yield meanwhile
    return actions[np.argmax(fidelities)]


def _cross_edge(tracker: Tracker, overshoots: Array) -> Iterator[PolynomialPolicy]:
    """If the aim lies beyond an edge of the box, and the opposite edge gives the same gate, go on from there.

    `overshoots` [lower or upper edge, parameter] records how far the aim lay beyond each edge that was tried. Where
    a range is a little short of a full turn, the aim lies beyond both, and the nearer edge wins.
    """
    aim = tracker.aim[0]
    for axis in np.flatnonzero(np.abs(aim) - 1 > 3 * tracker.errors).tolist():
        edge = int(aim[axis] > 0)
        if overshoots[edge, axis]:
            continue
        overshoots[edge, axis] = abs(aim[axis]) - 1
        if overshoots[edge, axis] > overshoots[1 - edge, axis]:
            if _faces_agree(tracker.prober, tracker.policy, axis):
                change = np.zeros_like(tracker.aim)
                change[0, axis] = -2 * np.sign(aim[axis])
                tracker.shift(change, _JUMP)
            yield tracker.policy


def _faces_agree(prober: Prober, policy: PolynomialPolicy, axis: int) -> bool:
    """Whether +1 and −1 along an axis give the same gate, as the ends of an angle's range do."""
    actions = policy.predict(prober.contexts)[0]
    actions[:, axis] = np.repeat([1, -1], prober.batch // 2)
    batch = prober.play(actions)
    upper, lower = np.split(np.column_stack([batch.fidelities, batch.residuals]), 2)
    noise = (upper.var(axis=0, ddof=1) + lower.var(axis=0, ddof=1)).mean() / len(upper)
    return bool(np.abs(upper.mean(axis=0) - lower.mean(axis=0)).max() <= 4 * np.sqrt(noise) + 1e-6)
