"""An OpenQASM 3 syntax tree as a circuit.

Qiskit's importer is not used: it binds a gate's arguments in alphabetical order, and lacks `const` and functions.
"""

from collections import ChainMap
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import openqasm3
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Clbit,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
    Qubit,
)
from qiskit.circuit.library import GlobalPhaseGate

from gdfe_rl import limits
from gdfe_rl.circuits.layout import PHYSICAL
from gdfe_rl.circuits.standardise import STANDARD_GATES, TOO_DEEP, TOO_LONG
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.names import unknown
from gdfe_rl.readers.qasm.builtin_gates import ALIASES, BRAKET
from gdfe_rl.readers.qasm.expressions import CONSTANTS, Duration, Scope

_LONGEST_ANGLE = 10_000  # in characters: an angle that is passed down through definitions can double at each


class LineError(InputError):
    """An error that already names its line."""


class Interpreter:
    """Runs a program's statements. A gate's body is run at each call, with the values of that call."""

    def __init__(self, physical_qubits: int, warn: Callable[[str], None]) -> None:
        self._circuit = QuantumCircuit([Qubit() for _ in range(physical_qubits)], [Clbit()])
        self._physical = physical_qubits
        self._globals: dict[str, Any] = {f"${index}": qubit for index, qubit in enumerate(self._circuit.qubits)}
        self._definitions: dict[str, ast.QuantumGateDefinition] = {}
        self._warn, self._line, self._calls = cache(warn), 0, 0

    def read(self, program: ast.Program) -> QuantumCircuit:
        scope = Scope(ChainMap(self._globals, CONSTANTS), lambda doubt: self._warn(f"line {self._line}: {doubt}"))
        self._run(program.statements, self._circuit, scope, 0)
        if self._physical:
            self._circuit.metadata[PHYSICAL] = list(range(self._physical))
        return self._circuit

    def _run(self, statements: Sequence[Any], circuit: QuantumCircuit, scope: Scope, nesting: int) -> None:
        for node in statements:
            self._line = line = node.span.start_line
            try:
                self._statement(node, circuit, scope, nesting)
            except LineError:
                raise
            except InputError as error:
                raise LineError(f"line {line}: {error}") from None

    def _statement(self, node: Any, circuit: QuantumCircuit, scope: Scope, nesting: int) -> None:
        match node:
            case ast.QuantumGate(duration=None):
                gate = self._gate(node.name.name, [scope.angle(angle) for angle in node.arguments], scope, nesting)
                self._apply(gate, node, circuit, scope)
            case ast.QuantumPhase(modifiers=[]):
                circuit.global_phase += scope.angle(node.argument)
            case ast.QuantumPhase():
                self._apply(GlobalPhaseGate(scope.angle(node.argument)), node, circuit, scope)
            case ast.QuantumBarrier():
                circuit.barrier(*self._operands(node.qubits, scope))
            case ast.DelayInstruction():
                if not isinstance(duration := scope.value(node.duration), Duration):
                    raise InputError("a delay needs a duration with a unit, such as 100ns")
                circuit.delay(duration.value, self._operands(node.qubits, scope) or None, duration.unit)
            case ast.QuantumReset():
                circuit.reset(self._operands([node.qubits], scope))
            case ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as measurement):
                self._measure(measurement, circuit, scope)
            case ast.Box():
                self._run(node.body, circuit, scope, nesting)
            case ast.Include(filename="stdgates.inc" | "qelib1.inc"):
                pass
            case ast.Include():
                raise InputError(
                    f"only stdgates.inc can be included; copy the gates of {node.filename!r} into the file"
                )
            case ast.Pragma() if node.command.split()[:2] in (["braket", "result"], ["braket", "verbatim"]):
                pass
            case ast.ForInLoop() | ast.WhileLoop() | ast.BranchingStatement() | ast.SwitchStatement():
                raise InputError("a gate has no control flow; write out its loops and branches")
            case _:
                self._declaration(node, circuit, scope)

    def _declaration(self, node: Any, circuit: QuantumCircuit, scope: Scope) -> None:
        match node:
            case ast.QuantumGateDefinition():
                if self._definitions.setdefault(node.name.name, node) is not node:
                    raise InputError(f"the gate {node.name.name!r} is defined twice")
            case ast.QubitDeclaration():
                if self._physical:
                    raise InputError("the file declares qubits and also uses physical ones, such as $0; keep one kind")
                size = 1 if node.size is None else scope.integer(node.size)
                check_size(circuit.num_qubits + size)
                circuit.add_bits(qubits := [Qubit() for _ in range(size)])
                self._declare(node.qubit, qubits[0] if node.size is None else qubits)
            case ast.AliasStatement():
                self._declare(node.target, None if self._is_bits(node.value) else scope.qubits(node.value))
            case ast.IODeclaration(io_identifier=ast.IOKeyword.input, type=ast.FloatType() | ast.AngleType()):
                self._declare(node.identifier, parameter := Parameter(node.identifier.name))
                circuit.global_phase += 0 * parameter  # so that an input which no gate uses keeps its place
            case ast.IODeclaration(io_identifier=ast.IOKeyword.input):
                raise InputError("an input must be a float or an angle")
            case ast.ClassicalDeclaration(type=ast.BitType()) | ast.IODeclaration(type=ast.BitType()):
                self._declare(node.identifier, None)
                if isinstance(measurement := getattr(node, "init_expression", None), ast.QuantumMeasurement):
                    self._measure(measurement, circuit, scope)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() if node.init_expression is not None:
                self._declare(node.identifier, scope.typed(node.type, node.init_expression))
            case ast.CalibrationDefinition() | ast.CalibrationStatement() | ast.CalibrationGrammarDeclaration():
                raise InputError("a gate that is defined by pulses is opaque; give it a definition in standard gates")
            case _:
                raise InputError(f"a statement of the kind {type(node).__name__} is not supported")

    def _declare(self, identifier: ast.Identifier, value: Any) -> None:
        if identifier.name in self._globals:
            raise InputError(f"{identifier.name!r} is declared twice")
        _check_length(value)
        if isinstance(value, list):
            check_size(len(value))
        self._globals[identifier.name] = value

    def _is_bits(self, node: Any) -> bool:
        while not isinstance(node, ast.Identifier) and (inner := getattr(node, "lhs", getattr(node, "collection", 0))):
            node = inner
        return self._globals.get(getattr(node, "name", ""), 0) is None

    def _measure(self, node: ast.QuantumMeasurement, circuit: QuantumCircuit, scope: Scope) -> None:
        """Where a result goes does not matter: a final measurement is dropped, and any other is refused."""
        for qubit in self._operands([node.qubit], scope):
            circuit.measure(qubit, 0)

    def _operands(self, nodes: Sequence[Any], scope: Scope) -> list[Qubit]:
        qubits = list(dict.fromkeys(qubit for node in nodes for qubit in scope.qubits(node)))
        self._count(len(qubits) if nodes else self._circuit.num_qubits)
        return qubits

    def _count(self, calls: int) -> None:
        self._calls += calls
        if self._calls > limits.UNROLLING_STEPS:
            raise InputError(TOO_LONG)

    def _gate(self, name: str, angles: list[Any], scope: Scope, nesting: int) -> Gate:
        definition = self._definitions.get(name) or (_braket_gate(name) if name in BRAKET else None)
        standard: Any = STANDARD_GATES.get(ALIASES.get(name, name))
        if definition is None and standard is None:
            hint = unknown("gate", name, [*self._definitions, *STANDARD_GATES])
            raise InputError(str(hint).partition(" Accepted")[0] + " Define it with `gate` before its first use")
        expected = len(standard.params if definition is None else definition.arguments)
        if len(angles) != expected:
            raise InputError(f"{name} takes {expected} angle(s), and is given {len(angles)}")
        if definition is None:
            return standard.base_class(*angles)
        if nesting >= limits.NESTING:
            raise InputError(TOO_DEEP)
        for angle in angles:
            _check_length(angle)
        body = QuantumCircuit([Qubit() for _ in definition.qubits])
        names = [identifier.name for identifier in [*definition.arguments, *definition.qubits]]
        if len(set(names)) < len(names):
            raise InputError(f"the gate {name!r} has two arguments of one name")
        arguments = dict(zip(names, [*angles, *body.qubits], strict=True))
        self._run(
            definition.body, body, scope._replace(names=ChainMap(arguments, self._globals, CONSTANTS)), nesting + 1
        )
        gate = Gate(name, body.num_qubits, angles)
        gate.definition = body
        return gate

    def _apply(self, gate: Any, node: Any, circuit: QuantumCircuit, scope: Scope) -> None:
        """A gate under its modifiers, once for each qubit of the registers among its operands."""
        name = gate.name
        if node.modifiers:
            gate = AnnotatedOperation(gate, [_modifier(modifier, scope) for modifier in reversed(node.modifiers)])
        operands = [scope.qubits(operand) for operand in node.qubits] if gate.num_qubits else []
        if len(operands) != gate.num_qubits:
            raise InputError(f"{name} takes {gate.num_qubits} qubit(s) here, and is given {len(operands)}")
        if len(lengths := {len(operand) for operand in operands} - {1}) > 1:
            raise InputError(f"{name} is given registers of different sizes")
        for index in range(max(lengths, default=1)):
            qubits = [operand[index % len(operand)] for operand in operands]
            if len(set(qubits)) < len(qubits) or not set(qubits) <= set(circuit.qubits):
                raise InputError(f"{name} is given one qubit twice, or a qubit from outside its definition")
            self._count(1)
            circuit.append(gate, qubits, copy=False)


def check_size(size: float) -> None:
    if abs(size) > limits.REGISTER_QUBITS:
        raise InputError(f"a register or modifier has the size {size}, and the limit is {limits.REGISTER_QUBITS:,}")


def _check_length(value: object) -> None:
    if hasattr(value, "parameters") and len(str(value)) > _LONGEST_ANGLE:
        raise InputError(f"an angle unrolls to more than the limit of {_LONGEST_ANGLE:,} characters")


def _modifier(node: ast.QuantumGateModifier, scope: Scope) -> InverseModifier | PowerModifier | ControlModifier:
    if node.modifier is ast.GateModifierName.inv:
        return InverseModifier()
    if node.modifier is ast.GateModifierName.pow:
        if not isinstance(exponent := scope.angle(node.argument), float):
            raise InputError("the exponent of pow must be a constant")
        check_size(exponent)
        return PowerModifier(exponent)
    count = 1 if node.argument is None else scope.integer(node.argument)
    if not 1 <= count < limits.QUBITS:
        raise InputError(f"a gate takes from 1 to the limit of {limits.QUBITS - 1} controls, got {count}")
    return ControlModifier(count, 2**count - 1 if node.modifier is ast.GateModifierName.ctrl else 0)


@cache
def _braket_gate(name: str) -> Any:
    return openqasm3.parse(f"gate {name}{BRAKET[name]}").statements[0]
