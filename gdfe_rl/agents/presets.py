"""Agent presets by name or from a TOML file, and the agents that they describe."""

import inspect
import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from gdfe_rl import limits
from gdfe_rl.agents.gauss_newton.agent import GaussNewton
from gdfe_rl.agents.neural import PPOAgent, SACAgent
from gdfe_rl.agents.protocol import Agent
from gdfe_rl.agents.response_surface import ResponseSurface
from gdfe_rl.agents.search import CmaEs, RandomSearch
from gdfe_rl.agents.tune_up.agent import TuneUp
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.registry import choose_estimator
from gdfe_rl.inputs.names import call_factory, find_name, import_factory, is_import_path, match_name, unknown
from gdfe_rl.inputs.schema import Batch, Name, Positive, Schema, between, override, validate_argument
from gdfe_rl.inputs.text_files import PathLike, find_toml, read_toml, shipped_files
from gdfe_rl.tasks.task_files import PACKAGE as TASKS

PACKAGE = "gdfe_rl_presets"
DEFAULT_AGENT = "ppo-paper"
# The tracks of the benchmark for which a preset may have other values.
TRACKS = ("laboratory",)
_HEADINGS = ("algorithm", "base", "tasks", "tracks")
ALGORITHMS: dict[str, type[Schema]] = {
    "ppo": PPOAgent,
    "sac": SACAgent,
    "cma-es": CmaEs,
    "random": RandomSearch,
    "response-surface": ResponseSurface,
    "gauss-newton": GaussNewton,
    "tune-up": TuneUp,
}


class AgentConfig(Schema):
    """An agent with nothing left to look up.

    Attributes:
        algorithm: A built-in one, package.module:factory, or the agent itself.
        updates: The steps of the environment in a run. The agent learns after each.
        batch: The rewards in one step.
        hyperparameters: The algorithm's own. Stored runs call them `settings`.
    """

    name: Name
    algorithm: Any
    updates: Annotated[int, between(1, limits.UPDATES)]
    batch: Batch
    hyperparameters: Annotated[dict[str, Any], Field(alias="settings")]

    @classmethod
    def from_values(cls, name: str, values: Mapping[str, Any]) -> Self:
        """From the flat table of a preset. The hyperparameters come back checked, with numbers as numbers."""
        common = {key: values[key] for key in ("algorithm", "updates", "batch") if key in values}
        if "algorithm" not in common:
            raise InputError(
                f"the key 'algorithm' (or 'base', to change a preset) is required, beside {quote(list(values))}"
            )
        common["settings"] = {key: values[key] for key in values if key not in common}
        config = cls(name=name, **common)
        agent = config.build()
        if not config.is_built_in:
            return config
        assert isinstance(agent, Schema)
        return config.replace(algorithm=find_name(config.algorithm, ALGORITHMS), settings=agent.model_dump(mode="json"))

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.algorithm, str) and find_name(self.algorithm, ALGORITHMS) is not None

    def stored(self) -> dict[str, Any]:
        return super().stored() | ({"algorithm": {"object": self.name}} if is_agent(self.algorithm) else {})

    def build(self) -> Agent:
        if is_agent(self.algorithm):
            for key in self.hyperparameters:
                raise InputError(f"{key!r} cannot be set on an agent object; give it to the object's constructor")
            return self.algorithm
        if is_import_path(self.algorithm):
            agent = call_factory(self.algorithm, **self.hyperparameters)
        elif found := find_name(self.algorithm, ALGORITHMS):
            kind = ALGORITHMS[found]
            for key in self.hyperparameters.keys() - kind.model_fields.keys():
                raise unknown("key", key, ["updates", "batch", *kind.model_fields, *RunKeys.model_fields, *_HEADINGS])
            agent = kind(**self.hyperparameters)
            if hasattr(agent, "check"):
                agent.check(self.batch, self.updates)
        else:
            raise InputError(f"{unknown('algorithm', self.algorithm, ALGORITHMS)}, or package.module:factory")
        if not is_agent(agent):
            raise InputError(
                f"{self.algorithm!r} gave {quote(agent)}, which lacks the method learn(env, updates, seed)"
            )
        return agent


class RunKeys(Schema):
    """The keys of a preset that are for the run, and not for its algorithm. The user's and the task's come first.

    Attributes:
        seconds: The budget of laboratory time.
        estimator: The one to use where the task names none.
        shots: For each reward, where the task sets no budget.
    """

    seconds: Positive | None = None
    estimator: str | dict[str, Any] | None = None
    shots: Annotated[int, between(1, limits.SHOTS)] | None = None


@dataclass(frozen=True)
class Preset:
    """What a preset file says: values for every task, in `tasks` the changes for some, and its other `tracks`."""

    name: str
    description: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    tasks: dict[str, dict[str, Any]] = field(default_factory=dict)
    tracks: dict[str, "Preset"] = field(default_factory=dict)

    def configure(self, task: str | None, changes: Mapping[str, Any]) -> AgentConfig:
        """The agent for a registered task, or any other."""
        return AgentConfig.from_values(self.name, self._split(task, changes)[0])

    def run_keys(self, task: str | None, changes: Mapping[str, Any]) -> RunKeys:
        return RunKeys(**self._split(task, changes)[1])

    def for_track(self, track: str) -> "Preset":
        """The preset as a track of the benchmark runs it."""
        return self.tracks.get(track, self)

    def changed(self, table: Mapping[str, Any]) -> "Preset":
        """With the keys of `table` on every task, also where it has values of its own, and then its `tasks`."""
        values = dict(table)
        tasks = validate_argument("tasks", dict[str, dict[str, Any]], values.pop("tasks", {}))
        tasks = {match_name("task", task, shipped_files(TASKS)): changes for task, changes in tasks.items()}
        kept = {task: {key: own[key] for key in own if key not in values} for task, own in self.tasks.items()}
        merged = {task: kept.get(task, {}) | tasks.get(task, {}) for task in kept | tasks}
        return Preset(self.name, self.description, self.values | values, merged)

    def _split(self, task: str | None, changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The agent's values, and the run's. A plug-in keeps those for which its factory has an argument."""
        values = override(self.values | self.tasks.get(task or "", {}), changes)
        for_run = values.keys() & RunKeys.model_fields.keys()
        if for_run and is_import_path(values.get("algorithm")):
            for_run -= _arguments_of(import_factory(values["algorithm"]))
        return {key: values[key] for key in values if key not in for_run}, {key: values[key] for key in for_run}


def _arguments_of(factory: Any) -> set[str]:
    """The run's keys that a plug-in's factory takes. With `**keywords`, it takes all but the budget."""
    parameters = inspect.signature(factory).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return set(parameters) | ({"estimator", "shots"} if takes_any else set())


def is_agent(value: Any) -> bool:
    return callable(getattr(value, "learn", None)) and not isinstance(value, type)


def as_preset(agent: Any) -> Preset:
    """From a preset's name, a preset file, or an agent object, which by default gets the paper's 30 batches of 50."""
    if isinstance(agent, str | os.PathLike):
        return read_preset(agent)
    if not is_agent(agent):
        raise InputError(
            f"agent: expected a preset's name, a preset file, or an instance of a class that has the method "
            f"learn(env, updates, seed); got {quote(agent)}"
        )
    return Preset(type(agent).__name__, values={"algorithm": agent, "updates": 30, "batch": 50})


def read_preset(agent: PathLike, folder: Path = Path()) -> Preset:
    """A shipped preset, or a user's file."""
    path = find_toml("agent", agent, PACKAGE, folder)
    table = read_toml(path)
    with error_prefix(path):
        name = validate_argument("name", Name, table.pop("name", path.stem))
        description = validate_argument("description", str, table.pop("description", ""))
        tracks = validate_argument("tracks", dict[str, dict[str, Any]], table.pop("tracks", {}))
        tracks = {match_name("track", track, TRACKS): changes for track, changes in tracks.items()}
        base = Preset(name)
        if "base" in table:
            base = read_preset(match_name("base agent", table.pop("base"), shipped_files(PACKAGE)))

        def with_file(preset: Preset) -> Preset:
            return replace(preset, name=name, description=description).changed(table)

        preset = _checked(with_file(base), table)
        for track in base.tracks | tracks:
            with error_prefix(f"tracks.{track}"):
                changed = with_file(base.for_track(track)).changed(tracks.get(track, {}))
                preset.tracks[track] = _checked(changed, tracks[track]) if track in tracks else changed
    return preset


def _checked(preset: Preset, table: Mapping[str, Any]) -> Preset:
    """Try all that a file's table says, so that a mistake is blamed on the file."""
    for task in [None, *(match_name("task", task, preset.tasks) for task in table.get("tasks", {}))]:
        with error_prefix(f"tasks.{task}") if task else nullcontext():
            preset.configure(task, {})
            if (estimator := preset.run_keys(task, {}).estimator) is not None:
                choose_estimator(estimator)
    return preset
