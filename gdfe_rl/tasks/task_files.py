"""Tasks by id or from a TOML file, and their registration with Gymnasium."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium

from gdfe_rl.errors import error_prefix
from gdfe_rl.inputs.names import match_name, unknown
from gdfe_rl.inputs.schema import Name, validate_argument
from gdfe_rl.inputs.text_files import PathLike, find_toml, read_toml, shipped_files
from gdfe_rl.readers.load import in_folder, is_gate_file
from gdfe_rl.tasks.circuit_task import CircuitTask
from gdfe_rl.tasks.fsim_tasks import FSimCrosstalkTask, FSimDriftTask, FSimFamilyTask, FSimMiscalibratedTask, FSimTask
from gdfe_rl.tasks.pulse_tasks import PulseCPhaseTask, PulseCZTask, PulseFSimTask, PulseXTask
from gdfe_rl.tasks.spec import TaskSpec
from gdfe_rl.tasks.task import Task
from gdfe_rl.tasks.user_tasks import FunctionTask, LabTask

PACKAGE = "gdfe_rl_tasks"
DEFAULT_TASK = "FSim-v0"
_FSIM_TASKS = (FSimTask, FSimMiscalibratedTask, FSimFamilyTask, FSimCrosstalkTask, FSimDriftTask)
_PULSE_TASKS = (PulseXTask, PulseCZTask, PulseFSimTask, PulseCPhaseTask)
KINDS: dict[str, type[Task]] = {
    each.kind: each for each in (*_FSIM_TASKS, *_PULSE_TASKS, CircuitTask, FunctionTask, LabTask)
}
# A file that has one of these keys is of that kind.
_OWN_KINDS = ("circuit", "gate", "lab")
_HEADINGS = ("name", "description", "base", "kind")


def read_task(task: PathLike, folder: Path = Path(), **given: Any) -> TaskSpec:
    """A registered task, or a user's file, with the keys that are `given`. Paths inside a file are relative to it."""
    path, registered = find_toml("task", task, PACKAGE, folder), shipped_files(PACKAGE)
    table = relative_to(path.parent, read_toml(path)) | given
    with error_prefix(path):
        name = validate_argument("name", Name, table.pop("name", path.stem))
        description = validate_argument("description", str, table.pop("description", ""))
        if kinds := [table.pop("kind")] if "kind" in table else [key for key in _OWN_KINDS if key in table]:
            task_class = KINDS[match_name("kind", kinds[0], KINDS)]
            beside = path.parent.resolve() if task_class.function_paths(table) else None
            base = TaskSpec(task_class, {}, name, base=name if path in registered.values() else None, folder=beside)
        else:
            base = read_task(match_name("base task", table.pop("base", DEFAULT_TASK), registered))
        known = base.task_class.argument_fields()
        for key in table.keys() - known.keys():
            raise unknown("key", key, [*known, *_HEADINGS])
        spec = replace(base, name=name, description=description).changed(table)
        if path not in registered.values():
            spec.build()  # so that a mistake is blamed on the file
    return spec


def relative_to(folder: Path, arguments: dict[str, Any]) -> dict[str, Any]:
    """A file's arguments, with the paths among them taken from that file's folder."""
    paths = {
        key: in_folder(folder, value)
        for key, value in arguments.items()
        if isinstance(value, str) and (key == "circuit" or (key == "target" and is_gate_file(value)))
    }
    return arguments | paths


def register_tasks() -> None:
    for name in shipped_files(PACKAGE):
        gymnasium.register(
            f"gdfe_rl/{name}",
            entry_point="gdfe_rl.envs.single:make_env",
            vector_entry_point="gdfe_rl.envs.vector:make_vector_env",
            kwargs={"task": name},
            # The tests run Gymnasium's full check, and a step needs no reset before it, so both wrappers are left out.
            disable_env_checker=True,
            order_enforce=False,
        )
