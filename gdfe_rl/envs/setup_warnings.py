"""Warnings of set-ups that ruin training without any error.

An environment holds no reference to what wraps it, so it looks at who is calling.
"""

import inspect
from collections.abc import Iterator
from copy import copy
from types import FrameType
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from gdfe_rl.envs.unwrap import is_sb3
from gdfe_rl.errors import LOG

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
_warned: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()


def callers() -> Iterator[Any]:
    """The objects whose methods are running, innermost first."""
    return (frame.f_locals.get("self") for frame in _frames() if frame.f_code.co_varnames[:1] == ("self",))


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


class SetupWarnings:
    """Looks when an environment is made, and at its first step after that or after a seed, so other steps pay nothing.

    Attributes:
        due: Whether the next step should look.
    """

    def __init__(self, drifts: bool) -> None:
        self._drifts, self._silent = drifts, False
        self.look()  # the only time that the main process sees the copies of an AsyncVectorEnv
        self.due = True

    def look(self) -> None:
        self.due = False
        around = [each for each in callers() if isinstance(each, gymnasium.Env | VectorEnv) or is_sb3(each, "VecEnv")]
        for depth, layer in enumerate(around):
            # All the copies in a vector see the same thing, and one warning will do.
            whole = next((each for each in around[depth:] if not isinstance(each, gymnasium.Env)), layer)
            for message in self._pitfalls(layer):
                self.warn(message, whole)
        if self._drifts and any(frame.f_globals.get("__name__") == _SB3_WORKER for frame in _frames()):
            self.warn(SEPARATE_CLOCKS, self)

    def warn(self, message: str, env: Any) -> None:
        """Say something once for each environment."""
        if not self._silent and message not in _warned.setdefault(env, set()):
            _warned[env].add(message)
            LOG.warning(message)

    def silenced(self) -> "SetupWarnings":
        """One for an environment that no agent learns from."""
        lookout = copy(self)
        lookout._silent = True
        return lookout

    def _pitfalls(self, layer: Any) -> Iterator[str]:
        wrappers = gymnasium.wrappers
        if isinstance(layer, wrappers.NormalizeReward | wrappers.vector.NormalizeReward) or (
            is_sb3(layer, "VecNormalize") and layer.norm_reward
        ):
            yield NORMALISED_REWARDS
        vector = isinstance(layer, SyncVectorEnv | AsyncVectorEnv)
        if isinstance(layer, wrappers.Autoreset) or (vector and layer.autoreset_mode is AutoresetMode.NEXT_STEP):
            yield DUMMY_STEPS
        # These do not know their size yet while they make their copies.
        if self._drifts and (vector or is_sb3(layer, "DummyVecEnv")) and getattr(layer, "num_envs", 1) > 1:
            yield SEPARATE_CLOCKS
