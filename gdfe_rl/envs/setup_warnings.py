"""Warnings of set-ups that ruin training without any error.

An environment holds no reference to what wraps it, so it finds its wrappers on the call stack.
"""

import inspect
from collections.abc import Iterator
from copy import copy
from types import FrameType
from typing import Any

import gymnasium
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from gdfe_rl.envs.unwrap import is_sb3
from gdfe_rl.errors import quote, warn_once
from gdfe_rl.tasks.task import Task

NORMALISED_REWARDS = (
    "Reward normalisation ruins training here: it divides rewards near 1 by their small spread, and VecNormalize or "
    "a ClipReward then clips them all to 10. Pass norm_reward=False to VecNormalize, or leave out NormalizeReward"
)
DUMMY_STEPS = (
    "Episodes here last one step, so next-step autoreset makes every second step a dummy: its action is ignored and "
    "its reward is 0. Use gdfe_rl.make_vector_env(task, num_envs), or gymnasium.make_vec without "
    'vectorization_mode="sync" or "async", or call reset() after every step'
)
SEPARATE_CLOCKS = (
    "Separate copies of a drifting task each keep their own clock, so n of them drift n times more slowly than the "
    "task says. gdfe_rl.make_vector_env and make_sb3_env share one clock"
)

_SB3_WORKER = "stable_baselines3.common.vec_env.subproc_vec_env"


def callers() -> Iterator[Any]:
    """The objects whose methods are running, innermost first."""
    return (frame.f_locals.get("self") for frame in _frames() if frame.f_code.co_varnames[:1] == ("self",))


def _calling_envs() -> list[Any]:
    return [each for each in callers() if isinstance(each, gymnasium.Env | VectorEnv) or is_sb3(each, "VecEnv")]


def _enclosing_vector(envs: list[Any], default: Any) -> Any:
    """All the copies in a vector would give the same warning, so it is the vector that gets it."""
    return next((each for each in envs if not isinstance(each, gymnasium.Env)), default)


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


class SetupWarnings:
    """Checks an environment when it is made, and at its first step after that or after a seed. Others cost nothing.

    Attributes:
        needs_check: Whether the next step should call `check`.
    """

    def __init__(self, drifts: bool) -> None:
        self._drifts, self._silent = drifts, False
        self.check()  # the only time that the main process sees the copies of an AsyncVectorEnv
        self.needs_check = True

    def check(self) -> None:
        self.needs_check = False
        around = _calling_envs()
        for depth, wrapper in enumerate(around):
            for message in self._pitfalls(wrapper):
                self.warn(message, _enclosing_vector(around[depth:], wrapper))
        if self._drifts and any(frame.f_globals.get("__name__") == _SB3_WORKER for frame in _frames()):
            self.warn(SEPARATE_CLOCKS, self)

    def check_options(self, options: Any, task: Task, known: tuple[str, ...] = ()) -> None:
        """Warn of each option of `reset` that nothing reads."""
        for key in [key for key in options or () if key not in known]:
            message = f"reset() ignores the option {quote(key)}"
            if str(key).partition(".")[0] in task.argument_fields():
                message += f". That is an argument of the task, so make a new environment: make_env(env, {key}=...)"
            self.warn(message, _enclosing_vector(_calling_envs(), self))

    def warn(self, message: str, env: Any) -> None:
        """Say something once for each environment."""
        if not self._silent:
            warn_once(env, message)

    def silenced(self) -> "SetupWarnings":
        """One for an environment that no agent learns from."""
        silent = copy(self)
        silent._silent = True
        return silent

    def _pitfalls(self, wrapper: Any) -> Iterator[str]:
        wrappers = gymnasium.wrappers
        if isinstance(wrapper, wrappers.NormalizeReward | wrappers.vector.NormalizeReward) or (
            is_sb3(wrapper, "VecNormalize") and wrapper.norm_reward
        ):
            yield NORMALISED_REWARDS
        vector = isinstance(wrapper, SyncVectorEnv | AsyncVectorEnv)
        if isinstance(wrapper, wrappers.Autoreset) or (vector and wrapper.autoreset_mode is AutoresetMode.NEXT_STEP):
            yield DUMMY_STEPS
        # These do not know their size yet while they make their copies.
        if self._drifts and (vector or is_sb3(wrapper, "DummyVecEnv")) and getattr(wrapper, "num_envs", 1) > 1:
            yield SEPARATE_CLOCKS
