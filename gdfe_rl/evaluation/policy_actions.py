"""Asking a policy for its mean action, and checking that it belongs to the environment."""

from typing import Any

import numpy as np
from gymnasium import Space, spaces
from gymnasium.vector import VectorEnv

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.unwrap import bandits, is_sb3, layers
from gdfe_rl.errors import LOG, InputError

_SPACES = ("observation_space", "action_space")


def mean_actions(policy: Any, bandit: Bandit) -> Array:
    """The policy's action, clipped to the box, in each of the task's evaluation contexts. No wrapper is applied."""
    contexts = bandit.task.contexts.copy()
    if hasattr(policy, "predict"):
        return bandit.read_actions(_predict(policy, contexts), len(contexts))
    if callable(policy):
        return np.concatenate([bandit.read_actions(policy(context)) for context in contexts])
    return bandit.read_actions(policy).repeat(len(contexts), axis=0)


def act(policy: Any, observations: Any, count: int, action_space: Space) -> Any:
    """The policy's actions for a batch of observations of any kind: arrays, or dictionaries or tuples of them."""
    if hasattr(policy, "predict"):
        return _predict(policy, observations)
    chosen = [policy(row(observations, index)) if callable(policy) else policy for index in range(count)]
    return _stack(chosen, action_space)


def row(batch: Any, index: int | None) -> Any:
    """One entry of a batch. As in NumPy, an index of None makes a batch of one instead."""
    if isinstance(batch, dict):
        return {key: row(part, index) for key, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(row(part, index) for part in batch)
    return (batch if hasattr(batch, "ndim") else np.asarray(batch))[index]


def check_fit(policy: Any, env: Any) -> None:
    """Refuse a policy that cannot have been trained on `env`, and warn of one that seems not to have been."""
    for kind in _SPACES:
        trained, given = getattr(policy, kind, None), single_space(env, kind)
        if isinstance(trained, Space) and trained.shape != given.shape:
            raise InputError(
                f"this policy was trained on another task, or behind other wrappers: its {kind} is {trained}, and "
                f"this environment's is {given}. Pass the environment that it was trained on"
            )
    if doubt := _doubt(policy, env):
        LOG.warning(f"{doubt}. The figures are for the environment as given; pass the one that it was trained on")


def single_space(env: Any, kind: str) -> Space:
    """The "observation_space" or "action_space" of one episode, as a policy outside all wrappers meets it."""
    return getattr(env, f"single_{kind}" if isinstance(env, VectorEnv) else kind)


def _doubt(policy: Any, env: Any) -> str | None:
    names = bandits(env)[0].task.action_names
    if tuple(trained_names := getattr(policy, "action_names", None) or names) != tuple(names):
        return f"This policy sets {', '.join(trained_names)}, but this task's actions are {', '.join(names)}"
    for kind in _SPACES:
        trained, given = getattr(policy, kind, None), single_space(env, kind)
        if (
            isinstance(trained, spaces.Box)
            and isinstance(given, spaces.Box)
            and given.is_bounded()
            and trained != given
        ):
            return f"This policy was trained with the {kind} {trained}, but this environment's is {given}"
    if _learnt_normalised(policy) and not any(is_sb3(layer, "VecNormalize") for layer in layers(env)):
        return "This model was trained behind VecNormalize, but this environment does not normalise its observations"
    return None


def _learnt_normalised(model: Any) -> bool:
    if normaliser := getattr(model, "_vec_normalize_env", None):
        return normaliser.norm_obs
    # A loaded model has lost its environment, but still holds its last observation both raw and as it saw it.
    raw = getattr(model, "_last_original_obs", None)
    return isinstance(raw, np.ndarray) and not np.array_equal(raw, model._last_obs)


def _predict(policy: Any, observations: Any) -> Any:
    # SB3 switches its network out of training mode to predict, and leaves it so.
    network = getattr(policy, "policy", policy)
    training = [module for module in network.modules() if module.training] if hasattr(network, "modules") else []
    actions = policy.predict(observations, deterministic=True)[0]
    for module in training:
        module.training = True
    return actions


def _stack(actions: list[Any], space: Space) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _stack([action[key] for action in actions], part) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_stack([action[index] for action in actions], part) for index, part in enumerate(space))
    if type(actions[0]).__module__ == "torch":  # a wrapper may expect tensors
        import torch

        return torch.stack(actions)
    batch = np.stack(actions)
    # Some wrappers write their result over the action, which whole numbers would round.
    return batch.astype(float) if isinstance(space, spaces.Box) and batch.dtype.kind in "iu" else batch
