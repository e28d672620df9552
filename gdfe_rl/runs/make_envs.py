"""The public ways to make an environment, which also take a stored run."""

from typing import Any

from gymnasium.vector import AutoresetMode

from gdfe_rl.envs import single, vector
from gdfe_rl.errors import error_prefix
from gdfe_rl.runs.store.folder import as_run
from gdfe_rl.runs.task_sources import StoredTask, is_run
from gdfe_rl.tasks.task_files import KINDS


def make_env(task: Any, **arguments: Any) -> single.CalibrationEnv:
    """A single environment.

    Args:
        task: A task id, the path of a task file, an environment to copy, such as a `CircuitEnv`, or a `Run` or its
            folder. A run gives its task as it stood at the end, and a seeded reset goes back to that moment. An
            environment in a wrapper that may change observations, actions or rewards is refused.
        **arguments: Changes to the task's arguments. They also give back the Python objects that a run could not store.
    """
    task, arguments = _opened(task, arguments)
    return single.make_env(task, **arguments)


def make_vector_env(
    task: Any, num_envs: int, *, autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP, **arguments: Any
) -> vector.CalibrationVectorEnv:
    """A Gymnasium vector environment that scores `num_envs` actions per step.

    `task` and `arguments` are as for `make_env`. By default it resets in the same step, so that every step counts.
    Gymnasium's vector observation wrappers need `autoreset_mode="NextStep"`; then call `reset()` after every step,
    or every second step is a dummy with reward 0.
    """
    task, arguments = _opened(task, arguments)
    return vector.make_vector_env(task, num_envs, autoreset_mode=autoreset_mode, **arguments)


def make_sb3_env(task: Any, n_envs: int | None = None, seed: int | None = None, **arguments: Any) -> Any:
    """A Stable-Baselines3 `VecEnv` that scores `n_envs` actions per step, by default 50, and reports its episodes.

    `task` and `arguments` are as for `make_env`. A vector environment given alone is adapted, not copied, and keeps
    its wrappers.
    """
    task, arguments = _opened(task, arguments)
    return vector.make_sb3_env(task, n_envs, seed, **arguments)


def _opened(task: Any, arguments: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """For a run, its task with the changes made, and the arguments that are none of the task's."""
    if not is_run(task):
        return task, arguments
    run = as_run(task)
    stored = StoredTask.at_end_of(run)
    known = KINDS[stored.kind].argument_fields()
    changes = {key: value for key, value in arguments.items() if key.partition(".")[0] in known}
    with error_prefix(run.folder):
        return stored.build(changes), {key: value for key, value in arguments.items() if key not in changes}
