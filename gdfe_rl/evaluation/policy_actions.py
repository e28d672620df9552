"""Asking a policy for its mean action, and checking that it belongs to the environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from gymnasium.vector import VectorEnv

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.errors import LOG, InputError
from gdfe_rl.evaluation.normalisation import normalisation_mismatch

_SPACES = ("observation_space", "action_space")


def mean_actions(policy: Any, bandit: Bandit) -> Array:
    """`unclipped_actions`, clipped to the box."""
    return unclipped_actions(policy, bandit).clip(-1, 1)


def unclipped_actions(policy: Any, bandit: Bandit) -> Array:
    """The policy's action in each of the task's evaluation contexts. No wrapper is applied."""
    contexts = bandit.task.contexts.copy()
    if is_by_name(policy):
        return bandit.task.actions_for(policy)
    if hasattr(policy, "predict"):
        return bandit.check_actions(_predict(policy, contexts), len(contexts))
    if callable(policy):
        return np.concatenate([bandit.check_actions(policy(context)) for context in contexts])
    return bandit.check_actions(policy).repeat(len(contexts), axis=0)


def is_by_name(policy: Any) -> bool:
    """Whether it is a dictionary of values, or a list of them."""
    rows = policy if isinstance(policy, list | tuple) else [policy]
    return any(isinstance(each, Mapping) for each in rows)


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
    if mismatch := _mismatch(policy, env):
        LOG.warning(f"{mismatch}. The figures are for the environment as given; pass the one that it was trained on")


def single_space(env: Any, kind: str) -> Space:
    """The "observation_space" or "action_space" of one episode, as a policy outside all wrappers meets it."""
    return getattr(env, f"single_{kind}" if isinstance(env, VectorEnv) else kind)


def _mismatch(policy: Any, env: Any) -> str | None:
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
    return normalisation_mismatch(policy, env)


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
