"""Everything that decides a run's figures, with no name or path left to look up."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from gdfe_rl.agents.presets import AgentConfig, Preset
from gdfe_rl.errors import InputError, located
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.schema import Schema, flatten
from gdfe_rl.tasks.task import Task
from gdfe_rl.tasks.task_files import KINDS, TaskFile


@dataclass(frozen=True)
class RunConfig:
    """A task and an agent. With a seed, that is a run."""

    name: str
    kind: str
    task: Task
    agent: AgentConfig

    @classmethod
    def resolve(cls, task: TaskFile, preset: Preset, changes: Mapping[str, Any]) -> Self:
        """`changes` holds the task's arguments and, behind `agent.`, the agent's settings."""
        for_task = {key: value for key, value in changes.items() if key.partition(".")[0] != "agent"}
        for_agent = flatten({key: value for key, value in changes.items() if key not in for_task})
        if "agent" in for_agent:
            raise InputError("'agent' is no setting; choose the agent by itself, and change it with agent.KEY=VALUE")
        for key in (for_task.keys() & preset.values.keys()) - KINDS[task.kind].argument_fields().keys():
            raise InputError(f"{key!r} is a setting of the agent; write agent.{key}")
        with located(task.name):
            built = task.build(for_task)
        with located(preset.name):
            agent = preset.configure(task.base, {key.removeprefix("agent."): value for key, value in for_agent.items()})
        return cls(task.name, task.kind, built, agent)

    @classmethod
    def from_table(cls, table: dict[str, Any], without: tuple[str, ...] = ()) -> Self:
        """The inverse of `table`, with the task's arguments in `without` back at their defaults."""
        try:
            name, kind, arguments = (table["env"][key] for key in ("name", "kind", "arguments"))
            arguments = {key: value for key, value in arguments.items() if key not in without}
            agent = AgentConfig(**table["agent"])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"the stored configuration is incomplete ({error})") from None
        if objects := live_objects(arguments):
            raise InputError(
                f"{objects[0]} was a Python object, which a run folder cannot hold; make the environment again, "
                "and call gdfe_rl.evaluate(gdfe_rl.load_policy(folder), env)"
            )
        return cls(name, kind, KINDS[match_name("kind", kind, KINDS)].from_arguments(arguments), agent)

    @cached_property
    def table(self) -> dict[str, Any]:
        """The configuration as JSON values."""
        arguments = self.task.arguments
        table = {"env": {"name": self.name, "kind": self.kind, "arguments": arguments}, "agent": dict(self.agent)}
        return json.loads(json.dumps(table, default=_to_json))

    def key(self, seed: int) -> str:
        """A hash that differs between runs whose figures may differ."""
        return hashlib.sha256(json.dumps([self.table, seed], sort_keys=True).encode()).hexdigest()[:16]

    def slug(self, seed: int) -> str:
        """A folder name that is safe whatever the names are."""
        names = (self.name, self.agent.name, self.task.reward_options.estimator.name)
        parts = [re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-") or "x" for name in names]
        return "_".join([*parts, f"seed{seed}"])

    def warn_if_blind(self) -> None:
        if len(self.task.contexts) > 1 and not getattr(self.agent.build(), "uses_context", True):
            logging.getLogger("gdfe_rl").warning(
                "%s ignores the context, which changes in %s: it can at best find one action for all contexts",
                self.agent.name,
                self.name,
            )


def live_objects(arguments: dict[str, Any]) -> list[str]:
    """The stored arguments that were Python objects, of which only a description is left."""
    return [key for key, value in arguments.items() if isinstance(value, dict) and "object" in value]


def _to_json(value: Any) -> Any:
    if isinstance(value, NamedEstimator):
        return value.table or {"object": value.name}
    if isinstance(value, Schema):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else {"object": type(value).__name__}
