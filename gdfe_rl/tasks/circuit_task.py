"""A user's own parameterised circuit as a task."""

import os
import re
from collections.abc import Mapping
from functools import cached_property
from math import pi
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ValidationInfo, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG, InputError, error_prefix, quote
from gdfe_rl.gates.gate import Gate
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.numbers import check_qubits
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.readers.load import load_gate
from gdfe_rl.readers.matrices import channel_form_hint
from gdfe_rl.readers.operators import qiskit_circuit, read_operator
from gdfe_rl.readers.stored_circuits import parse_source, read_source, to_source
from gdfe_rl.readers.target_and_channel import target_on_circuit_qubits
from gdfe_rl.tasks.task import GateTask
from gdfe_rl.tasks.user_arguments import read_interval, read_parameters, read_target, scale, target_matrix

_FULL_TURN = (-pi, pi)


def _read_circuit(value: Any) -> dict[str, str]:
    """A circuit becomes text, so that a stored run, or a worker elsewhere, needs neither the file nor the object."""
    if (circuit := qiskit_circuit(value)) is not None:
        return to_source(circuit)
    source = read_source(Path(value)) if isinstance(value, str | os.PathLike) else value
    if not isinstance(source, dict) or not source.keys() & {"qasm", "qpy"}:
        raise InputError(f"expected a QuantumCircuit, or the path of an OpenQASM 3 or QPY file; got {quote(value)}")
    return source


def _parse(source: dict[str, str]) -> Any:
    with error_prefix(source.get("file", "circuit")):
        return read_operator(parse_source(source))


def _read_target(value: Any, earlier: ValidationInfo) -> dict[str, Any]:
    if isinstance(value, str | os.PathLike):
        value = load_gate(value)
    if (written := qiskit_circuit(value)) is not None and "circuit" in earlier.data:
        try:
            circuit = _parse(earlier.data["circuit"])
        except InputError:  # the circuit is at fault, and `gate` will say so
            return read_target(value)
        value = target_on_circuit_qubits(written, circuit)
    return read_target(value)


def _read_bounds(value: Any) -> list[list[float]] | dict[str, list[float]]:
    if isinstance(value, Mapping):
        return read_parameters({getattr(key, "name", key): pair for key, pair in value.items()})
    table = np.array(value, dtype=object)
    if table.ndim not in (1, 2) or table.shape[-1] != 2:
        raise InputError(
            f"expected one (low, high) pair, or one for each parameter, in order or by name; got {quote(value)}"
        )
    return [read_interval(pair) for pair in table.reshape(-1, 2).tolist()]


def _natural_sort_key(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


class CircuitTask(GateTask):
    """An action of −1 to 1 sets each parameter from its lower to its upper bound.

    Attributes:
        circuit: An OpenQASM 3 or QPY file, or a QuantumCircuit, with the parameters to calibrate.
        target: The gate wanted: a name, a file, a matrix or a circuit.
        bounds: One (low, high) pair, or one for each parameter, in order or by name.
    """

    kind = "circuit"

    circuit: Annotated[Any, BeforeValidator(_read_circuit)]
    target: Annotated[Any, BeforeValidator(_read_target)]
    bounds: Annotated[Any, BeforeValidator(_read_bounds)] = (_FULL_TURN,)

    @model_validator(mode="after")
    def _check_target_and_bounds(self) -> Self:
        names, (target,) = self.action_names, self.targets(self.contexts)
        if count_qubits(target) != self.gate.num_qubits:
            raise InputError(
                f"the circuit has {self.gate.num_qubits} qubit(s) and the target {count_qubits(target)}; "
                f"they must be one size{channel_form_hint(target, 'The target')}"
            )
        if isinstance(self.bounds, dict):
            for name in self.bounds.keys() - names:
                raise InputError(f"bounds: {unknown('parameter', name, names)}")
        elif len(self.bounds) not in (1, len(names)):
            raise InputError(f"bounds: got {len(self.bounds)} pairs; expected one, or one for each of {list(names)}")
        elif "qasm" in self.circuit and list(names) != sorted(names, key=_natural_sort_key):
            LOG.warning(
                "actions and bounds take the parameters in the order %s, which sorts capitals first and 10 before 2; "
                "give bounds by name to be free of that order",
                list(names),
            )
        return self

    @cached_property
    def gate(self) -> Gate:
        from gdfe_rl.circuits.layout import fit_width
        from gdfe_rl.gates.circuit_gate import CircuitGate

        circuit = _parse(self.circuit)
        with error_prefix(self.circuit.get("file", "circuit")):
            circuit = fit_width(circuit, count_qubits(self.targets(self.contexts)), limits.CIRCUIT_QUBITS)
            check_qubits(circuit.num_qubits, limits.CIRCUIT_QUBITS)
            if not any(step.is_parameterized() for step in circuit.data):
                raise InputError(
                    "it has no parameters to calibrate; give its angles as Parameters (`input float` in OpenQASM 3)"
                )
            return CircuitGate(circuit)

    @cached_property
    def _intervals(self) -> Array:
        if isinstance(self.bounds, dict):
            return np.array([self.bounds.get(name, _FULL_TURN) for name in self.action_names])
        return np.array(self.bounds)

    @cached_property
    def action_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.gate.circuit().parameters)

    def targets(self, contexts: Array) -> Array:
        return target_matrix(self.target)[None].repeat(len(contexts), axis=0)

    def commanded(self, contexts: Array, actions: Array) -> Array:
        return scale(actions, self._intervals)
