"""Newton steps on quadratics that are fitted to wide, mirrored probes.

Near the optimum the reward is flat, and shot noise hides it. About a radian away its slope is large, so probes
out there locate the top far better than probes at the top. Mirroring them splits the rewards into an odd part,
which gives the gradient and vanishes at a symmetric peak however wide the probes, and an even part, which gives
the curvature.

Clipping a probe at the edge of the box would spoil the mirroring. So when the centre nears an edge, one update
compares the two ends of that parameter's range. If both give the same reward, the parameter is treated as an angle,
and a probe that leaves at one end comes back at the other. If not, probes shrink to fit.
"""

from collections.abc import Iterator
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from pydantic import Field

from gdfe_rl import limits
from gdfe_rl.agents.mirrored import at_both_ends, check_mirrored, is_periodic
from gdfe_rl.agents.run_inputs import affordable_updates, mean_start
from gdfe_rl.agents.search import CmaEs
from gdfe_rl.arrays import Array
from gdfe_rl.inputs.schema import Positive, Schema, between

Width = Annotated[Positive, Field(le=1)]

# The ends of a range are compared only for a centre beyond this. A peak in the middle makes them equal, angle or not.
_NEAR_EDGE = 0.75


class Round(NamedTuple):
    """The rewards at pivot ± offsets, as half their difference and half their sum."""

    pivot: Array
    offsets: Array
    odd: Array
    even: Array


class ResponseSurface(Schema):
    """It sees rewards only. Widths are in units of the action.

    Attributes:
        search_updates: Updates of CMA-ES that find the peak first.
        search_std: Their first step size.
        radius: How far a probe may lie from the centre along each axis.
        margin: So that probes do not shrink to nothing, they are mirrored about a point at least this far inside.
        memory: The most rounds that are pooled. The first quarter of the rounds, taken on the way, is left out.
    """

    uses_context: ClassVar[bool] = False

    search_updates: Annotated[int, between(0, limits.UPDATES)]
    search_std: Positive
    radius: Width
    margin: Width
    memory: Annotated[int, between(1, 1_000)]

    def check(self, batch: int, updates: int) -> None:
        check_mirrored(batch)

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Array]:
        env.reset()
        rng, centre = np.random.default_rng(seed), mean_start(env)
        # Where time runs out before the last update, the search keeps its share of the run.
        size, searches = len(centre), min(self.search_updates, updates) * affordable_updates(env, updates) // updates
        for centre in CmaEs(initial_std=self.search_std).learn(env, searches, seed + 1):
            yield centre
        rounds: list[Round] = []
        taken, compared, periodic = 0, np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
        for _ in range(updates - searches):
            if (due := np.flatnonzero(~compared & (np.abs(centre) > _NEAR_EDGE))).size:
                compared[due[0]], periodic[due[0]] = True, is_periodic(*_compare_ends(env, _wrap(centre), due[0]))
            else:
                taken += 1
                rounds.append(self._probe(env, centre, periodic, rng))
                rounds = rounds[-min(self.memory, taken - taken // 4) :]
                centre = self._newton_step(rounds, centre, periodic)
            yield _wrap(centre)

    def _probe(self, env: VectorEnv, centre: Array, periodic: Array, rng: np.random.Generator) -> Round:
        pivot = np.where(periodic, centre, np.clip(centre, self.margin - 1, 1 - self.margin))
        widths = np.where(periodic, self.radius, np.minimum(self.radius, 1 - np.abs(pivot)))
        # Cosines crowd towards ±1, for the gradient, yet leave enough near 0 to show the curvature.
        offsets = widths * np.cos(rng.uniform(0, np.pi, (env.num_envs // 2, len(centre))))
        plus, minus = env.step(_wrap(np.vstack([pivot + offsets, pivot - offsets])))[1].reshape(2, -1)
        return Round(pivot, offsets, (plus - minus) / 2, (plus + minus) / 2)

    def _newton_step(self, rounds: list[Round], centre: Array, periodic: Array) -> Array:
        """The fit's highest point inside the box and within the probes' reach, beyond which the fit is a guess."""
        from scipy.optimize import lsq_linear

        curvature = _curvature(rounds)
        root, edge = np.linalg.cholesky(curvature).T, np.where(periodic, np.inf, 1)
        bounds = np.maximum(centre - self.radius, -edge), np.minimum(centre + self.radius, edge)
        return np.clip(lsq_linear(root, root @ _fitted_maximum(rounds, curvature), bounds, method="bvls").x, *bounds)


def _wrap(actions: Array) -> Array:
    return np.where(np.abs(actions) > 1, (actions + 1) % 2 - 1, actions)


def _compare_ends(env: VectorEnv, centre: Array, axis: int) -> tuple[Array, float]:
    """How the reward differs between +1 and −1 along an axis, and the variance of that difference."""
    rewards = env.step(at_both_ends(np.tile(centre, (env.num_envs, 1)), axis))[1]
    differences = np.subtract(*np.split(rewards, 2))
    return differences.mean(), differences.var(ddof=1) / len(differences)


def _fitted_maximum(rounds: list[Round], curvature: Array) -> Array:
    """The top x of r(a) = r₀ − ½ (a − x)ᵀ K (a − x), whose odd part at pivot ± s is sᵀ K (x − pivot)."""
    start = np.mean([each.pivot for each in rounds], axis=0)
    slopes = np.concatenate([each.offsets for each in rounds]) @ curvature
    odd = np.concatenate([each.odd + each.offsets @ curvature @ (each.pivot - start) for each in rounds])
    return start + np.linalg.lstsq(slopes, odd)[0]


def _curvature(rounds: list[Round]) -> Array:
    """K from the even parts, made positive so that the step goes uphill."""
    offsets, even = np.array([each.offsets for each in rounds]), np.array([each.even for each in rounds])
    size = offsets.shape[-1]
    products = (offsets[..., :, None] * offsets[..., None, :]).reshape(*even.shape, -1)
    # Each round has a height of its own. Of all solutions, lstsq returns the smallest, which is the symmetric one.
    products = (products - products.mean(axis=1, keepdims=True)).reshape(even.size, -1)
    fitted = np.linalg.lstsq(-products / 2, (even - even.mean(axis=1, keepdims=True)).ravel())[0]
    values, vectors = np.linalg.eigh(fitted.reshape(size, size))
    return vectors * np.maximum(np.abs(values), 0.05 * np.abs(values).max() + 1e-12) @ vectors.T
