"""Black-box searches for one good action: random search and CMA-ES."""

import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import VectorEnv

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.schema import NonNegative, Positive, Schema


def start_search(env: VectorEnv, seed: int) -> tuple[np.random.Generator, int]:
    """Open the first episodes. Returns the agent's random stream, and the number of entries in an action."""
    env.reset()
    (size,) = env.single_action_space.shape or ()
    return np.random.default_rng(seed), size


def check_mirrored(batch: int) -> None:
    if batch < 4 or batch % 2:
        raise InputError(f"batch: probes come in mirrored pairs, so it must be even and 4 or more; got {batch}")


class RandomSearch(Schema):
    """Plays uniformly random actions, and keeps the one with the highest reward."""

    uses_context: ClassVar[bool] = False

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Array]:
        rng, size = start_search(env, seed)
        best, best_reward = np.zeros(size), -np.inf
        for _ in range(updates):
            actions = rng.uniform(-1, 1, (env.num_envs, size))
            rewards = env.step(actions)[1]
            if rewards.max() > best_reward:
                best, best_reward = actions[rewards.argmax()], rewards.max()
            yield best


class CmaEs(Schema):
    """CMA-ES from the zero action, with the batch as its population.

    Attributes:
        initial_std: The first step size, in units of the action.
        min_std: A floor under it, which keeps the search alive where the optimum moves.
    """

    uses_context: ClassVar[bool] = False

    initial_std: Positive
    min_std: NonNegative = 0.0

    def check(self, batch: int, updates: int) -> None:
        if batch < 4:
            raise InputError(f"batch: CMA-ES ranks a population, and needs 4 or more; got {batch}")

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Array]:
        rng, size = start_search(env, seed)
        strategy = self._strategy(rng, size, env.num_envs)
        for _ in range(updates):
            population = strategy.ask()
            strategy.tell(population, (-env.step(np.array(population)[:, :size])[1]).tolist())
            yield np.array(strategy.result.xfavorite[:size])

    def _strategy(self, rng: np.random.Generator, size: int, population: int) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Could not import matplotlib")
            import cma

        options = {
            "popsize": population,
            "bounds": [-1, 1],
            "minstd": self.min_std,
            # cma takes seed=0 to mean unseeded, and NaN to mean that it should leave seeding to us.
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
            "verbose": -9,
        }
        # cma does not work in one dimension, so a lone parameter gets an idle companion.
        return cma.CMAEvolutionStrategy(np.zeros(max(size, 2)), self.initial_std, options)
