"""Black-box searches for one good action: random search and CMA-ES."""

import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import VectorEnv

from gdfe_rl.agents.run_inputs import mean_start
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.schema import NonNegative, Positive, Schema


class RandomSearch(Schema):
    """Plays random actions, and keeps the one with the highest reward.

    Each entry is as likely to lie above the start as below it, and is uniform on either side.
    """

    uses_context: ClassVar[bool] = False

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Array]:
        env.reset()
        rng, start = np.random.default_rng(seed), mean_start(env)
        best, best_reward = start, -np.inf
        for _ in range(updates):
            draws = rng.uniform(-1, 1, (env.num_envs, len(start)))
            actions = start + np.abs(draws) * (np.sign(draws) - start)
            rewards = env.step(actions)[1]
            if rewards.max() > best_reward:
                best, best_reward = actions[rewards.argmax()], rewards.max()
            yield best


class CmaEs(Schema):
    """CMA-ES from the start, with the batch as its population.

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
        env.reset()
        start = mean_start(env)
        strategy, size = self._strategy(np.random.default_rng(seed), start, env.num_envs), len(start)
        for _ in range(updates):
            population = strategy.ask()
            strategy.tell(population, (-env.step(np.array(population)[:, :size])[1]).tolist())
            yield np.array(strategy.result.xfavorite[:size])

    def _strategy(self, rng: np.random.Generator, start: Array, population: int) -> Any:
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
        # cma does not work in one dimension, so a single parameter is padded with one that is never played.
        return cma.CMAEvolutionStrategy(np.pad(start, (0, int(len(start) == 1))), self.initial_std, options)
