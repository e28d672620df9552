"""Between Qiskit's circuits and our programs. Importing this module loads Qiskit."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay, Parameter, ParameterExpression
from qiskit.utils import apply_prefix

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.circuits.layout import LAYOUT
from gdfe_rl.circuits.rewriting import PlacedOperation, assemble, expand, operations_of
from gdfe_rl.circuits.standardise import STANDARD, standardise
from gdfe_rl.errors import InputError
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.quantum.program import GATES, NATIVE, FixedChannel, Program, Step, lower


def to_program(circuit: QuantumCircuit) -> tuple[Program, list[ParameterExpression]]:
    """A circuit's program, and the expression behind each of the program's free angles.

    It is translated unbound and without optimisation, so that its gates, and thus its noise, are the same for
    every action.
    """
    expressions: list[ParameterExpression] = []
    steps = [step for placed in operations_of(standardise(circuit)) for step in to_steps(placed, expressions)]
    if len(expressions) > limits.PARAMETERISED_GATES:
        raise InputError(
            f"the circuit has {len(expressions)} parameterised gates, and the limit is {limits.PARAMETERISED_GATES}"
        )
    return Program(circuit.num_qubits, tuple(steps)), expressions


def to_steps(placed: PlacedOperation, expressions: list[ParameterExpression]) -> list[Step]:
    """One operation of a standardised circuit as steps. The expressions of its free angles join `expressions`."""
    if placed.name in ("barrier", "id"):
        return []
    if placed.name == "delay":
        return [Step("delay", placed.qubits, seconds(placed.operation) or 0.0)]
    if placed.name == "kraus":
        transfer = transfer_matrix(np.array(placed.operation.params, dtype=complex)).sum(axis=0)
        return [Step("channel", placed.qubits, channel=FixedChannel(transfer))]
    if placed.operation.label == LAYOUT:
        return [ideal_step(placed)]
    steps = []
    for part in [placed] if placed.name in GATES else expand(placed):
        (angle,) = part.operation.params or [0.0]
        if part.is_free:
            steps.append(Step(part.name, part.qubits, 1.0, slot=len(expressions)))
            expressions.append(angle)
        else:
            steps.append(Step(part.name, part.qubits, float(angle)))
    return steps


def ideal_step(placed: PlacedOperation) -> Step:
    """A fixed gate as a channel, to which no noise is added."""
    return Step("channel", placed.qubits, channel=FixedChannel(transfer_matrix(placed.operation.to_matrix())))


def to_rotations(placed: PlacedOperation) -> list[PlacedOperation]:
    """A gate as our native rotations."""
    expressions: list[ParameterExpression] = []
    return [_to_operation(part, expressions) for step in to_steps(placed, expressions) for part in lower(step)]


def seconds(delay: Delay) -> float | None:
    """The length of a delay, or None if it is free or is counted in the time steps of some chip."""
    (length,) = delay.params
    if delay.unit in ("dt", "expr") or getattr(length, "parameters", None):
        return 0.0 if length == 0 else None
    return float(apply_prefix(float(length), delay.unit))


def synthesise(unitary: Array) -> Program:
    """Native gates for a fixed unitary. On two qubits this is the KAK form, with at most three rzz."""
    return _synthesise(unitary.astype(complex).tobytes(), count_qubits(unitary))


@lru_cache(maxsize=1024)
def _synthesise(content: bytes, num_qubits: int) -> Program:
    circuit = QuantumCircuit(num_qubits)
    circuit.unitary(np.frombuffer(content, dtype=complex).reshape(2**num_qubits, -1), range(num_qubits))
    return to_program(transpile(circuit, basis_gates=list(NATIVE), optimization_level=1, seed_transpiler=0))[0]


def to_circuit(num_qubits: int, steps: Sequence[Step], angles: Sequence[Parameter] = ()) -> QuantumCircuit:
    """Steps as a circuit, with `angles` standing for the free angles."""
    return assemble(num_qubits, (_to_operation(step, angles) for step in steps))


def _to_operation(step: Step, angles: Sequence[ParameterExpression]) -> PlacedOperation:
    gate, angle = STANDARD[step.name], step.angle
    if step.slot is not None:
        angle = angles[step.slot] if angle == 1 else angle * angles[step.slot]
    return PlacedOperation(gate.base_class(angle) if gate.params else gate, step.qubits)


class AngleMap:
    """Evaluates a program's free angles from a circuit's parameters: (batch, parameters) to (batch, angles)."""

    def __init__(self, expressions: list[ParameterExpression], parameters: Sequence[Parameter]) -> None:
        self._parameters = list(parameters)
        self._offsets = np.zeros(len(expressions))
        self._slopes = np.zeros((len(parameters), len(expressions)))
        self._nonlinear = []
        for slot, expression in enumerate(expressions):
            if isinstance(expression, int | float):
                self._offsets[slot] = expression
                continue
            try:
                for parameter in expression.parameters:
                    self._slopes[self._parameters.index(parameter), slot] = float(expression.gradient(parameter))
                self._offsets[slot] = expression.bind_all(dict.fromkeys(parameters, 0.0))
            except (TypeError, RuntimeError):  # the gradient is not a constant
                self._nonlinear.append((slot, expression))

    def __call__(self, values: Array) -> Array:
        angles = values @ self._slopes + self._offsets
        # Qiskit evaluates a general expression at one point at a time.
        for slot, expression in self._nonlinear:
            for row, point in enumerate(values.tolist()):
                try:
                    angle = expression.bind_all(dict(zip(self._parameters, point, strict=True)))
                except (ArithmeticError, RuntimeError):
                    angle = np.nan
                if not (np.isreal(angle) and np.isfinite(angle)):
                    raise InputError(f"the angle {expression} is not a real number at {point}; narrow the bounds")
                angles[row, slot] = angle.real
        return angles
