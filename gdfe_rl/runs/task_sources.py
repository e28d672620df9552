"""Where a run's task comes from: a task file, an environment, or a stored run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from gdfe_rl.envs.unwrap import task_of
from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.inputs.names import find_name, match_name
from gdfe_rl.inputs.schema import override
from gdfe_rl.inputs.text_files import shipped_files
from gdfe_rl.runs.store.folder import SUMMARY, Run, as_run
from gdfe_rl.runs.stored_arguments import unstorable_keys
from gdfe_rl.tasks.task import Origin, Task
from gdfe_rl.tasks.task_files import KINDS, PACKAGE, TaskFile, find_functions, read_task


@dataclass(frozen=True)
class StoredTask:
    """What a stored configuration says of its task. Nothing is imported or contacted until it is built."""

    name: str
    kind: str
    arguments: dict[str, Any]
    clock: int
    folder: Path | None

    @classmethod
    def read(cls, config: dict[str, Any]) -> Self:
        try:
            env = config["env"]
            name, kind, arguments, clock = env["name"], env["kind"], dict(env["arguments"]), int(env.get("clock", 0))
            folder = Path(env["folder"]) if "folder" in env else None
        except (KeyError, TypeError, ValueError) as error:
            raise incomplete(error) from None
        return cls(name, match_name("kind", kind, KINDS), arguments, clock, folder)

    @classmethod
    def at_end_of(cls, run: Run) -> Self:
        """The task as it stood when the run ended."""
        with error_prefix(run.folder / SUMMARY):
            task = cls.read(run.summary.config)
        return replace(task, clock=task.clock + run.summary.rewards * KINDS[task.kind].drifts)

    @property
    def base(self) -> str | None:
        return find_name(self.name, shipped_files(PACKAGE))

    def build(self, changes: Mapping[str, Any]) -> Task:
        for key in unstorable_keys({key: value for key, value in self.arguments.items() if key not in changes}):
            raise InputError(
                f"{key} was a Python object, which a run folder cannot hold. Give it again from Python: "
                f"env = gdfe_rl.make_env(folder, {key}=...), then gdfe_rl.evaluate(gdfe_rl.load_policy(folder), env)"
            )
        arguments = override(self.arguments, changes)
        if self.folder:
            find_functions(self.folder, arguments)
        return KINDS[self.kind].from_arguments(arguments, Origin(self.name, self.base, self.clock, self.folder))


@dataclass(frozen=True)
class LiveTask:
    """The task of an environment. What it builds runs on that environment's device, unless the changes alter it."""

    task: Task

    @property
    def kind(self) -> str:
        return next(name for name, kind in KINDS.items() if type(self.task) is kind)

    @property
    def name(self) -> str:
        return self.task.origin.name or self.kind

    @property
    def base(self) -> str | None:
        return self.task.origin.base

    def build(self, changes: Mapping[str, Any]) -> Task:
        return self.task.changed(**changes)


TaskSource = TaskFile | StoredTask | LiveTask


def task_source(env: Any) -> TaskSource:
    """From a task id, a task file, a run, a run folder or an environment."""
    if is_run(env):
        return StoredTask.at_end_of(as_run(env))
    return read_task(env) if isinstance(env, str | os.PathLike) else LiveTask(task_of(env))


def is_run(value: Any) -> bool:
    """Whether `value` is a run or stands for one. A folder does, unless it has the name of a registered task."""
    if not isinstance(value, str | os.PathLike):
        return isinstance(value, Run)
    return os.path.isdir(value) and not find_name(value, shipped_files(PACKAGE))  # noqa: PTH112 (a long name raises)


def incomplete(cause: Exception) -> InputError:
    return InputError(f"the stored configuration is incomplete ({cause})")
