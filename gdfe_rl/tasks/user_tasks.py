"""A user's own physics, or own laboratory, as a task."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.lab import LabDevice, LabOptions
from gdfe_rl.errors import InputError, error_line, error_prefix
from gdfe_rl.gates.function_gate import FunctionGate
from gdfe_rl.inputs.names import is_import_path
from gdfe_rl.inputs.numbers import check_qubits
from gdfe_rl.inputs.schema import added, between
from gdfe_rl.inputs.user_functions import UserFunction, read_function
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.readers.load import is_gate_file
from gdfe_rl.readers.objects import is_function
from gdfe_rl.readers.operators import as_unitary
from gdfe_rl.tasks.task import GateTask, Task
from gdfe_rl.tasks.user_arguments import read_contexts, read_parameters, read_target, scale, target_matrix

Function = Annotated[UserFunction, BeforeValidator(read_function)]


def _names_function(value: Any) -> bool:
    """Whether a target is given as `package.module:function`."""
    return is_import_path(value) and not is_gate_file(value)


def _read_target_or_function(value: Any) -> Any:
    if is_function(value) or isinstance(value, UserFunction) or _names_function(value):
        return read_function(value)
    return read_target(value)


class UserTask(Task):
    """Named parameters, a target and optional contexts, around a user's function.

    Attributes:
        target: A unitary, a gate's name or file, or with contexts a function from one of them to a unitary.
        parameters: Each parameter's (low, high), which actions of −1 and 1 set.
        contexts: Rows of numbers that episodes draw from evenly.
    """

    target: Annotated[Any, BeforeValidator(_read_target_or_function)]
    parameters: Annotated[Any, BeforeValidator(read_parameters)]
    context_rows: Annotated[Any, BeforeValidator(read_contexts), Field(alias="contexts")] = None

    @model_validator(mode="after")
    def _check_the_target(self) -> Self:
        with error_prefix("target"):
            check_qubits(self.num_qubits, limits.CIRCUIT_QUBITS)
        return self

    @classmethod
    def function_paths(cls, arguments: Mapping[str, Any]) -> list[str]:
        paths = [arguments[key] for key in ("gate", "lab") if is_import_path(arguments.get(key))]
        return [*paths, arguments["target"]] if _names_function(arguments.get("target")) else paths

    @property
    def num_qubits(self) -> int:
        return count_qubits(self._targets)

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(self.parameters)

    @cached_property
    def contexts(self) -> Array:
        return super().contexts if self.context_rows is None else np.array(self.context_rows, dtype=np.float32)

    @property
    def context_bounds(self) -> tuple[Any, Any]:
        low, high = self.contexts.min(axis=0), self.contexts.max(axis=0)
        constant = low == high  # a box needs some width
        return np.where(constant, np.minimum(low, 0), low), np.where(constant, np.maximum(high, 1), high)

    @cached_property
    def target_changes(self) -> bool:
        return bool((self._targets != self._targets[0]).any())

    def targets(self, contexts: Array) -> Array:
        return self._targets[self._indices(contexts)]

    def commanded(self, contexts: Array, actions: Array) -> Array:
        return scale(actions, self._intervals)

    def float64_contexts(self, contexts: Array) -> Array | None:
        """The user's own rows behind contexts, which agents see in single precision; None if there are no rows."""
        return None if self.context_rows is None else self._float64_rows[self._indices(contexts)]

    def _indices(self, contexts: Array) -> list[int]:
        return [self._index_of[tuple(context)] for context in contexts.tolist()]

    @cached_property
    def _index_of(self) -> dict[tuple[float, ...], int]:
        return {tuple(context): index for index, context in enumerate(self.contexts.tolist())}

    @cached_property
    def _float64_rows(self) -> Array:
        return np.array(self.context_rows)

    @cached_property
    def _intervals(self) -> Array:
        return np.array(list(self.parameters.values()))

    @cached_property
    def _targets(self) -> Array:
        if not isinstance(self.target, UserFunction):
            matrix = target_matrix(self.target)
            return np.broadcast_to(matrix, (len(self.contexts), *matrix.shape))
        if self.context_rows is None:
            raise InputError(f"{self.target.name} is a function of the context; give contexts=, or a fixed target")
        targets = [_call_target(self.target, row) for row in self.context_rows]
        if len({target.shape for target in targets}) > 1:
            raise InputError(f"{self.target.name} returned matrices of different sizes; all contexts need the same")
        return np.array(targets)


def _call_target(function: UserFunction, row: list[float]) -> Array:
    with error_prefix(f"the function {function.name}, called with the context {row}"):
        try:
            result = function.call(np.array(row))
        except Exception as error:
            raise InputError(f"it failed ({error_line(error)})") from error
        return as_unitary(result, role=None)


class FunctionTask(UserTask, GateTask):
    """A gate that the user simulates.

    Attributes:
        gate: A function from the parameters' values, and the context if there are any, to a unitary or Kraus operators.
        levels: Those of each qubit. Above 2 the gate can leak.
        batched: Whether the function takes a whole batch of values at once.
    """

    kind = "gate"

    function: Annotated[Function, Field(alias="gate")]
    levels: Annotated[int, between(2, limits.STATES)] = 2
    batched: bool = False

    @model_validator(mode="after")
    def _check_the_size(self) -> Self:
        if (states := self.levels**self.num_qubits) > limits.STATES:
            raise InputError(
                f"levels={self.levels} on {self.num_qubits} qubits makes {states:,} states, "
                f"and the limit is {limits.STATES}; lower levels"
            )
        return self

    @cached_property
    def gate(self) -> FunctionGate:
        return FunctionGate(self.function, self.action_names, self.num_qubits, self.levels, self.batched)

    def played(self, contexts: Array, actions: Array, clock: int) -> Array:
        values = self.commanded(contexts, actions)
        return self.gate.operators(values, self.float64_contexts(contexts), self.targets(contexts))


class LabTask(UserTask):
    """A gate on the user's own control stack.

    Attributes:
        lab: A function from a list of experiments to a dictionary of counts for each. `LabEnv` describes the others.
    """

    kind = "lab"

    lab: Function
    equal_shots: bool = added(False)
    lost_shots: bool = added(False)
    levels: Annotated[int, between(2, 3)] = added(2)

    @model_validator(mode="after")
    def _refuse_device_options(self) -> Self:
        self.device_options.check_for_laboratory()
        return self

    @property
    def truth_is_known(self) -> bool:
        return False

    def has_gate_of(self, other: Task) -> bool:
        return isinstance(other, LabTask) and other.lab.call == self.lab.call

    def make_device(self) -> Device:
        options = LabOptions(self.equal_shots, self.lost_shots, self.levels)
        return LabDevice(self.lab, self.num_qubits, self._target_in, options)

    def _target_in(self, context: Array | None) -> Array:
        return self.targets(self.contexts[:1] if context is None else context[None].astype(np.float32))[0]
