"""What stands between a user and the bandit: the wrappers and vectors of Gymnasium and SB3, and the user's own."""

import sys
from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium.vector import SyncVectorEnv, VectorWrapper

from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import InputError, quote
from gdfe_rl.tasks.task import Task

# Library classes that pass observations, actions and rewards on as they are. By name, since SB3 loads torch.
_HARMLESS = {
    "gymnasium": {
        *("Wrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("VectorWrapper", "SyncVectorEnv", "DictInfoToList"),
    },
    "stable_baselines3": {"Monitor", "DummyVecEnv", "VecMonitor", "VecCheckNan"},
}
_METHODS = {"reset", "step", "step_async", "step_wait"}


def is_sb3(layer: Any, name: str) -> bool:
    """Whether `layer` is an instance of that class in SB3's `vec_env`, without loading SB3 to find out."""
    return isinstance(layer, getattr(sys.modules.get("stable_baselines3.common.vec_env"), name, ()))


def is_base_env(layer: Any) -> bool:
    """Whether `layer` is one of our single or vector environments, which hold a bandit."""
    return isinstance(getattr(layer, "__dict__", {}).get("_bandit"), Bandit)


def inside(layer: Any) -> list[Any]:
    """The environments right under `layer`."""
    if is_base_env(layer):
        return []
    if isinstance(layer, gymnasium.Wrapper | VectorWrapper):
        return [layer.env]
    if isinstance(layer, SyncVectorEnv) or is_sb3(layer, "DummyVecEnv"):
        return list(layer.envs)
    if is_sb3(layer, "VecEnvWrapper"):
        return [layer.venv]
    if is_sb3(layer, "VecEnv") and "adapted" in vars(layer):
        return [layer.adapted]
    if isinstance(layer, gymnasium.vector.AsyncVectorEnv) or is_sb3(layer, "SubprocVecEnv"):
        raise InputError(
            f"expected a gdfe_rl environment that lives in this process, but those of a {type(layer).__name__} live "
            "in others. Pass one made here with the same wrappers, such as make_env(task) or make_sb3_env(task)"
        )
    raise InputError(
        f"expected a gdfe_rl environment, bare or in wrappers of Gymnasium or SB3, got {quote(layer)}. "
        "Pass what make_env, make_vector_env, make_sb3_env or gymnasium.make returns"
    )


def layers(env: Any) -> Iterator[Any]:
    """`env` and everything under it, each before what it holds."""
    under = inside(env)  # first, so that what is no environment is refused before anyone reads it
    yield env
    for inner in under:
        yield from layers(inner)


def bandits(env: Any) -> list[Bandit]:
    """The cores of an environment, whatever wraps them. A vector of separate environments has several."""
    return [layer._bandit for layer in layers(env) if is_base_env(layer)]


def transforming_wrappers(env: Any) -> list[str]:
    """The names of the layers that may change an observation, an action or a reward, outermost first."""
    return list(dict.fromkeys(type(layer).__name__ for layer in layers(env) if not is_passthrough(layer)))


def task_of(env: Any) -> Task:
    """The task of an environment that a bare copy can stand for."""
    if names := transforming_wrappers(env):
        raise InputError(
            f"a copy of this environment would lose {' and '.join(names)}, which may change observations, actions or "
            "rewards. Pass the bare environment, such as env.unwrapped, and wrap the copy yourself"
        )
    return bandits(env)[0].task


def is_passthrough(layer: Any) -> bool:
    # A subclass is judged by the class that it has its stepping from.
    origin = next(kind for kind in type(layer).__mro__ if _METHODS & vars(kind).keys())
    package = origin.__module__.partition(".")[0]
    return not _METHODS & vars(layer).keys() and (package == "gdfe_rl" or origin.__name__ in _HARMLESS.get(package, ()))
