"""What makes one calibration task differ from another."""

from abc import abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic.fields import FieldInfo

from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.options import RewardOptions, split_options
from gdfe_rl.estimators.registry import NamedEstimator
from gdfe_rl.gates.gate import Gate
from gdfe_rl.inputs.schema import Schema, override


class Origin(NamedTuple):
    """Where a task came from. None of it is an argument.

    Attributes:
        name: That of its task file, if it had one.
        base: The registered task that it is or builds on, if any.
        folder: That of its task file, where the modules of the functions that it names may lie.
        clock: The rewards already spent when it starts, which a task that drifts takes over from a stored run.
    """

    name: str | None = None
    base: str | None = None
    clock: int = 0
    folder: Path | None = None


class Task(Schema):
    """A device, its target, and the values that it really plays for an action.

    Users give its arguments in one flat table: those of the two kinds of options, and the fields of its own class.
    """

    device_options: DeviceOptions
    reward_options: RewardOptions
    origin: Origin = Origin()

    drifts: ClassVar[bool] = False

    @classmethod
    def argument_fields(cls) -> dict[str, FieldInfo]:
        own = {field.alias or name: field for name, field in cls.model_fields.items() if name not in Task.model_fields}
        return DeviceOptions.model_fields | RewardOptions.model_fields | own

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any], origin: Origin | None = None) -> Self:
        device_options, reward_options, own = split_options(arguments, cls.argument_fields())
        return cls(device_options=device_options, reward_options=reward_options, origin=origin or Origin(), **own)

    @property
    def arguments(self) -> dict[str, Any]:
        fields = type(self).model_fields
        own = {fields[name].alias or name: getattr(self, name) for name in fields if name not in Task.model_fields}
        return dict(self.device_options) | dict(self.reward_options) | own

    @property
    def stored_arguments(self) -> dict[str, Any]:
        """Those that a run stores and hashes."""
        stored = self.device_options.stored() | self.reward_options.stored() | self.stored()
        return {key: value for key, value in self.arguments.items() if key in stored}

    def changed(self, /, **changes: Any) -> Self:
        """A copy with other arguments. If only the reward changes, it runs on this task's device."""
        opened = {key.partition(".")[0] for key in changes if "." in key} - changes.keys()
        arguments = {key: _as_table(key, value) if key in opened else value for key, value in self.arguments.items()}
        task = self.from_arguments(override(arguments, changes), self.origin)
        if "device" in vars(self) and all(key.partition(".")[0] in RewardOptions.model_fields for key in changes):
            vars(task)["device"] = self.device
        return task

    @cached_property
    def device(self) -> Device:
        return self.make_device()

    @abstractmethod
    def make_device(self) -> Device: ...

    @property
    def truth_is_known(self) -> bool:
        """Whether the device is a simulator that tells its true gate. This does not make the device."""
        return self.device_options.truth_is_known

    @property
    @abstractmethod
    def action_names(self) -> tuple[str, ...]:
        """What each entry of an action sets."""

    @property
    @abstractmethod
    def contexts(self) -> Array:
        """The fixed set of contexts on which a policy is evaluated: float32 [context, entry]."""

    @property
    def context_bounds(self) -> tuple[Any, Any]:
        """The least and the greatest value of a context's entries."""
        return 0.0, 1.0

    @property
    def target_changes(self) -> bool:
        return False

    def draw_contexts(self, rng: np.random.Generator, count: int) -> Array:
        """The contexts of the next episodes: by default, drawn evenly from `contexts`."""
        if len(self.contexts) == 1:
            return self.contexts.repeat(count, axis=0)
        return self.contexts[rng.integers(len(self.contexts), size=count)]

    @abstractmethod
    def targets(self, contexts: Array) -> Array:
        """The unitary wanted in each context: shape (contexts, d, d)."""

    @abstractmethod
    def commanded(self, contexts: Array, actions: Array) -> Array:
        """The parameters that actions ask for, in their own units. They hold no hidden error."""

    def named(self, contexts: Array, actions: Array) -> list[dict[str, float]]:
        """`commanded`, as a dictionary by name for each context."""
        return [dict(zip(self.action_names, row, strict=True)) for row in self.commanded(contexts, actions).tolist()]

    def played(self, contexts: Array, actions: Array, clock: int) -> Array:
        """The device's values for actions that are played in turn, after `clock` earlier rewards."""
        return self.commanded(contexts, actions)

    def waveforms(self, contexts: Array, actions: Array) -> dict[str, tuple[Array, Array]]:
        """For each control line of a pulse: the samples' edges in ns, and the commanded [context, sample] in MHz."""
        return {}


class GateTask(Task):
    """A task whose gate we can describe, and which runs on whichever device its options choose."""

    @property
    @abstractmethod
    def gate(self) -> Gate: ...

    def make_device(self) -> Device:
        return make_device(self.gate, self.device_options)


def _as_table(key: str, value: Any) -> Any:
    """An argument in the form in which a dotted key can change one of its entries."""
    table = value.table if isinstance(value, NamedEstimator) else dict(value) if isinstance(value, Schema) else value
    if value is not None and not isinstance(table, dict | str):
        raise InputError(f"{key} is a Python object, whose entries cannot be set one by one; give a whole new {key}")
    return table
