"""Tasks by id or from a TOML file, and their registration with Gymnasium."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium

from gdfe_rl.errors import error_prefix
from gdfe_rl.inputs.names import is_import_path, match_name, unknown
from gdfe_rl.inputs.schema import Name, override, validate_argument
from gdfe_rl.inputs.text_files import PathLike, find_toml, read_toml, shipped_files
from gdfe_rl.inputs.user_functions import add_folder_to_path
from gdfe_rl.readers.load import in_folder, is_gate_file
from gdfe_rl.tasks.circuit_task import CircuitTask
from gdfe_rl.tasks.fsim_tasks import FSimCrosstalkTask, FSimDriftTask, FSimFamilyTask, FSimMiscalibratedTask, FSimTask
from gdfe_rl.tasks.pulse_tasks import PulseCPhase, PulseCZ, PulseFSim, PulseX
from gdfe_rl.tasks.task import Origin, Task
from gdfe_rl.tasks.user_tasks import FunctionTask, LabTask, names_function

PACKAGE = "gdfe_rl_tasks"
DEFAULT_TASK = "FSim-v0"
KINDS: dict[str, type[Task]] = {
    "fsim": FSimTask,
    "miscalibrated": FSimMiscalibratedTask,
    "family": FSimFamilyTask,
    "crosstalk": FSimCrosstalkTask,
    "drift": FSimDriftTask,
    "pulse-x": PulseX,
    "pulse-cz": PulseCZ,
    "pulse-fsim": PulseFSim,
    "pulse-cphase": PulseCPhase,
    "circuit": CircuitTask,
    "gate": FunctionTask,
    "lab": LabTask,
}
# A file that has one of these keys is of that kind.
_OWN_KINDS = ("circuit", "gate", "lab")
_HEADINGS = ("name", "description", "base", "kind")


@dataclass(frozen=True)
class TaskFile:
    """What a task file says. `base` is the registered task that it is or builds on, if any."""

    name: str
    description: str
    base: str | None
    kind: str
    arguments: dict[str, Any]
    folder: Path | None = None

    def build(self, changes: Mapping[str, Any]) -> Task:
        origin = Origin(self.name, self.base, folder=self.folder)
        return KINDS[self.kind].from_arguments(override(self.arguments, changes), origin)


def read_task(task: PathLike, folder: Path = Path()) -> TaskFile:
    """A registered task, or a user's file. Paths inside a file are relative to it."""
    path, registered = find_toml("task", task, PACKAGE, folder), shipped_files(PACKAGE)
    table = relative_to(path.parent, read_toml(path))
    with error_prefix(path):
        name = validate_argument("name", Name, table.pop("name", path.stem))
        description = validate_argument("description", str, table.pop("description", ""))
        if kinds := [table.pop("kind")] if "kind" in table else [key for key in _OWN_KINDS if key in table]:
            kind, shipped = match_name("kind", kinds[0], KINDS), path in registered.values()
            beside = path.parent.resolve() if find_functions(path.parent, table) else None
            file = TaskFile(name, description, name if shipped else None, kind, table, beside)
        else:
            base = read_task(match_name("base task", table.pop("base", DEFAULT_TASK), registered))
            file = replace(base, name=name, description=description, arguments={**base.arguments, **table})
        for key in table.keys() - KINDS[file.kind].argument_fields().keys():
            raise unknown("key", key, [*KINDS[file.kind].argument_fields(), *_HEADINGS])
        if path not in registered.values():
            file.build({})  # so that a mistake is blamed on the file
    return file


def relative_to(folder: Path, arguments: dict[str, Any]) -> dict[str, Any]:
    """A file's arguments, with the paths among them taken from that file's folder."""
    paths = {
        key: in_folder(folder, value)
        for key, value in arguments.items()
        if isinstance(value, str) and (key == "circuit" or (key == "target" and is_gate_file(value)))
    }
    return arguments | paths


def find_functions(folder: Path, arguments: Mapping[str, Any]) -> bool:
    """Let the functions that a task's arguments name be imported from `folder`, and say whether it names any."""
    paths = [arguments[key] for key in ("gate", "lab") if is_import_path(arguments.get(key))]
    paths += [arguments["target"]] if names_function(arguments.get("target")) else []
    for path in paths:
        add_folder_to_path(folder, path)
    return bool(paths)


def register_tasks() -> None:
    for name in shipped_files(PACKAGE):
        gymnasium.register(
            f"gdfe_rl/{name}",
            entry_point="gdfe_rl.envs.single:make_env",
            vector_entry_point="gdfe_rl.envs.vector:make_vector_env",
            kwargs={"task": name},
            # Neither wrapper is worth its time: the tests run the full check, and an episode is open from the start.
            disable_env_checker=True,
            order_enforce=False,
        )
