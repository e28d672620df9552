"""Where a run starts: at values that the user knows, or at those that an earlier run recommends."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.numbers import to_number
from gdfe_rl.runs.config import RunConfig, Start
from gdfe_rl.runs.store.folder import Run, Summary, Values, as_run
from gdfe_rl.runs.store.policies import read_policy
from gdfe_rl.runs.store.result import listed_contexts, named_bounds


def with_start(config: RunConfig, start: Any) -> RunConfig:
    """`start` is None, values by name, a list of such with one for each context, a run, or a run's folder."""
    if start is None:
        return config
    with error_prefix("start"):
        if isinstance(start, Run | str | os.PathLike):
            values, memory = _from_run(as_run(start), config)
        elif isinstance(start, Mapping):
            values, memory = [dict(start)], None
        elif isinstance(start, list | tuple) and start and all(isinstance(row, Mapping) for row in start):
            values, memory = list(start), None
        else:
            raise InputError(
                f"expected a value for each of {', '.join(config.task.action_names)} by name, an earlier run, or its "
                f"folder; got {quote(start)}"
            )
        config.task.actions_for(values)  # refuses wrong names and values outside the bounds
        named = [{getattr(key, "name", key): value for key, value in row.items()} for row in values]
        values = [{name: to_number(row[name]) for name in config.task.action_names} for row in named]
    return replace(config, start=Start(values=values, memory=memory))


def _from_run(run: Run, config: RunConfig) -> tuple[Values, Any]:
    """Its recommended values, and its agent's memory if that applies here."""
    summary, task = run.summary, config.task
    values = summary.recommended or _first_release_values(run, config)
    if all(row == values[0] for row in values):
        values = values[:1]
    elif summary.contexts and summary.contexts != listed_contexts(task):
        raise InputError(f"the run in {run.folder} has values for other contexts than this task's; give them by name")
    return values, summary.memory if summary.verdict != "worse" and _is_same_problem(summary, config) else None


def _is_same_problem(summary: Summary, config: RunConfig) -> bool:
    """An agent's memory is in units of the action, and holds only for the same parameters, bounds and target."""

    def problem(table: dict[str, Any], bounds: dict[str, list[float]], contexts: list[list[float]]) -> list[Any]:
        target = table.get("env", {}).get("arguments", {}).get("target")
        return [table.get("agent", {}).get("algorithm"), target, list(bounds.items()), contexts]

    now = problem(config.table, named_bounds(config.task), listed_contexts(config.task))
    return problem(summary.config, summary.bounds, summary.contexts) == now


def _first_release_values(run: Run, config: RunConfig) -> Values:
    """Version 0.1 stored actions only, which mean the same values only on the same task."""
    policy, task = read_policy(run), config.task
    if run.summary.config.get("env", {}).get("kind") != config.kind or not (
        np.array_equal(policy.contexts, task.contexts) and policy.actions.shape[1] == len(task.action_names)
    ):
        raise InputError(f"the run in {run.folder} is of another task; give values by name")
    return task.named(task.contexts, policy.actions)
