"""From a sweep file to the list of its runs, all checked."""

import json
import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from gdfe_rl import limits
from gdfe_rl.agents.presets import Preset, read_preset
from gdfe_rl.envs.bandit import make_scorer
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.registry import choose_estimator
from gdfe_rl.inputs.names import find_name, match_name
from gdfe_rl.inputs.schema import Schema, Seed, flatten, one_of
from gdfe_rl.inputs.text_files import PathLike, read_toml
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.store.folder import FIGURES
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.sweeps.tracks import LABORATORY_TRACK, SHOTS_TRACK, TRACKS, track_changes
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import read_task, relative_to

SKIP_HINT = ". A [[skip]] table can leave such a combination out"
_OWN_AXES = {"env": "envs", "seed": "seeds", "agent.seconds": "seconds"} | dict.fromkeys(
    ("estimator", "estimator.name", "agent.estimator", "agent.estimator.name"), "estimators"
)


def _axis(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple | range) or not len(value):
        raise InputError(f"expected a list that is not empty, got {quote(value)}")
    if len(value) > limits.SWEEP_RUNS:
        raise InputError(f"it lists {len(value):,} values, and the limit is {limits.SWEEP_RUNS:,} runs")
    return list(value)


class Skip(Schema):
    """Leaves out the combinations that match all the lists that it gives."""

    envs: tuple[str, ...] = ()
    agents: tuple[str, ...] = ()
    estimators: tuple[str, ...] = ()


def _one_or_axis(value: Any) -> Any:
    return _axis(value) if isinstance(value, list | tuple | range) else value


class SweepFile(Schema):
    envs: Annotated[list[str | Path], BeforeValidator(_axis)]
    agents: Annotated[list[str | Path], BeforeValidator(_axis)]
    estimators: Annotated[tuple[Any, ...], BeforeValidator(_axis)] = ()
    seeds: Annotated[list[Seed], BeforeValidator(_axis)]
    seconds: Annotated[Any, BeforeValidator(_one_or_axis)] = None
    track: Annotated[str, one_of("track", *TRACKS)] = SHOTS_TRACK
    set: dict[str, Any] = Field(default_factory=dict)
    skip: tuple[Skip, ...] = ()


@dataclass(frozen=True)
class PlannedRun:
    """One run of a sweep. `labels` holds its place on each axis."""

    labels: dict[str, Any]
    config: RunConfig
    seed: int

    @property
    def folder(self) -> str:
        return f"{self.config.slug(self.seed)}_{self.config.key(self.seed)}"


class _Combination(NamedTuple):
    """A task, an agent and an estimator, with their labels, and the changes that the estimator and the track make."""

    task: TaskSpec
    preset: Preset
    labels: dict[str, str]
    changes: dict[str, Any]


def read_sweep(file: PathLike | Mapping[str, Any]) -> list[PlannedRun]:
    """The runs of a sweep file, or of its content as a dictionary."""
    table, folder = (dict(file), Path()) if isinstance(file, Mapping) else (read_toml(Path(file)), Path(file).parent)
    with nullcontext() if isinstance(file, Mapping) else error_prefix(file):
        planned = plan_sweep(table, folder)
        check_budgets(planned)
    return planned


def plan_sweep(table: dict[str, Any], folder: Path) -> list[PlannedRun]:
    """Every run of a sweep. Files that it names are relative to `folder`."""
    sweep = SweepFile(**table)
    paired = find_name(sweep.set.get("instance"), ["seed"]) is not None
    fixed, axes = _read_changes(sweep, paired)
    size = math.prod(map(len, [sweep.envs, sweep.agents, sweep.estimators or [None], sweep.seeds, *axes.values()]))
    if size > limits.SWEEP_RUNS:
        raise InputError(f"it has {size:,} runs, and the limit is {limits.SWEEP_RUNS:,}; split it into several sweeps")
    _by_name("seeds", [(seed, seed) for seed in sweep.seeds])

    planned = []
    checked: set[str] = set()
    for task, preset, labels, own_changes in _combinations(sweep, folder):
        for values in product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            changes = relative_to(folder, own_changes | fixed | point)
            config = RunConfig.resolve(task, preset, changes)
            _check_config(config, sweep.track, checked)
            # An axis such as `shots` must not share its column with the figure of that name.
            place = {f"set.{key}" if key in FIGURES else key: value for key, value in point.items()}
            for seed in sweep.seeds:
                run = PlannedRun({**labels, "seed": seed, **place}, config, seed)
                planned.append(_on_own_instance(run, task, preset, changes) if paired else run)
        config.warn_if_context_ignored()
    if not planned:
        raise InputError("skip: it leaves out every run")
    if paired and all(run.labels["instance"] is None for run in planned):
        raise InputError('set: instance = "seed" needs a task with hidden errors, and none of these has instances')
    if len({run.folder for run in planned}) < len(planned):
        raise InputError("two values of one axis mean the same run; list each once")
    return planned


def check_budgets(planned: list[PlannedRun]) -> None:
    """Refuse a budget in seconds that is too small for its agent. That does not depend on the seed."""
    for run in planned:
        if run.config.seconds is not None and run.seed == planned[0].seed:
            with error_prefix(f"{run.labels['agent']} on {run.labels['env']}"):
                Training(run.config, run.seed)


def _check_config(config: RunConfig, track: str, checked: set[str]) -> None:
    """`checked` holds the tasks whose estimator is known to serve them, since finding that out is slow."""
    _check_no_objects(config.table["env"]["arguments"])
    if track == LABORATORY_TRACK and config.seconds is None:
        raise InputError(f"the laboratory track has no budget for {config.name}; give the key `seconds`")
    if (task := json.dumps(config.table["env"])) not in checked:
        checked.add(task)
        try:
            make_scorer(config.task)
        except InputError as error:
            raise InputError(f"{config.name}: {error}{SKIP_HINT}") from None


def _check_no_objects(arguments: dict[str, Any]) -> None:
    if objects := unstorable_keys(arguments):
        raise InputError(f"{objects[0]}: workers cannot be sent a Python object; name it as package.module:factory")
    # The stored form of a circuit object differs from one process to the next, and so would its runs' hashes.
    if "circuit" in arguments and "file" not in arguments["circuit"]:
        raise InputError("circuit: a sweep could not resume with a Python object; save it as a .qpy or .qasm file")


def _on_own_instance(run: PlannedRun, task: TaskSpec, preset: Preset, changes: dict[str, Any]) -> PlannedRun:
    """For `instance = "seed"`: seed s on instance s. A task without instances stays as it is."""
    if "instance" not in run.config.task.arguments:
        return replace(run, labels=run.labels | {"instance": None})
    config = RunConfig.resolve(task, preset, changes | {"instance": run.seed})
    return PlannedRun(run.labels | {"instance": run.seed}, config, run.seed)


def _read_changes(sweep: SweepFile, paired: bool) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The fixed values of `[set]` and `seconds`, and their axes."""
    changes = flatten({key: value for key, value in sweep.set.items() if key != "instance" or not paired})
    for key in changes.keys() & _OWN_AXES.keys():
        raise InputError(f"set: {key} has an axis of its own; list it under {_OWN_AXES[key]}")
    if sweep.seconds is not None:
        if "seconds" in changes:
            raise InputError("seconds is given twice, by itself and under [set]; keep one")
        changes["seconds"] = sweep.seconds
    axes = {}
    for key, value in changes.items():
        if isinstance(value, list):
            with error_prefix(f"set: {key}"):
                axes[key] = _axis(value)
    return {key: value for key, value in changes.items() if key not in axes}, axes


def _combinations(sweep: SweepFile, folder: Path) -> list[_Combination]:
    """Those that are not skipped. Where no estimators are listed, a run has the one that `train` would give it."""
    tasks = _by_name("envs", [(task.name, task) for task in (read_task(env, folder) for env in sweep.envs)])
    read = (read_preset(agent, folder).for_track(sweep.track) for agent in sweep.agents)
    presets = _by_name("agents", [(preset.name, preset) for preset in read])
    with error_prefix("estimators"):
        labelled = [(_estimator_label(estimator), {"estimator": estimator}) for estimator in sweep.estimators]
    listed = _by_name("estimators", labelled)
    combinations = []
    for task, preset in product(tasks.values(), presets.values()):
        for label, changes in (listed or {_default_estimator(task, preset): {}}).items():
            labels = {"env": task.name, "agent": preset.name, "estimator": label}
            combinations.append(_Combination(task, preset, labels, track_changes(sweep.track, task.base) | changes))
    with error_prefix("skip"):
        rules = [_skipped_labels(skip, combinations) for skip in sweep.skip]
    return [
        each
        for each in combinations
        if not any(all(each.labels[axis] in rule[axis] for axis in rule) for rule in rules)
    ]


def _default_estimator(task: TaskSpec, preset: Preset) -> str:
    built = task.with_defaults(preset.run_keys(task.base, {}).estimator, None).build()
    return _estimator_label(built.reward_options.estimator.table)


def _by_name(axis: str, entries: list[tuple[Any, Any]]) -> dict[Any, Any]:
    table: dict[Any, Any] = {}
    for name, entry in entries:
        if name in table:
            raise InputError(f"{axis}: {name!r} is there twice; list it once, or give each file a `name` of its own")
        table[name] = entry
    return table


def _estimator_label(estimator: Any) -> str:
    """Its name, and the options in which it differs from that name alone."""
    chosen = choose_estimator(estimator)
    plain = (choose_estimator(chosen.name).table or {}) if chosen.table and ":" not in chosen.name else {}
    options = [
        f"{key}={value}" for key, value in (chosen.table or {}).items() if key != "name" and plain.get(key) != value
    ]
    return f"{chosen.name}({', '.join(options)})" if options else chosen.name


def _skipped_labels(skip: Skip, combinations: list[_Combination]) -> dict[str, set[str]]:
    """For each axis that a skip table lists, the labels that it means."""
    lists = {"env": skip.envs, "agent": skip.agents, "estimator": skip.estimators}
    return {
        axis: _matching(axis, wanted, list(dict.fromkeys(each.labels[axis] for each in combinations)))
        for axis, wanted in lists.items()
        if wanted
    }


def _matching(axis: str, wanted: tuple[str, ...], labels: list[str]) -> set[str]:
    """An estimator's bare name stands for it with any options."""
    bare = [label.partition("(")[0] if axis == "estimator" else label for label in labels]
    names = {match_name(axis, name, dict.fromkeys(bare + labels)) for name in wanted}
    return {label for label, name in zip(labels, bare, strict=True) if {label, name} & names}
