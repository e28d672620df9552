"""The description of whatever a user gives as a task."""

import os
from typing import Any

from gdfe_rl.envs.unwrap import task_of
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task_files import read_task


def describe_task(source: Any) -> TaskSpec:
    """From a task id, a task file, a stored run or its folder, or an environment."""
    # Runs are built on environments, so this one import goes against the order of the packages.
    from gdfe_rl.runs.stored_tasks import is_run, task_at_end_of

    if isinstance(source, TaskSpec):
        return source
    if is_run(source):
        return task_at_end_of(source)
    return read_task(source) if isinstance(source, str | os.PathLike) else task_of(source).describe()
