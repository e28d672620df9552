"""Between Qiskit's circuits and our programs. Importing this module loads Qiskit."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.exceptions import QiskitError

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, describe
from gdfe_rl.gates.circuits import IDLE, STANDARD, check_circuit
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.quantum.program import GATES, NATIVE, Program, Step


def to_program(circuit: QuantumCircuit) -> tuple[Program, list[ParameterExpression]]:
    """A circuit's program, and the expression behind each of the program's free angles.

    It is translated unbound and without optimisation, so that its gates, and thus its noise, are the same for
    every action.
    """
    check_circuit(circuit)
    try:
        translated = transpile(circuit, basis_gates=[*GATES, "id", "delay"], optimization_level=0, seed_transpiler=0)
    except QiskitError as error:
        raise InputError(f"the circuit cannot be written in standard gates ({describe(error)})") from None
    steps = []
    expressions: list[ParameterExpression] = []
    for instruction in translated.data:
        if instruction.name in IDLE:
            continue
        qubits = tuple(translated.find_bit(qubit).index for qubit in instruction.qubits)
        (angle,) = instruction.params or [0.0]
        if getattr(angle, "parameters", None):
            steps.append(Step(instruction.name, qubits, 1.0, slot=len(expressions)))
            expressions.append(angle)
        else:
            steps.append(Step(instruction.name, qubits, float(angle)))
    if len(expressions) > limits.PARAMETERISED_GATES:
        raise InputError(
            f"the circuit has {len(expressions)} parameterised gates, and the limit is {limits.PARAMETERISED_GATES}"
        )
    return Program(circuit.num_qubits, tuple(steps)), expressions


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
    circuit = QuantumCircuit(num_qubits)
    for step in steps:
        angle = step.angle if step.slot is None else step.angle * angles[step.slot]
        getattr(circuit, step.name)(*[angle][: len(STANDARD[step.name].params)], *step.qubits)
    return circuit


class AngleMap:
    """Evaluates a program's free angles from a circuit's parameters: (batch, parameters) to (batch, angles)."""

    def __init__(self, expressions: list[ParameterExpression], parameters: Sequence[Parameter]) -> None:
        self._parameters = list(parameters)
        self._offsets = np.zeros(len(expressions))
        self._slopes = np.zeros((len(parameters), len(expressions)))
        self._nonlinear = []
        for slot, expression in enumerate(expressions):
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
