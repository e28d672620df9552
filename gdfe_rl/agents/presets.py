"""Agent presets by name or from a TOML file, and the agents that they describe."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from gdfe_rl import limits
from gdfe_rl.agents.gauss_newton.agent import GaussNewton
from gdfe_rl.agents.neural import PPOAgent, SACAgent
from gdfe_rl.agents.protocol import Agent
from gdfe_rl.agents.response_surface import ResponseSurface
from gdfe_rl.agents.search import CmaEs, RandomSearch
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.names import call_factory, find_name, is_import_path, match_name, unknown
from gdfe_rl.inputs.schema import Batch, Name, Schema, between, override, validate_argument
from gdfe_rl.inputs.text_files import PathLike, find_toml, read_toml, shipped_files
from gdfe_rl.tasks.task_files import PACKAGE as TASKS

PACKAGE = "gdfe_rl_presets"
DEFAULT_AGENT = "ppo-paper"
ALGORITHMS: dict[str, type[Schema]] = {
    "ppo": PPOAgent,
    "sac": SACAgent,
    "cma-es": CmaEs,
    "random": RandomSearch,
    "response-surface": ResponseSurface,
    "gauss-newton": GaussNewton,
}


class AgentConfig(Schema):
    """An agent with nothing left to look up.

    Attributes:
        updates: The steps of the environment in a run. The agent learns after each.
        batch: The rewards in one step.
    """

    name: Name
    algorithm: str
    updates: Annotated[int, between(1, limits.UPDATES)]
    batch: Batch
    settings: dict[str, Any]

    def build(self) -> Agent:
        if is_import_path(self.algorithm):
            agent = call_factory(self.algorithm, **self.settings)
        elif found := find_name(self.algorithm, ALGORITHMS):
            kind = ALGORITHMS[found]
            for key in self.settings.keys() - kind.model_fields.keys():
                raise unknown("key", key, ["updates", "batch", *kind.model_fields, "algorithm", "base", "tasks"])
            agent = kind(**self.settings)
            if hasattr(agent, "check"):
                agent.check(self.batch, self.updates)
        else:
            raise InputError(f"{unknown('algorithm', self.algorithm, ALGORITHMS)}, or package.module:factory")
        if not callable(getattr(agent, "learn", None)):
            raise InputError(
                f"{self.algorithm!r} gave {quote(agent)}, which lacks the method learn(env, updates, seed)"
            )
        return agent


@dataclass(frozen=True)
class Preset:
    """What a preset file says: values for every task, and in `tasks` the changes for some."""

    name: str
    description: str
    values: dict[str, Any]
    tasks: dict[str, dict[str, Any]]

    def configure(self, task: str | None, changes: Mapping[str, Any]) -> AgentConfig:
        """The agent for a registered task, or any other. Its settings come back checked, with numbers as numbers."""
        values = override(self.values | self.tasks.get(task or "", {}), changes)
        common = {key: values.pop(key) for key in ("algorithm", "updates", "batch") if key in values}
        if "algorithm" not in common:
            raise InputError(
                f"the key 'algorithm' (or 'base', to change a preset) is required, beside {quote(list(values))}"
            )
        config = AgentConfig(name=self.name, **common, settings=values)
        agent = config.build()
        if is_import_path(config.algorithm):
            return config
        assert isinstance(agent, Schema)
        return config.replace(algorithm=find_name(config.algorithm, ALGORITHMS), settings=agent.model_dump(mode="json"))


def read_preset(agent: PathLike, folder: Path = Path()) -> Preset:
    """A shipped preset, or a user's file."""
    path = find_toml("agent", agent, PACKAGE, folder)
    table = read_toml(path)
    with error_prefix(path):
        name = validate_argument("name", Name, table.pop("name", path.stem))
        description = validate_argument("description", str, table.pop("description", ""))
        tasks = validate_argument("tasks", dict[str, dict[str, Any]], table.pop("tasks", {}))
        tasks = {match_name("task", task, shipped_files(TASKS)): changes for task, changes in tasks.items()}
        preset = Preset(name, description, table, tasks)
        if "base" in table:
            base = read_preset(match_name("base agent", table.pop("base"), shipped_files(PACKAGE)))
            # What the user's file says holds on every task, also where the base has a value of its own.
            merged = {task: base.tasks.get(task, {}) | table | tasks.get(task, {}) for task in base.tasks | tasks}
            preset = replace(preset, values=base.values | table, tasks=merged)
        preset.configure(None, {})  # so that a mistake is blamed on the file
        for task in tasks:
            with error_prefix(f"tasks.{task}"):
                preset.configure(task, {})
    return preset
