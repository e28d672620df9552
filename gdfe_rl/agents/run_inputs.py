"""What a run tells its agent through the environment. A plain vector environment tells nothing, and gets defaults."""

import numpy as np
from gymnasium.vector import VectorEnv

from gdfe_rl.arrays import Array


def start_actions(env: VectorEnv) -> Array:
    """Where to start in each evaluation context: [context, entry]. By default, at the zero action."""
    return np.array(getattr(env.unwrapped, "start", np.zeros((1, *(env.single_action_space.shape or ())))), dtype=float)


def mean_start(env: VectorEnv) -> Array:
    """The start of an agent that plays one action in all contexts."""
    return start_actions(env).mean(axis=0)


def affordable_updates(env: VectorEnv, updates: int) -> int:
    """About how many of these steps the seconds that are left will pay for. An agent plans its phases by that."""
    run = env.unwrapped
    if not hasattr(run, "seconds_left") or not hasattr(run, "forecast") or run.seconds_left == np.inf:
        return updates
    seconds = run.forecast(env.num_envs).seconds
    return updates if seconds * updates <= run.seconds_left else max(int(run.seconds_left / seconds), 1)
