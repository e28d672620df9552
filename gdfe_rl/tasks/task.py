"""What makes one calibration task differ from another."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import InstanceOf
from pydantic.fields import FieldInfo

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.gates.gate import Gate
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.numbers import to_number
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.tasks.spec import TaskSpec


class Task(Schema):
    """A device, its target, and the values that it really plays for an action.

    Users give its arguments in one flat table: those of the two kinds of options, and the fields of its own class.
    """

    device_options: DeviceOptions
    reward_options: RewardOptions
    spec: InstanceOf[TaskSpec]

    kind: ClassVar[str]  # as task files and stored runs name it
    drifts: ClassVar[bool] = False

    @classmethod
    def argument_fields(cls) -> dict[str, FieldInfo]:
        own = {field.alias or name: field for name, field in cls.model_fields.items() if name not in Task.model_fields}
        return DeviceOptions.model_fields | RewardOptions.model_fields | own

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Task":
        return TaskSpec(cls, {}, cls.kind).build(arguments)

    @classmethod
    def function_paths(cls, arguments: Mapping[str, Any]) -> list[str]:
        """The arguments that name a function of the user's, as `package.module:function`."""
        return []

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

    def has_gate_of(self, other: "Task") -> bool:
        """Whether both tasks have the same gate, target and hidden errors, however they are measured."""
        own = type(self).model_fields.keys() - Task.model_fields.keys()
        return type(other) is type(self) and all(getattr(self, name) == getattr(other, name) for name in own)

    def describe(self) -> TaskSpec:
        """The description of a copy that runs on the same device."""
        return replace(self.spec, device=self.device)

    def changed(self, /, **changes: Any) -> "Task":
        """A copy with other arguments. If only the reward changes, it runs on this task's device."""
        return self.describe().build(changes)

    @cached_property
    def device(self) -> Device:
        return self.spec.device or self.make_device()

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

    @cached_property
    def contexts(self) -> Array:
        """The fixed set of contexts on which a policy is evaluated: float32 [context, entry]."""
        # By default there is one. It is 1 rather than 0, since a network's weights learn nothing from an input of 0.
        return np.ones((1, 1), dtype=np.float32)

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

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """What actions of −1 and of 1 command in each evaluation context: two arrays [context, entry]."""
        ones = np.ones((len(self.contexts), len(self.action_names)))
        return self.commanded(self.contexts, -ones), self.commanded(self.contexts, ones)

    def actions_for(self, values: Any) -> Array:
        """The inverse of `named`: the actions [context, entry] for one dictionary, or for one for each context."""
        rows = [values] if isinstance(values, Mapping) else values
        if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
            raise InputError(f"expected values by name, such as {{{self.action_names[0]!r}: 0.1}}; got {quote(values)}")
        if len(rows) not in (1, len(self.contexts)):
            raise InputError(
                f"got {len(rows)} sets of values; expected one, or one for each of the {len(self.contexts)} context(s)"
            )
        low, high = self.ranges
        numbers = np.broadcast_to([self._in_action_order(row) for row in rows], low.shape)
        actions = (numbers - (high + low) / 2) / ((high - low) / 2)
        rounding = 1e-9 * (high - low)
        for context, entry in np.argwhere((numbers < low - rounding) | (numbers > high + rounding)):
            where = f" in the context {self.contexts[context].tolist()}" * (len(self.contexts) > 1)
            raise InputError(
                f"{self.action_names[entry]} = {numbers[context, entry]:.10g} is outside its bounds{where}, "
                f"{low[context, entry]:.10g} to {high[context, entry]:.10g}; check its unit, or widen the bounds"
            )
        return actions.clip(-1, 1)

    def _in_action_order(self, values: Mapping[Any, Any]) -> list[float]:
        numbers = {}
        for key, value in values.items():
            if (name := getattr(key, "name", key)) not in self.action_names:  # a key may be a Qiskit Parameter
                raise unknown("parameter", name, self.action_names)
            with error_prefix(name):
                numbers[name] = to_number(value)
        if missing := [name for name in self.action_names if name not in numbers]:
            raise InputError(f"the value of {', '.join(missing)} is missing; give one for every parameter")
        return [numbers[name] for name in self.action_names]

    def played(self, contexts: Array, actions: Array, clock: int) -> Array:
        """The device's values for actions that are played in turn, after `clock` earlier rewards."""
        return self.commanded(contexts, actions)

    def gates(self, contexts: Array, actions: Array, clock: int) -> Gates:
        """`played`, with what a laboratory would be told of it."""
        told = self.action_names, self.commanded(contexts, actions), self.float64_contexts(contexts)
        return Gates(self.played(contexts, actions, clock), *told)

    def float64_contexts(self, contexts: Array) -> Array | None:
        """Contexts as a device is told them, or None if the task has only one."""
        return contexts.astype(float) if len(self.contexts) > 1 else None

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
