"""Everything that decides a run's figures, with no name or path left to look up."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from gdfe_rl.agents.presets import AgentConfig, Preset
from gdfe_rl.errors import LOG, InputError, error_prefix
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import flatten
from gdfe_rl.runs.stored_arguments import as_json, is_code
from gdfe_rl.runs.stored_tasks import incomplete, stored_task, unhashed_keys
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task import Task
from gdfe_rl.tasks.task_files import KINDS


@dataclass(frozen=True)
class RunConfig:
    """A task and an agent. With a seed, that is a run."""

    name: str
    kind: str
    task: Task
    agent: AgentConfig

    @classmethod
    def resolve(cls, task: TaskSpec, preset: Preset, changes: Mapping[str, Any]) -> Self:
        """`changes` holds the task's arguments and, behind `agent.`, the agent's settings."""
        for_task, for_agent = split_changes(changes)
        _check_prefixes(for_task, KINDS[task.kind].argument_fields(), preset.values)
        with error_prefix(task.name):
            built = task.build(for_task)
        with error_prefix(preset.name):
            agent = preset.configure(task.base, for_agent)
            learner = agent.build()
            if check := getattr(learner, "accepts_estimator", None) or getattr(learner, "check_estimator", None):
                check(built.reward_options.estimator)
        return cls(task.name, task.kind, built, agent)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """The inverse of `record`."""
        task = stored_task(record)
        return cls(task.name, task.kind, task.build({}), stored_agent(record))

    @cached_property
    def table(self) -> dict[str, Any]:
        """The configuration as JSON values."""
        env = {"name": self.name, "kind": self.kind, "arguments": self.task.stored_arguments}
        clock = {"clock": self.task.spec.clock} if self.task.spec.clock else {}
        return as_json({"env": env | clock, "agent": dict(self.agent)})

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


def split_changes(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those for the task, and those for the agent, without their `agent.`."""
    for_task = {key: value for key, value in changes.items() if key.partition(".")[0] != "agent"}
    for_agent = flatten({key: value for key, value in changes.items() if key not in for_task})
    if "agent" in for_agent:
        raise InputError("'agent' is no setting; choose the agent by itself, and change it with agent.KEY=VALUE")
    return for_task, {key.removeprefix("agent."): value for key, value in for_agent.items()}


def _check_prefixes(keys: Iterable[str], of_task: Collection[str], of_agent: Collection[str]) -> None:
    """A key without `agent.` that the task does not know may have been meant for the agent."""
    for key in keys:
        if key.partition(".")[0] in of_task:
            continue
        if key in of_agent:
            raise InputError(f"{key!r} is a setting of the agent; write agent.{key}")
        raise unknown("key", key, [*of_task, *(f"agent.{name}" for name in of_agent)])


def stored_agent(table: dict[str, Any]) -> AgentConfig:
    try:
        return AgentConfig(**table["agent"])
    except (KeyError, TypeError) as error:
        raise incomplete(error) from None
