"""The batched core. Every environment is a thin shell around it."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import COSTS
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.scorer import Scorer, Scores
from gdfe_rl.tasks.task import Task

# What an agent may know of a reward: never the true fidelity, and nothing that equal seeds do not repeat.
INFO_KEYS = (*COSTS, "std_error")


class Bandit:
    """`size` one-step episodes at a time.

    Attributes:
        contexts: Those of the episodes now open.
        clock: The rewards given since the last seed.
    """

    def __init__(self, task: Task, size: int) -> None:
        self.task, self.size = task, size
        self.action_space = Box(-1, 1, (len(task.action_names),), np.float32)
        self.context_space = Box(*task.context_bounds, task.contexts.shape[1:], np.float32)
        self.scorer = make_scorer(task)
        self.seed(None)
        self.next_contexts()

    def seed(self, seed: int | list[int] | None) -> None:
        """Start afresh: the random streams, any drift, and any measured readout calibration."""
        scoring, contexts = np.random.SeedSequence(seed).spawn(2)
        self.scorer.seed(scoring)
        self._context_rng = np.random.default_rng(contexts)
        self.clock = 0

    def next_contexts(self) -> Array:
        """Open the next episodes."""
        self.contexts = self.task.draw_contexts(self._context_rng, self.size)
        return self.contexts.copy()

    def pull(self, actions: Array) -> Scores:
        """The rewards for actions that came through `read_actions`."""
        angles = self.task.angles(self.contexts, actions, self.clock)
        scores = self.scorer.score(angles, self.task.targets(self.contexts) if self.task.target_changes else None)
        self.clock += self.size
        return scores

    def read_actions(self, actions: Any, *batch: int) -> Array:
        """Check actions of shape (*batch, entries), and clip them to the box: shape (actions, entries)."""
        shape = batch + self.action_space.shape
        try:
            values = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"an action must be numbers of shape {shape}, got {quote(actions)}") from None
        if values.shape != shape:
            raise InputError(
                f"expected actions of shape {shape}, for {', '.join(self.task.action_names)}; got shape {values.shape}"
            )
        values = values if batch else values[None]
        # argmin and argmax find NaN too, and start up faster than min and max.
        if not -1 <= values.item(values.argmin()) <= values.item(values.argmax()) <= 1:
            if not (finite := np.isfinite(values).all(axis=1)).all():
                raise InputError(f"the action {values[~finite][0]} holds NaN or infinity; expected numbers in [-1, 1]")
            values = values.clip(-1, 1)
        return values


def make_scorer(task: Task) -> Scorer:
    targets = task.targets(task.contexts)
    return Scorer(task.program, targets if task.target_changes else targets[0], task)


def bandit_of(env: Any) -> Bandit:
    """The core of any of our environments, through Gymnasium's and SB3's wrappers."""
    inner = getattr(env, "unwrapped", env)
    # A SyncVectorEnv or DummyVecEnv lists its environments.
    inner = inner.envs[0].unwrapped if hasattr(inner, "envs") else inner
    if not isinstance(bandit := getattr(inner, "_bandit", None), Bandit):
        raise InputError(f"expected a gdfe_rl environment that lives in this process, got {quote(env)}")
    return bandit
