"""From a sweep file to the list of its runs, all checked."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gdfe_rl import limits
from gdfe_rl.agents.presets import Preset, read_preset
from gdfe_rl.envs.bandit import make_scorer
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.registry import choose_estimator
from gdfe_rl.inputs.names import find_name, match_name
from gdfe_rl.inputs.schema import Schema, Seed, flatten
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.store.folder import FIGURES
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import read_task, relative_to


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


class SweepFile(Schema):
    envs: Annotated[list[str | Path], BeforeValidator(_axis)]
    agents: Annotated[list[str | Path], BeforeValidator(_axis)]
    estimators: Annotated[tuple[Any, ...], BeforeValidator(_axis)] = ()
    seeds: Annotated[list[Seed], BeforeValidator(_axis)]
    set: dict[str, Any] = Field(default_factory=dict)
    skip: tuple[Skip, ...] = ()


@dataclass(frozen=True)
class Job:
    """One run of a sweep. `labels` holds its place on each axis."""

    labels: dict[str, Any]
    config: RunConfig
    seed: int

    @property
    def folder(self) -> str:
        return f"{self.config.slug(self.seed)}_{self.config.key(self.seed)}"


def plan_sweep(table: dict[str, Any], folder: Path) -> list[Job]:
    """Every run of a sweep. Files that it names are relative to `folder`."""
    sweep = SweepFile(**table)
    paired = find_name(sweep.set.get("instance"), ["seed"])
    fixed, axes = _read_set({key: value for key, value in sweep.set.items() if key != "instance" or not paired})
    size = math.prod(map(len, [sweep.envs, sweep.agents, sweep.estimators or [None], sweep.seeds, *axes.values()]))
    if size > limits.SWEEP_RUNS:
        raise InputError(f"it has {size:,} runs, and the limit is {limits.SWEEP_RUNS:,}; split it into several sweeps")
    tasks = _by_name("envs", [(task.name, task) for task in (read_task(env, folder) for env in sweep.envs)])
    presets = _by_name("agents", [(each.name, each) for each in (read_preset(agent, folder) for agent in sweep.agents)])
    estimators, pairs = _read_estimators(sweep.estimators, tasks)
    named = {"envs": tasks, "agents": presets, "estimators": estimators}
    _by_name("seeds", [(seed, seed) for seed in sweep.seeds])

    jobs, compiled, warned = [], set(), set()
    for (env, agent, estimator), values in product(_not_skipped(named, sweep.skip), product(*axes.values())):
        if (env, estimator) not in pairs:
            continue
        point = dict(zip(axes, values, strict=True))
        changes = relative_to(folder, {"estimator": estimators[estimator], **fixed, **point})
        config = RunConfig.resolve(tasks[env], presets[agent], changes)
        _check_no_objects(config.table["env"]["arguments"])
        if (task := json.dumps(config.table["env"])) not in compiled:
            compiled.add(task)
            _check_task(config)
        if (env, agent) not in warned:
            warned.add((env, agent))
            config.warn_if_context_ignored()
        labels = {"env": env, "agent": agent, "estimator": estimator}
        # An axis such as `shots` must not share its column with the figure of that name.
        place = {f"set.{key}" if key in FIGURES else key: value for key, value in point.items()}
        for seed in sweep.seeds:
            job = Job({**labels, "seed": seed, **place}, config, seed)
            jobs.append(_on_own_instance(job, tasks[env], presets[agent], changes) if paired else job)
    if not jobs:
        raise InputError("skip: it leaves out every run")
    if paired and all(job.labels["instance"] is None for job in jobs):
        raise InputError('set: instance = "seed" needs a task with hidden errors, and none of these has instances')
    if len({job.folder for job in jobs}) < len(jobs):
        raise InputError("two values of one axis mean the same run; list each once")
    return jobs


def _check_no_objects(arguments: dict[str, Any]) -> None:
    if objects := unstorable_keys(arguments):
        raise InputError(f"{objects[0]}: workers cannot be sent a Python object; name it as package.module:factory")
    # The stored form of a circuit object differs from one process to the next, and so would its runs' hashes.
    if "circuit" in arguments and "file" not in arguments["circuit"]:
        raise InputError("circuit: a sweep could not resume with a Python object; save it as a .qpy or .qasm file")


def _on_own_instance(job: Job, task: TaskSpec, preset: Preset, changes: dict[str, Any]) -> Job:
    """For `instance = "seed"`: seed s on instance s. A task without instances stays as it is."""
    if "instance" not in job.config.task.arguments:
        return replace(job, labels=job.labels | {"instance": None})
    config = RunConfig.resolve(task, preset, changes | {"instance": job.seed})
    return Job(job.labels | {"instance": job.seed}, config, job.seed)


def _read_set(table: dict[str, Any]) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The `[set]` table's fixed values, and its axes."""
    changes = flatten(table)
    for key in changes.keys() & {"estimator", "estimator.name", "seed", "env"}:
        raise InputError(f"set: {key} has an axis of its own; list it under {key.partition('.')[0]}s")
    axes = {}
    for key, value in changes.items():
        if isinstance(value, list):
            with error_prefix(f"set: {key}"):
                axes[key] = _axis(value)
    return {key: value for key, value in changes.items() if key not in axes}, axes


def _read_estimators(
    listed: tuple[Any, ...], tasks: dict[str, TaskSpec]
) -> tuple[dict[str, Any], set[tuple[str, str]]]:
    """The estimators by label, and the (task, label) pairs to run. Where none are listed, each task keeps its own."""
    if not listed:
        own = {name: task.build({}).reward_options.estimator.table for name, task in tasks.items()}
        labels = {name: _estimator_label(estimator) for name, estimator in own.items()}
        return {labels[name]: own[name] for name in tasks}, set(labels.items())
    with error_prefix("estimators"):
        labelled = [(_estimator_label(estimator), estimator) for estimator in listed]
    estimators = _by_name("estimators", labelled)
    return estimators, set(product(tasks, estimators))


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


def _not_skipped(named: dict[str, dict[str, Any]], skips: tuple[Skip, ...]) -> Iterator[tuple[str, ...]]:
    with error_prefix("skip"):
        rules = [[_matching(axis, getattr(skip, axis), list(names)) for axis, names in named.items()] for skip in skips]
    for combination in product(*named.values()):
        if not any(all(name in names for name, names in zip(combination, rule, strict=True)) for rule in rules):
            yield combination


def _matching(axis: str, wanted: tuple[str, ...], labels: list[str]) -> list[str]:
    """The labels that a skip table means. An estimator's bare name stands for it with any options."""
    bare = [label.partition("(")[0] if axis == "estimators" else label for label in labels]
    names = {match_name(axis[:-1], name, dict.fromkeys(bare + labels)) for name in wanted}
    return [label for label, name in zip(labels, bare, strict=True) if not wanted or {label, name} & names]


def _check_task(config: RunConfig) -> None:
    try:
        make_scorer(config.task)
    except InputError as error:
        raise InputError(f"{config.name}: {error}. A [[skip]] table can leave such a combination out") from None
