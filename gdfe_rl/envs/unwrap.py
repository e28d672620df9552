"""What stands between a user and the bandit: the wrappers and vectors of Gymnasium and SB3, and the user's own."""

import sys
from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium.vector import SyncVectorEnv, VectorWrapper

from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.copies import check_copy
from gdfe_rl.errors import InputError, quote
from gdfe_rl.tasks.task import Task

# Library classes that pass observations, actions and rewards on as they are. By name, since SB3 loads torch.
_PASSTHROUGH = {
    "gymnasium": {
        *("Wrapper", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
        *("VectorWrapper", "SyncVectorEnv", "DictInfoToList"),
    },
    "stable_baselines3": {"Monitor", "DummyVecEnv", "VecMonitor", "VecCheckNan"},
}
_METHODS = {"reset", "step", "step_async", "step_wait"}


def is_sb3(env: Any, name: str) -> bool:
    """Whether `env` is an instance of that class in SB3's `vec_env`, without loading SB3 to find out."""
    return isinstance(env, getattr(sys.modules.get("stable_baselines3.common.vec_env"), name, ()))


def is_base_env(env: Any) -> bool:
    """Whether `env` is one of our single or vector environments, which hold a bandit."""
    return isinstance(getattr(env, "__dict__", {}).get("_bandit"), Bandit)


def wrapped_envs(env: Any) -> list[Any]:
    """The environments right under `env`."""
    if is_base_env(env):
        return []
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        return [env.env]
    if isinstance(env, SyncVectorEnv) or is_sb3(env, "DummyVecEnv"):
        return list(env.envs)
    if is_sb3(env, "VecEnvWrapper"):
        return [env.venv]
    if is_sb3(env, "VecEnv") and "adapted" in vars(env):
        return [env.adapted]
    if isinstance(env, gymnasium.vector.AsyncVectorEnv) or is_sb3(env, "SubprocVecEnv"):
        raise InputError(
            f"expected a gdfe_rl environment that lives in this process, but those of a {type(env).__name__} live "
            "in others. Pass one made here with the same wrappers, such as make_env(task) or make_sb3_env(task)"
        )
    raise InputError(
        f"expected a gdfe_rl environment, bare or in wrappers of Gymnasium or SB3, got {quote(env)}. "
        "Pass what make_env, make_vector_env, make_sb3_env or gymnasium.make returns"
    )


def wrapper_chain(env: Any) -> Iterator[Any]:
    """`env` and everything under it, each before what it holds."""
    under = wrapped_envs(env)  # first, so that what is no environment is refused before anyone reads it
    yield env
    for inner in under:
        yield from wrapper_chain(inner)


def bandits(env: Any) -> list[Bandit]:
    """The bandits of an environment, whatever wraps them. A vector of separate environments has several."""
    return [each._bandit for each in wrapper_chain(env) if is_base_env(each)]


def transforming_wrappers(env: Any) -> list[str]:
    """The names of the wrappers that may change an observation, an action or a reward, outermost first."""
    return list(dict.fromkeys(type(each).__name__ for each in wrapper_chain(env) if not is_passthrough(each)))


def task_of(env: Any) -> Task:
    """The task of an environment that a bare copy can stand for."""
    if names := transforming_wrappers(env):
        raise InputError(
            f"a copy of this environment would lose {' and '.join(names)}, which may change observations, actions or "
            "rewards. Pass the bare environment, such as env.unwrapped, and wrap the copy yourself"
        )
    bandit = bandits(env)[0]
    check_copy(bandit)
    return bandit.task


def is_passthrough(env: Any) -> bool:
    # A subclass that overrides none of these methods counts as the class from which it inherits them.
    origin = next(kind for kind in type(env).__mro__ if _METHODS & vars(kind).keys())
    package = origin.__module__.partition(".")[0]
    return not _METHODS & vars(env).keys() and (
        package == "gdfe_rl" or origin.__name__ in _PASSTHROUGH.get(package, ())
    )
