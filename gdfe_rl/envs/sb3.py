"""The vector environment as a Stable-Baselines3 `VecEnv`. Importing this module loads torch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import iterate
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, HasBandit
from gdfe_rl.envs.setup_warnings import callers
from gdfe_rl.envs.unwrap import bandits, wrapper_chain
from gdfe_rl.errors import InputError


class SB3Env(HasBandit, VecEnv):
    """All its environments are one batch, so they share their attributes and their seed.

    It reports episodes as a `Monitor` does. It is not put inside a `VecMonitor`, since `EvalCallback` can then no
    longer match its `VecNormalize` with one around a `DummyVecEnv`.
    """

    def __init__(self, env: VectorEnv[Array, Array, Array]) -> None:
        if any(isinstance(wrapper, DictInfoToList) for wrapper in wrapper_chain(env)):
            raise InputError("make_sb3_env turns info into a list itself; pass the environment without DictInfoToList")
        self.adapted = env
        self.action_names = self._bandit.task.action_names
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    @property
    def _bandit(self) -> Bandit:  # type: ignore[override]
        return bandits(self.adapted)[0]

    def reset(self) -> Array:
        options = {key: value for each in self._options for key, value in each.items()}
        contexts, _ = self.adapted.reset(seed=self._seeds[0], options=options or None)
        self._reset_seeds()
        self._reset_options()
        return contexts

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        contexts, rewards, done, _, info = self.adapted.step(self._actions)
        if self.adapted.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            last, info = info["final_obs"], info["final_info"]
        else:  # SB3 expects the next episodes at once
            last, contexts = list(iterate(self.adapted.observation_space, contexts)), self.adapted.reset()[0]
        columns = {
            key: array if array.ndim > 1 else array.tolist()
            for key, array in info.items()
            if isinstance(array, np.ndarray) and not key.startswith("_")
        }
        columns |= {"terminal_observation": last, "episode": [{"r": reward, "l": 1} for reward in rewards.tolist()]}
        infos = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return contexts, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.adapted.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if attr_name in ("action_space", "observation_space") else self.adapted
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self.adapted, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        result = getattr(self.adapted, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # A VecMonitor would warn that it overwrites a Monitor's figures. Its own are the same, so it is told of none.
        monitored = wrapper_class is Monitor and not any(isinstance(each, VecMonitor) for each in callers())
        return [monitored for _ in self._get_indices(indices)]
