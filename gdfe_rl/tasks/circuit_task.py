"""A user's own parameterised circuit as a task."""

import os
from functools import cached_property
from math import pi
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, located, quote
from gdfe_rl.gates.files import load_gate, parse_source, read_source
from gdfe_rl.gates.gate import Gate
from gdfe_rl.gates.operators import as_unitary, check_qubits, qiskit_circuit
from gdfe_rl.inputs.numbers import to_number
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.tasks.task import GateTask


def _read_circuit(value: Any) -> Any:
    """A file becomes its content, so that a stored run, or a worker elsewhere, does not need the file."""
    if isinstance(value, str | os.PathLike):
        return {"file": Path(value).name, **read_source(Path(value))}
    if isinstance(value, dict) and ("qasm" in value or "qpy" in value):
        return value
    if (circuit := qiskit_circuit(value)) is None:
        raise InputError(f"expected a QuantumCircuit, or the path of an OpenQASM 3 or QPY file; got {quote(value)}")
    return circuit.copy()


def _read_target(value: Any) -> dict[str, Any]:
    if isinstance(value, str | os.PathLike):
        value = load_gate(str(value))
    elif isinstance(value, dict) and set(value) == {"real", "imag"}:
        try:
            value = np.array(value["real"], dtype=float) + 1j * np.array(value["imag"], dtype=float)
        except (TypeError, ValueError):
            raise InputError("real and imag must be matrices of numbers, of one shape") from None
    matrix = as_unitary(value, role=None)
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def _read_bounds(value: Any) -> list[list[float]]:
    table = np.array(value, dtype=object)
    if table.ndim not in (1, 2) or table.shape[-1] != 2:
        raise InputError(f"expected one (low, high) pair, or one for each parameter; got {quote(value)}")
    pairs = [[to_number(low), to_number(high)] for low, high in table.reshape(-1, 2)]
    if any(low >= high for low, high in pairs):
        raise InputError(f"each pair must be (low, high) with low < high, got {quote(value)}")
    return pairs


class CircuitTask(GateTask):
    """An action of −1 to 1 sets each parameter from its lower to its upper bound."""

    circuit: Annotated[Any, BeforeValidator(_read_circuit)]
    target: Annotated[Any, BeforeValidator(_read_target)]
    bounds: Annotated[Any, BeforeValidator(_read_bounds)] = ((-pi, pi),)

    @model_validator(mode="after")
    def _fit_the_circuit(self) -> Self:
        names, size = self.action_names, count_qubits(self.targets(self.contexts))
        if size != self.gate.num_qubits:
            raise InputError(
                f"the circuit has {self.gate.num_qubits} qubit(s) and the target {size}; they must be one size"
            )
        if len(self.bounds) not in (1, len(names)):
            raise InputError(f"bounds: got {len(self.bounds)} pairs; expected one, or one for each of {list(names)}")
        return self

    @cached_property
    def gate(self) -> Gate:
        from gdfe_rl.gates.circuit_gate import CircuitGate

        stored = isinstance(self.circuit, dict)
        with located(self.circuit.get("file", "circuit") if stored else "circuit"):
            circuit = parse_source(self.circuit) if stored else self.circuit
            check_qubits(circuit.num_qubits, limits.CIRCUIT_QUBITS)
            gate = CircuitGate(circuit)
            if not gate.program.num_angles:
                raise InputError(
                    "it has no parameters to calibrate; give its angles as Parameters (`input float` in OpenQASM 3)"
                )
        return gate

    @cached_property
    def _centres_and_reaches(self) -> tuple[Array, Array]:
        low, high = np.transpose(self.bounds)
        return (high + low) / 2, (high - low) / 2

    @cached_property
    def action_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.gate.circuit().parameters)

    @cached_property
    def contexts(self) -> Array:
        # One rather than zero: a network's weights learn nothing from an input of zero.
        return np.ones((1, 1), dtype=np.float32)

    def targets(self, contexts: Array) -> Array:
        return (np.array(self.target["real"]) + 1j * np.array(self.target["imag"]))[None].repeat(len(contexts), axis=0)

    def commanded(self, contexts: Array, actions: Array) -> Array:
        centres, reaches = self._centres_and_reaches
        return centres + reaches * actions
