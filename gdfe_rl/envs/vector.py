"""The native Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.single import build_task
from gdfe_rl.inputs.schema import Batch, Seed, checked


class CalibrationVectorEnv(VectorEnv[Array, Array, Array]):
    """A batch of episodes per step.

    It resets in the same step: with Gymnasium's default of the next step, every second step would be a dummy.
    """

    def __init__(self, bandit: Bandit) -> None:
        self._bandit, self.num_envs, self.action_names = bandit, bandit.size, bandit.task.action_names
        self.metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}
        self.single_action_space, self.single_observation_space = bandit.action_space, bandit.context_space
        self.action_space = batch_space(bandit.action_space, bandit.size)
        self.observation_space = batch_space(bandit.context_space, bandit.size)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            super().reset(seed=seed[0] if isinstance(seed, list) else seed)
            self._bandit.seed(seed)
        return self._bandit.next_contexts(), {}

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        scores = self._bandit.pull(self._bandit.read_actions(actions, self.num_envs))
        done = np.ones(self.num_envs, dtype=bool)
        costs: dict[str, Any] = scores.as_info()
        costs |= {f"_{key}": done.copy() for key in costs}
        final = {"final_obs": self._bandit.contexts, "final_info": costs}
        info = costs | final | {f"_{key}": done.copy() for key in final}
        return self._bandit.next_contexts(), scores.fidelity, done, ~done, info


def make_vector_env(task: Any, num_envs: int, **arguments: Any) -> CalibrationVectorEnv:
    """A Gymnasium vector environment that scores `num_envs` actions per step. The rest is as for `make_env`."""
    return CalibrationVectorEnv(Bandit(build_task(task, arguments), checked("num_envs", Batch, num_envs)))


def make_sb3_env(task: Any, n_envs: int | None = None, seed: int | None = None, **arguments: Any) -> Any:
    """A Stable-Baselines3 `VecEnv` that scores `n_envs` actions per step, by default 50.

    `task` and `arguments` are as for `make_env`. A vector environment given alone is adapted, not copied.
    """
    from gdfe_rl.envs.sb3 import SB3Env  # loads torch

    if not isinstance(task, VectorEnv) or n_envs is not None or arguments:
        task = make_vector_env(task, 50 if n_envs is None else checked("n_envs", Batch, n_envs), **arguments)
    env = SB3Env(task)
    if seed is not None:
        env.seed(checked("seed", Seed, seed))
    return env
