"""Which actions really reach the gate: a policy plays a copy of the environment's wrappers, as it would in training."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from gdfe_rl.arrays import Array
from gdfe_rl.envs.unwrap import transforming_wrappers
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.evaluation.policy_actions import act, row, single_space
from gdfe_rl.evaluation.wrapper_copy import RecordingBandit, copy_wrappers
from gdfe_rl.global_rng import preserve_global_rng

# Actions this close count as one: a float32 network rounds a little differently in each row of a batch.
TOLERANCE = 1e-5
# Chance and memory show only when a context comes up again, so about this many episodes are played.
_EPISODES = 2000
_FEWEST_STEPS, _MOST_STEPS = 4, 500


def actions_through_wrappers(policy: Any, env: Any) -> list[Array]:
    """The unclipped actions [context, entry] that reach each of the environment's bandits."""
    names = " and ".join(transforming_wrappers(env))
    with preserve_global_rng():
        with _refusal(names, "copying"):
            wrapped_copy, recorders = copy_wrappers(env)
        count, action_space = getattr(wrapped_copy, "num_envs", 1), single_space(wrapped_copy, "action_space")
        two_passes = max(ceil(2 * len(recorder.task.contexts) / recorder.size) for recorder in recorders)
        steps = max(two_passes, min(_EPISODES // count, _MOST_STEPS), _FEWEST_STEPS)
        with _refusal(names, "resetting a copy"):
            observations = _reset(wrapped_copy)
        for _ in range(2 * steps):  # under next-step autoreset, every second step plays nothing
            actions = act(policy, observations, count, action_space)
            with _refusal(names, "stepping a copy"):
                observations = _step(wrapped_copy, actions)
            if all(len(recorder.recorded) >= steps for recorder in recorders):
                break
    return [_one_action_per_context(recorder, names) for recorder in recorders]


def _reset(env: Any) -> Any:
    """The first batch of observations, from any form of environment."""
    if isinstance(env, gymnasium.Env):
        return row(env.reset()[0], None)
    return env.reset()[0] if isinstance(env, VectorEnv) else env.reset()


def _step(env: Any, actions: Any) -> Any:
    """Play a batch of actions, and return the observations on which the next ones are chosen."""
    if isinstance(env, gymnasium.Env):
        observation, _, terminated, truncated, _ = env.step(row(actions, 0))
        return _reset(env) if terminated or truncated else row(observation, None)
    observations = env.step(actions)[0]
    return _reset(env) if env.metadata.get("autoreset_mode") is AutoresetMode.DISABLED else observations


def _one_action_per_context(recorder: RecordingBandit, names: str) -> Array:
    """The one action that arrives in each evaluation context."""
    arrived: dict[bytes, list[Array]] = {context.tobytes(): [] for context in recorder.task.contexts}
    for contexts, actions in recorder.recorded:
        for context, action in zip(contexts, actions, strict=True):
            arrived.setdefault(context.tobytes(), []).append(action)
    if not all(arrived.values()):
        raise _cannot_apply(names, "no action reaches the gate in some of the evaluation contexts")
    if (spread := max(np.ptp(np.clip(actions, -1, 1), axis=0).max() for actions in arrived.values())) > TOLERANCE:
        raise _cannot_apply(
            names,
            f"in one and the same context, the actions that reach the gate differ by {spread:.1g}. A wrapper or the "
            "policy is random, depends on earlier episodes, or treats the rows of a batch differently",
        )
    return np.array([arrived[context.tobytes()][0] for context in recorder.task.contexts])


@contextmanager
def _refusal(names: str, doing: str) -> Iterator[None]:
    try:
        yield
    except InputError:  # a bad action, which is no fault of the wrappers
        raise
    except Exception as error:
        raise _cannot_apply(names, f"{doing} failed ({error_line(error)})") from error


def _cannot_apply(names: str, why: str) -> InputError:
    return InputError(
        f"cannot evaluate behind {names}: {why}. Pass the bare environment, such as env.unwrapped, with a function "
        "from a raw context to the action that should reach the gate"
    )
