"""The description of a task, whether it comes from a file, a stored run or an environment."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from gdfe_rl.devices.device import Device
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.options import RewardOptions, split_options
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.schema import Schema, override
from gdfe_rl.inputs.user_functions import add_folder_to_path

if TYPE_CHECKING:
    from gdfe_rl.tasks.task import Task

_BUDGET_KEYS = {"shots", "epsilon", "delta", "shots_per_draw"}


class KeywordError(InputError, TypeError):
    """An unknown argument. SB3 and TorchRL offer some of their own, and withdraw them only after a `TypeError`."""


@dataclass(frozen=True, eq=False)
class TaskSpec:
    """All that it takes to build a task. Until then, nothing is imported or contacted.

    Attributes:
        name: That of its task file, or else its kind.
        base: The registered task that it is or builds on, if any.
        folder: That of its task file, if the modules of the functions that it names may lie there.
        clock: The rewards already spent when it starts. A task that drifts takes them over from a stored run.
        chosen: The reward options that the user or a task file set, and that no preset may replace.
        unstored: The arguments that were Python objects, which a stored run has lost.
        device: That of the environment that it describes. It is used again as long as only the reward changes.
    """

    task_class: type["Task"]
    arguments: dict[str, Any]
    name: str
    description: str = ""
    base: str | None = None
    folder: Path | None = None
    clock: int = 0
    chosen: frozenset[str] = frozenset()
    unstored: frozenset[str] = frozenset()
    device: Device | None = None

    @property
    def kind(self) -> str:
        return self.task_class.kind

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """With other arguments. A dotted key changes one entry of a table."""
        keys, reward_keys = {key.partition(".")[0] for key in changes}, RewardOptions.model_fields.keys()
        tables = {key: _as_table(key, self.arguments.get(key)) for key in keys - changes.keys()}
        return replace(
            self,
            arguments=override(self.arguments | tables, changes),
            chosen=self.chosen | (keys & reward_keys),
            unstored=self.unstored.difference(changes),
            device=self.device if keys <= reward_keys else None,
        )

    def with_defaults(self, estimator: Any, shots: int | None) -> Self:
        """With a preset's estimator and shots, where it has them and the task has not chosen its own."""
        defaults = {} if estimator is None or "estimator" in self.chosen else {"estimator": estimator}
        # The shots that an earlier run's preset brought go with that preset's estimator.
        if (defaults or shots is not None) and not self.chosen & _BUDGET_KEYS:
            defaults["shots"] = shots
        return replace(self.changed(defaults), chosen=self.chosen)

    def build(self, changes: Mapping[str, Any] | None = None) -> "Task":
        spec = self.changed(changes or {})
        for key in sorted(spec.unstored):
            raise InputError(
                f"{key} was a Python object, which a run folder cannot hold. Give it again from Python: "
                f"env = gdfe_rl.make_env(folder, {key}=...), then gdfe_rl.evaluate(gdfe_rl.load_policy(folder), env)"
            )
        if spec.folder:
            for path in spec.task_class.function_paths(spec.arguments):
                add_folder_to_path(spec.folder, path)
        device_options, reward_options, own = split_options(spec.arguments, spec.task_class.argument_fields())
        task = spec.task_class(device_options=device_options, reward_options=reward_options, spec=spec, **own)
        # Copies start from the checked arguments, so they read no file again.
        return task.model_copy(update={"spec": replace(spec, arguments=task.arguments)})


def build_task(spec: TaskSpec, keywords: dict[str, Any]) -> "Task":
    """The task for the keyword arguments of `gymnasium.make`, or of one of our own `make_` functions."""
    if (mode := keywords.pop("render_mode", None)) is not None:
        raise KeywordError(f"render_mode={mode!r}: these environments have nothing to render")
    known = spec.task_class.argument_fields()
    for key in (key.partition(".")[0] for key in keywords):
        if key not in known:
            # TorchRL searches the message for Python's own wording.
            raise KeywordError(f"unexpected keyword argument {key!r}: {unknown('key', key, known)}")
    return spec.build(keywords)


def _as_table(key: str, value: Any) -> Any:
    """An argument in the form in which a dotted key can change one of its entries."""
    table = value.table if isinstance(value, NamedEstimator) else dict(value) if isinstance(value, Schema) else value
    if value is not None and not isinstance(table, dict | list | str | int | float):
        raise InputError(f"{key} is a Python object, whose entries cannot be set one by one; give a whole new {key}")
    return table
