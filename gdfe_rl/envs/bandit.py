"""The batched core. Every environment is a thin shell around it."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.tasks.task import Task


class Bandit:
    """`size` one-step episodes at a time.

    Attributes:
        contexts: Those of the episodes now open.
        clock: The rewards given since the last seed, after any that the task starts with.
    """

    contexts: Array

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
        self.clock = self.task.spec.clock

    @property
    def state(self) -> dict[str, Any]:
        """All that playing changes but the open contexts, as JSON values. It can be set."""
        return {"clock": self.clock, "contexts": self._context_rng.bit_generator.state, "scorer": self.scorer.state}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.clock, self._context_rng.bit_generator.state = state["clock"], state["contexts"]
        self.scorer.state = state["scorer"]

    def next_contexts(self, mask: Array | None = None) -> Array:
        """Open the next episodes: all, or those that `mask` marks. Returns the contexts of all."""
        drawn = self.draw_contexts()
        self.contexts = drawn if mask is None else np.where(mask[:, None], drawn, self.contexts)
        return self.contexts.copy()

    def draw_contexts(self) -> Array:
        return self.task.draw_contexts(self._context_rng, self.size)

    def pull(self, actions: Array, mask: Array | None = None) -> Scores:
        """The rewards for actions that came through `read_actions`: all, or those that `mask` marks."""
        contexts, actions = (self.contexts, actions) if mask is None else (self.contexts[mask], actions[mask])
        values = self.task.played(contexts, actions, self.clock)
        scores = self.scorer.score(values, self.task.targets(contexts) if self.task.target_changes else None)
        self.clock += len(actions)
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
        values = values.reshape(-1, shape[-1])
        if not np.isfinite(values).all():
            wrong = values[~np.isfinite(values).all(axis=1)][0]
            raise InputError(f"the action {wrong} holds NaN or infinity; expected numbers in [-1, 1]")
        return values.clip(-1, 1)


def make_scorer(task: Task) -> Scorer:
    targets = task.targets(task.contexts)
    return Scorer(task.device, targets if task.target_changes else targets[0], task.reward_options)
