"""Everything that decides a run's figures, with no name or path left to look up."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gdfe_rl.agents.presets import AgentConfig, Preset
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, error_prefix
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import Positive, Schema, flatten, validate_argument
from gdfe_rl.runs.stored_arguments import as_json, is_code
from gdfe_rl.runs.stored_tasks import incomplete, stored_task, unhashed_keys
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task import Task


class Start(Schema):
    """Where a run starts, if not at the zero action.

    Attributes:
        values: The parameters by name, for all contexts or for each.
        memory: What the agent of an earlier run left for this one.
    """

    values: list[dict[str, float]]
    memory: Any = None


@dataclass(frozen=True)
class RunConfig:
    """A task and an agent, and perhaps a budget in seconds and a start. With a seed, that is a run."""

    name: str
    kind: str
    task: Task
    agent: AgentConfig
    seconds: float | None = None
    start: Start | None = None

    @classmethod
    def resolve(cls, task: TaskSpec, preset: Preset, changes: Mapping[str, Any], seconds: Any = None) -> Self:
        """`changes` holds the task's arguments, `seconds`, and behind `agent.` the agent's hyperparameters.

        The budget, the estimator and the shots are the preset's where neither they nor the task say otherwise.
        """
        for_task, for_agent, seconds = split_changes(changes, seconds)
        _check_prefixes(for_task, task.task_class.argument_fields(), preset.values)
        with error_prefix(preset.name):
            defaults = preset.run_keys(task.base, for_agent)
        # An estimator that is chosen by `estimator.name` must not inherit the options of the preset's.
        estimator = None if "estimator.name" in for_task else defaults.estimator
        with error_prefix(task.name):
            built = task.with_defaults(estimator, defaults.shots).build(for_task)
        with error_prefix(preset.name):
            agent = preset.configure(task.base, for_agent)
            _check_estimator(learner := agent.build(), built.reward_options.estimator)
            if hasattr(learner, "accepts_contexts"):
                learner.accepts_contexts(built.contexts)
        return cls(task.name, task.kind, built, agent, defaults.seconds if seconds is None else read_seconds(seconds))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """The inverse of `record`."""
        task = stored_task(record)
        return cls(task.name, task.kind, task.build({}), stored_agent(record), *stored_budget_and_start(record))

    @cached_property
    def table(self) -> dict[str, Any]:
        """The configuration as JSON values. What earlier releases lacked is left out unless it is set."""
        env = {"name": self.name, "kind": self.kind, "arguments": self.task.stored_arguments}
        clock = {"clock": self.task.spec.clock} if self.task.spec.clock else {}
        later = {key: value for key in ("seconds", "start") if (value := getattr(self, key)) is not None}
        return as_json({"env": env | clock, "agent": self.agent.stored(), **later})

    @cached_property
    def record(self) -> dict[str, Any]:
        """What a run stores: `table`, and some more that no hash may see."""
        return self.table | {"env": self.table["env"] | unhashed_keys(self.task.spec)}

    @property
    def estimator(self) -> NamedEstimator:
        return self.task.reward_options.estimator

    @property
    def runs_users_code(self) -> bool:
        return any(map(is_code, self.record["env"]["arguments"].values()))

    @cached_property
    def start_actions(self) -> Array:
        """Where the run starts in each evaluation context: [context, entry]."""
        if self.start is None:
            return np.zeros((len(self.task.contexts), len(self.task.action_names)))
        return self.task.actions_for(self.start.values)

    @property
    def start_values(self) -> list[dict[str, float]]:
        """The same by name, with the very digits that the user gave."""
        if self.start is None:
            return self.task.named(self.task.contexts, self.start_actions)
        return self.start.values * (len(self.task.contexts) // len(self.start.values))

    def key(self, seed: int) -> str:
        """A hash that differs between runs whose figures may differ."""
        order = [self.task.action_names] if "parameters" in self.task.arguments else []  # sorting keys would lose it
        return hashlib.sha256(json.dumps([self.table, seed, *order], sort_keys=True).encode()).hexdigest()[:16]

    def slug(self, seed: int) -> str:
        """A folder name that is safe whatever the names are."""
        names = (self.name, self.agent.name, self.estimator.name)
        parts = [re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x" for name in names]
        return "_".join([*parts, f"seed{seed}"])

    def warn_if_context_ignored(self) -> None:
        if len(self.task.contexts) > 1 and not getattr(self.agent.build(), "uses_context", True):
            LOG.warning(
                "%s ignores the context, which changes in %s: it can at best find one action for all contexts",
                self.agent.name,
                self.name,
            )


def split_changes(changes: Mapping[str, Any], seconds: Any = None) -> tuple[dict[str, Any], dict[str, Any], Any]:
    """Those for the task; those for the agent, without their `agent.`; and the budget, given there or by itself."""
    if "seconds" in changes and seconds is not None:
        raise InputError("seconds is given twice, by itself and among the changes; keep one")
    for_agent = flatten({key: value for key, value in changes.items() if key.partition(".")[0] == "agent"})
    if "agent" in for_agent:
        raise InputError("'agent' is no setting; choose the agent by itself, and change it with agent.KEY=VALUE")
    for_task = {key: value for key, value in changes.items() if key.partition(".")[0] != "agent" and key != "seconds"}
    for_agent = {key.removeprefix("agent."): value for key, value in for_agent.items()}
    return for_task, for_agent, changes.get("seconds", seconds)


def read_seconds(seconds: Any) -> float | None:
    """A budget. Infinity stands for none, which is how a preset's budget is lifted."""
    is_endless = isinstance(seconds, float | str) and str(seconds).lower() == "inf"
    return None if is_endless else validate_argument("seconds", Positive, seconds)


def _check_estimator(agent: Any, estimator: NamedEstimator) -> None:
    """Earlier releases called the method `check_estimator`, and plug-ins still may."""
    if accepts := getattr(agent, "accepts_estimator", None) or getattr(agent, "check_estimator", None):
        accepts(estimator)


def _check_prefixes(keys: Iterable[str], of_task: Collection[str], of_agent: Collection[str]) -> None:
    """A key without `agent.` that the task does not know may have been meant for the agent."""
    for key in keys:
        if key.partition(".")[0] in of_task:
            continue
        if key in of_agent:
            raise InputError(f"{key!r} is a setting of the agent; write agent.{key}")
        raise unknown("key", key, [*of_task, "seconds", *(f"agent.{name}" for name in of_agent)])


def stored_agent(table: dict[str, Any]) -> AgentConfig:
    try:
        return AgentConfig(**table["agent"])
    except (KeyError, TypeError) as error:
        raise incomplete(error) from None


def stored_budget_and_start(table: dict[str, Any]) -> tuple[float | None, Start | None]:
    try:
        start = Start(**table["start"]) if "start" in table else None
    except TypeError as error:
        raise incomplete(error) from None
    return read_seconds(table.get("seconds", "inf")), start
