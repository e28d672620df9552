"""The native Gymnasium vector environment."""

from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost
from gdfe_rl.envs.bandit import Bandit, HasBandit
from gdfe_rl.envs.setup_warnings import DUMMY_STEPS, SetupWarnings
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.schema import Batch, Seed, validate_argument
from gdfe_rl.tasks.spec import build_task


class CalibrationVectorEnv(HasBandit, VectorEnv[Array, Array, Array]):
    """A batch of episodes per step. They run on one device, and share its random streams and its clock.

    Attributes:
        action_names: What each entry of an action sets.
        evaluation_contexts: Those on which a policy is scored, [context, entry].
    """

    def __init__(self, bandit: Bandit, autoreset_mode: AutoresetMode = AutoresetMode.SAME_STEP) -> None:
        self._bandit, self.num_envs, self.action_names = bandit, bandit.size, bandit.task.action_names
        self.autoreset_mode, self.evaluation_contexts = autoreset_mode, bandit.task.contexts.copy()
        self.metadata = {"autoreset_mode": autoreset_mode, "render_modes": []}
        self.single_action_space, self.single_observation_space = bandit.action_space, bandit.context_space
        self.action_space = batch_space(bandit.action_space, bandit.size)
        self.observation_space = batch_space(bandit.context_space, bandit.size)
        self._ended = np.zeros(bandit.size, dtype=bool)
        self._setup_warnings = SetupWarnings(bandit.task.drifts)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Open new episodes: all, or those that `options["reset_mask"]` marks.

        `seed` is a number, or a list with a number or None for each episode. Any number seeds the whole device.
        """
        self._setup_warnings.check_options(options, self._bandit.task, known=("reset_mask",))
        mask = _read_mask((options or {}).get("reset_mask"), self.num_envs)
        if seeds := _read_seeds(seed, mask):
            super().reset(seed=seeds[0])
            self._bandit.seed(seeds)
            self._setup_warnings.needs_check = True
        self._ended &= ~mask
        return self._bandit.next_contexts(mask), {}

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._setup_warnings.needs_check:
            self._setup_warnings.check()
        played = self._bandit.read_actions(actions, self.num_envs)
        if self._ended.any():
            return self._step_past_the_end(played)
        scores, done = self._bandit.pull(played), np.ones(self.num_envs, dtype=bool)
        info = _with_masks(scores.as_info(), done)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = done.copy()
            return self._bandit.contexts.copy(), scores.fidelity, done, ~done, info
        info = info | _with_masks({"final_obs": self._bandit.contexts, "final_info": info}, done)
        return self._bandit.next_contexts(), scores.fidelity, done, ~done, info

    def measure(self, actions: ArrayLike, **changes: Any) -> tuple[Array, dict[str, Array]]:
        """The rewards and the info for any number of actions, on a task with one context. It is paid for like a step.

        Args:
            **changes: `shots` for each reward, and options of the estimator, for this measurement alone.
        """
        scores = self._bandit.measure(actions, changes)
        return scores.fidelity, scores.as_info()

    def forecast(self, gates: int, **changes: Any) -> Cost:
        """What `measure` or `step` is expected to cost for so many different actions. Asking costs nothing."""
        return self._bandit.forecast(gates, changes)

    def _step_past_the_end(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Next-step autoreset: episodes that have ended ignore their actions, and open anew."""
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError("every episode ends after one step, and autoreset is disabled; call reset() after each")
        self._setup_warnings.warn(DUMMY_STEPS, self)
        ended, playing = self._ended, ~self._ended
        rewards, info = np.zeros(self.num_envs), {}
        if playing.any():
            scores = self._bandit.pull(actions, playing)
            rewards[playing] = scores.fidelity
            for key, values in scores.as_info().items():
                info[key] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
                info[key][playing] = values
        self._ended = playing.copy()
        return self._bandit.next_contexts(ended), rewards, playing, np.zeros_like(ended), _with_masks(info, playing)


def _with_masks(info: dict[str, Any], mask: Array) -> dict[str, Any]:
    """Gymnasium marks the episodes that have a key under that key with an underscore before it."""
    return info | {f"_{key}": mask.copy() for key in info}


def _read_mask(given: Any, count: int) -> Array:
    mask = np.ones(count, dtype=bool) if given is None else np.asarray(given)
    if mask.dtype != bool or mask.shape != (count,) or not mask.any():
        raise InputError(f"reset_mask: expected {count} booleans, of which at least one is True; got {quote(given)}")
    return mask


def _read_seeds(seed: Any, mask: Array) -> list[int]:
    """The numbers that were given for the episodes being reset."""
    listed = isinstance(seed, list | tuple) or np.ndim(seed) == 1
    if listed and len(seed) != len(mask):
        raise InputError(f"seed: expected one for each of the {len(mask)} environments, got {len(seed)}")
    seeds = [each for each, marked in zip(seed, mask, strict=True) if marked] if listed else [seed]
    if not all(each is None or (isinstance(each, Integral) and int(each) >= 0) for each in seeds):
        raise InputError(f"seed: expected a whole number from 0 up, None, or a list of those; got {quote(seed)}")
    return [int(each) for each in seeds if each is not None]


def make_vector_env(
    task: Any, num_envs: int, *, autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP, **arguments: Any
) -> CalibrationVectorEnv:
    """A Gymnasium vector environment that scores `num_envs` actions per step.

    `task` and `arguments` are as for `make_env`. By default it resets in the same step, so that every step counts.
    Gymnasium's vector observation wrappers need `autoreset_mode="NextStep"`; then call `reset()` after every step,
    or every second step is a dummy with reward 0.
    """
    with error_prefix("autoreset_mode"):
        name = match_name("mode", getattr(autoreset_mode, "value", autoreset_mode), [m.value for m in AutoresetMode])
    bandit = Bandit(build_task(describe_task(task), arguments), validate_argument("num_envs", Batch, num_envs))
    return CalibrationVectorEnv(bandit, AutoresetMode(name))


def make_sb3_env(task: Any, n_envs: int | None = None, seed: int | None = None, **arguments: Any) -> Any:
    """A Stable-Baselines3 `VecEnv` that scores `n_envs` actions per step, by default 50, and reports its episodes.

    `task` and `arguments` are as for `make_env`. A vector environment given alone is adapted, not copied, and keeps
    its wrappers.
    """
    from gdfe_rl.envs.sb3 import SB3Env  # loads torch

    # An agent's environment cannot be copied, but one that has the size asked for needs no copy.
    if isinstance(task, VectorEnv) and n_envs == task.num_envs and bandits(task)[0].agent_is_running:
        n_envs = None
    if not isinstance(task, VectorEnv) or n_envs is not None or arguments:
        task = make_vector_env(task, 50 if n_envs is None else validate_argument("n_envs", Batch, n_envs), **arguments)
    env = SB3Env(task)
    if seed is not None:
        env.seed(validate_argument("seed", Seed, seed))
    return env
