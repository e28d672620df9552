"""The task of a stored run."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.inputs.names import find_name, match_name
from gdfe_rl.inputs.text_files import PathLike, shipped_files
from gdfe_rl.runs.store.folder import SUMMARY, Run, as_run
from gdfe_rl.runs.stored_arguments import as_json, unstorable_keys
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import KINDS, PACKAGE


def unhashed_keys(spec: TaskSpec) -> dict[str, Any]:
    """What a run stores of its task that does not decide its figures."""
    folder = {"folder": str(spec.folder)} if spec.folder else {}
    return {"base": spec.base, "chosen": sorted(spec.chosen), **folder}


def stored_task(config: dict[str, Any]) -> TaskSpec:
    """The task as it stood when the run with this configuration began."""
    try:
        env = config["env"]
        name, kind, arguments, clock = env["name"], env["kind"], dict(env["arguments"]), int(env.get("clock", 0))
        folder = Path(env["folder"]) if "folder" in env else None
        chosen = frozenset(env["chosen"] if "chosen" in env else _changed_reward_options(arguments))
    except (KeyError, TypeError, ValueError) as error:
        raise incomplete(error) from None
    return TaskSpec(
        KINDS[match_name("kind", kind, KINDS)],
        arguments,
        name,
        base=find_name(env.get("base", name), shipped_files(PACKAGE)),
        folder=folder,
        clock=clock,
        chosen=chosen,
        unstored=frozenset(unstorable_keys(arguments)),
    )


def _changed_reward_options(arguments: dict[str, Any]) -> list[str]:
    """Earlier releases did not store which options were chosen, but those that differ from their default were."""
    defaults = as_json(dict(RewardOptions()))
    return [key for key, default in defaults.items() if arguments.get(key, default) != default]


def task_at_end_of(run: Run | PathLike) -> TaskSpec:
    run = as_run(run)
    with error_prefix(run.folder / SUMMARY):
        spec = stored_task(run.summary.config)
    return replace(spec, clock=spec.clock + run.summary.rewards * spec.task_class.drifts)


def is_run(value: Any) -> bool:
    """Whether `value` is a run or stands for one. A folder does, unless it has the name of a registered task."""
    if not isinstance(value, str | os.PathLike):
        return isinstance(value, Run)
    return os.path.isdir(value) and not find_name(value, shipped_files(PACKAGE))  # noqa: PTH112 (a long name raises)


def incomplete(cause: Exception) -> InputError:
    return InputError(f"the stored configuration is incomplete ({cause})")
