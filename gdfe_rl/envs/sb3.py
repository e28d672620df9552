"""The Stable-Baselines3 face of the vector environment. Importing this module loads torch."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import bandit_of


class SB3Env(VecEnv):
    """All its environments are one batch, so they share their attributes and their seed."""

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        self._env, self._bandit = env, bandit_of(env)
        self.action_names = self._bandit.task.action_names
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        contexts, _ = self._env.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return contexts

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        contexts, rewards, done, _, info = self._env.step(self._actions)
        columns = {key: array for key, array in info["final_info"].items() if not key.startswith("_")}
        columns["terminal_observation"] = info["final_obs"]
        rows = zip(*(array if array.ndim > 1 else array.tolist() for array in columns.values()), strict=True)
        infos = [dict(zip(columns, row, strict=True)) for row in rows]
        return contexts, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if attr_name in ("action_space", "observation_space") else self._env
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self._env, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
