"""The batched core. Every environment is a thin wrapper around it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost, Timing
from gdfe_rl.devices.meter import Meter
from gdfe_rl.envs.copies import check_copy, check_counted
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.inputs.schema import Batch, validate_argument
from gdfe_rl.tasks.task import Task


class Step(NamedTuple):
    """Actions in their contexts, and the changes to the scorer with which they are measured."""

    contexts: Array
    actions: Array
    changes: Mapping[str, Any]


class Bandit:
    """`size` one-step episodes at a time.

    Attributes:
        contexts: Those of the episodes now open.
        clock: The rewards given since the last seed, after any that the task starts with.
        meter: All that has been asked of the device. No seed resets it.
        keeps_counts: Whether its scores hold the estimator's counts.
        extra_info: In a run, the names of all that its agent has been told beyond rewards and their costs.
        agent_is_running: Whether it belongs to a run whose agent has control at the moment.
    """

    contexts: Array
    keeps_counts = False
    agent_is_running = False

    def __init__(self, task: Task, size: int) -> None:
        self.task, self.size = task, size
        self.action_space = Box(-1, 1, (len(task.action_names),), np.float32)
        self.context_space = Box(*task.context_bounds, task.contexts.shape[1:], np.float32)
        self.scorer = make_scorer(task)
        self.meter = self.scorer.meter
        self.extra_info: set[str] = set()
        self.seed(None)
        self.next_contexts()

    def __getstate__(self) -> dict[str, Any]:
        check_copy(self)
        return vars(self)

    def seed(self, seed: int | list[int] | None) -> None:
        """Start afresh: the random streams, any drift, and any measured readout calibration."""
        scoring, contexts = np.random.SeedSequence(seed).spawn(2)
        self.scorer.seed(scoring)
        self._context_rng = np.random.default_rng(contexts)
        self.clock = self.task.spec.clock

    @property
    def state(self) -> dict[str, Any]:
        """All that playing changes but the open contexts, as JSON values. It can be set."""
        own = {"clock": self.clock, "contexts": self._context_rng.bit_generator.state}
        return own | {"scorer": self.scorer.state, "meter": self.meter.state}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.clock, self._context_rng.bit_generator.state = state["clock"], state["contexts"]
        self.scorer.state = state["scorer"]
        if "meter" in state:  # journals of version 0.2 have none
            self.meter.state = state["meter"]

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
        return self.play(Step(contexts, actions, {}))

    def measure(self, actions: Any, changes: Mapping[str, Any]) -> Scores:
        """The rewards for any number of actions, outside the episodes, with other `shots` or estimator options."""
        if len(self.task.contexts) > 1:
            raise InputError("measure() is for tasks with one context, and this one has several; use step()")
        count = len(actions) if np.ndim(actions) == 2 else 0
        if not 1 <= count <= limits.BATCH:
            raise InputError(f"measure() needs 1 to {limits.BATCH:,} actions as rows, got {quote(actions)}")
        actions = self.read_actions(actions, count)
        return self.play(Step(self.task.contexts.repeat(count, axis=0), actions, _for_scorer(changes)))

    def forecast(self, gates: int, changes: Mapping[str, Any]) -> Cost:
        return self.scorer.changed(_for_scorer(changes)).forecast(validate_argument("gates", Batch, gates))

    def play(self, step: Step) -> Scores:
        """Every reward passes through here."""
        check_counted(self)
        gates = self.task.gates(step.contexts, step.actions, self.clock)
        scorer = self.scorer.changed(step.changes)
        scores = scorer.score(gates, self.targets(step.contexts), keep_counts=self.keeps_counts)
        self.clock += len(gates)
        self.meter.charge(Cost(rewards=len(gates)))
        return scores

    def targets(self, contexts: Array) -> Array | None:
        """As a scorer takes them."""
        return self.task.targets(contexts) if self.task.target_changes else None

    def read_actions(self, actions: Any, *batch: int) -> Array:
        """`check_actions`, clipped to the box."""
        return self.check_actions(actions, *batch).clip(-1, 1)

    def check_actions(self, actions: Any, *batch: int) -> Array:
        """Check actions of shape (*batch, entries), and return them in the shape (actions, entries)."""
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
        return values


class HasBandit:
    """What every form of an environment tells of its costs."""

    _bandit: Bandit

    @property
    def spent(self) -> Cost:
        """All that this environment has asked of its device, evaluations included. A reset does not clear it."""
        return self._bandit.meter.spent

    @property
    def timing(self) -> Timing:
        """The prices from which `spent.seconds` follows."""
        return self._bandit.meter.timing


def make_scorer(task: Task, meter: Meter | None = None) -> Scorer:
    targets, options = task.targets(task.contexts), task.device_options
    target = targets if task.target_changes else targets[0]
    return Scorer(task.device, target, task.reward_options, meter or Meter(options.timing), options.depth)


def _for_scorer(changes: Mapping[str, Any]) -> dict[str, Any]:
    """An agent may choose the shots and the estimator's options, but not the estimator."""
    if {"name", "estimator"} & changes.keys():
        raise InputError("a step can change shots and the estimator's options, but not the estimator")
    return {key if key == "shots" else f"estimator.{key}": value for key, value in changes.items()}
