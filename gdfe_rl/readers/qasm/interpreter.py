"""An OpenQASM 3 syntax tree as a circuit.

Qiskit's importer is not used: it binds a gate's arguments in alphabetical order, and lacks `const` and functions.
"""

from collections import ChainMap
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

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
from gdfe_rl.circuits.modifiers import Modifier
from gdfe_rl.circuits.standardise import STANDARD_GATES, TOO_DEEP, TOO_LONG
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.names import unknown
from gdfe_rl.readers.qasm.arithmetic import CONSTANTS, Warn
from gdfe_rl.readers.qasm.builtin_gates import BUILTIN, SPECIFIED_PHASES, defined_gate
from gdfe_rl.readers.qasm.expressions import Duration, Scope, check_register_size, unsupported
from gdfe_rl.readers.qasm.pragmas import QISKIT, WHICH_PHASES, read_pragma

_LONGEST_ANGLE = 10_000  # in characters: an angle that is passed down through definitions can double at each


class LineError(InputError):
    """An error that already names its line."""


class _Block(NamedTuple):
    """Where statements run: the whole file, or the body of a gate for one call."""

    circuit: QuantumCircuit
    scope: Scope
    callers: tuple[str, ...] = ()  # the gates whose bodies are being run, the innermost last
    phase_matters: bool = False  # under a control or a fractional power


class Interpreter:
    """Runs a program's statements. A gate's body is run at each call, with the values of that call.

    `phases` is the file's `phase_convention`.
    """

    def __init__(self, physical_qubits: int, phases: str | None, warn: Warn) -> None:
        self._circuit = QuantumCircuit([Qubit() for _ in range(physical_qubits)], [Clbit()])
        self._physical, self._phases = physical_qubits, phases
        self._globals: dict[str, Any] = {f"${index}": qubit for index, qubit in enumerate(self._circuit.qubits)}
        self._definitions: dict[str, tuple[int, ast.QuantumGateDefinition]] = {}  # each with its place among them
        self._warn, self._line, self._calls = cache(warn), 0, 0

    def read(self, program: ast.Program) -> QuantumCircuit:
        scope = Scope(ChainMap(self._globals, CONSTANTS), lambda message: self._warn(f"line {self._line}: {message}"))
        self._run(program.statements, _Block(self._circuit, scope))
        if self._physical:
            self._circuit.metadata[PHYSICAL] = list(range(self._physical))
        return self._circuit

    def _run(self, statements: Sequence[Any], block: _Block) -> None:
        for node in statements:
            self._line = line = node.span.start_line
            try:
                self._statement(node, block)
            except LineError:
                raise
            except InputError as error:
                raise LineError(f"line {line}: {error}") from None

    def _statement(self, node: Any, block: _Block) -> None:
        circuit, scope = block.circuit, block.scope
        match node:
            case ast.QuantumGate(duration=None):
                modifiers, angles = _modifiers(node, scope), [*map(scope.real, node.arguments)]
                inner = block._replace(phase_matters=block.phase_matters or any(map(_shows_phase, modifiers)))
                self._apply(node.name.name, self._gate(node.name.name, angles, inner), modifiers, node.qubits, block)
            case ast.QuantumGate():
                raise InputError(f"{node.name.name} is given a duration; remove it, and write any waiting as a `delay`")
            case ast.QuantumPhase(modifiers=[]):
                circuit.global_phase += scope.real(node.argument)
            case ast.QuantumPhase():
                gate = GlobalPhaseGate(scope.real(node.argument))
                self._apply("gphase", gate, _modifiers(node, scope), node.qubits, block)
            case ast.QuantumBarrier():
                circuit.barrier(*self._operands(node.qubits, scope))
            case ast.DelayInstruction():
                if not isinstance(duration := scope.value(node.duration), Duration):
                    raise InputError("a delay needs a duration with a unit, such as 100ns")
                circuit.delay(duration.value, self._operands(node.qubits, scope) or None, duration.unit)
            case ast.QuantumReset():
                circuit.reset(self._operands([node.qubits], scope))
            case ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as measurement):
                self._measure(measurement, block)
            case ast.Box():
                if node.duration is not None:
                    scope.warn("the duration of a box is not simulated; write any waiting as a `delay`")
                self._run(node.body, block)
            case ast.Include(filename="stdgates.inc" | "qelib1.inc"):
                pass
            case ast.Include():
                raise InputError(
                    f"only stdgates.inc can be included; copy the gates of {node.filename!r} into the file"
                )
            case ast.Pragma():
                if played := read_pragma(node.command):
                    self._apply("the matrix", played[0], [], played[1], block)
            case _:
                self._declaration(node, block)

    def _declaration(self, node: Any, block: _Block) -> None:
        circuit, scope = block.circuit, block.scope
        match node:
            case ast.QuantumGateDefinition():
                if node.name.name in self._definitions:
                    raise InputError(f"the gate {node.name.name!r} is defined twice")
                self._definitions[node.name.name] = len(self._definitions), node
            case ast.QubitDeclaration():
                if self._physical:
                    raise InputError("the file declares qubits and also uses physical ones, such as $0; keep one kind")
                size = 1 if node.size is None else scope.size(node.size)
                check_register_size(circuit.num_qubits + size)
                circuit.add_bits(qubits := [Qubit() for _ in range(size)])
                self._declare(node.qubit, qubits[0] if node.size is None else qubits)
            case ast.AliasStatement():
                self._declare(node.target, None if self._is_bits(node.value) else scope.operand(node.value))
            case ast.IODeclaration(io_identifier=ast.IOKeyword.input, type=ast.FloatType() | ast.AngleType()):
                self._declare(node.identifier, parameter := Parameter(node.identifier.name))
                scope.typed(node.type, node.identifier)  # for its checks of the type
                circuit.global_phase += 0 * parameter  # so that an input which no gate uses keeps its place
            case ast.ClassicalDeclaration(type=ast.BitType()) | ast.IODeclaration(type=ast.BitType()):
                self._declare(node.identifier, None)
                if isinstance(measurement := getattr(node, "init_expression", None), ast.QuantumMeasurement):
                    self._measure(measurement, block)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() if node.init_expression is not None:
                self._declare(node.identifier, scope.typed(node.type, node.init_expression))
            case ast.ClassicalDeclaration(type=ast.StretchType() | ast.ArrayType()):
                raise unsupported(node.type)
            case _:
                raise unsupported(node)

    def _declare(self, identifier: ast.Identifier, value: Any) -> None:
        if identifier.name in self._globals:
            raise InputError(f"{identifier.name!r} is declared twice")
        _check_length(value)
        self._globals[identifier.name] = value

    def _is_bits(self, node: Any) -> bool:
        while not isinstance(node, ast.Identifier) and (inner := getattr(node, "lhs", getattr(node, "collection", 0))):
            node = inner
        return self._globals.get(getattr(node, "name", ""), 0) is None

    def _measure(self, node: ast.QuantumMeasurement, block: _Block) -> None:
        """Where a result goes does not matter: a final measurement is dropped, and any other is refused."""
        for qubit in self._operands([node.qubit], block.scope):
            block.circuit.measure(qubit, 0)

    def _operands(self, nodes: Sequence[Any], scope: Scope) -> list[Qubit]:
        qubits = list(dict.fromkeys(qubit for node in nodes for qubit in scope.qubits(node)))
        self._count(len(qubits) if nodes else self._circuit.num_qubits)
        return qubits

    def _count(self, calls: int) -> None:
        self._calls += calls
        if self._calls > limits.UNROLLING_STEPS:
            raise InputError(TOO_LONG)

    def _gate(self, name: str, angles: list[Any], block: _Block) -> Gate:
        if name in block.callers:
            raise InputError(f"the gate {name!r} calls itself, so its definition would nest without end")
        # A body sees only the definitions that come before its own.
        visible = self._definitions[block.callers[-1]][0] if block.callers else len(self._definitions)
        place, definition = self._definitions.get(name, (visible, None))
        if definition is None or place >= visible:
            return self._builtin(name, angles, block)
        _check_angles(name, angles, len(definition.arguments))
        if len(block.callers) >= limits.NESTING:
            raise InputError(TOO_DEEP)
        for angle in angles:
            _check_length(angle)
        body = QuantumCircuit([Qubit() for _ in definition.qubits])
        names = [identifier.name for identifier in [*definition.arguments, *definition.qubits]]
        if len(set(names)) < len(names):
            raise InputError(f"the gate {name!r} has two arguments of one name")
        arguments = dict(zip(names, [*angles, *body.qubits], strict=True))
        scope = block.scope._replace(names=ChainMap(arguments, self._globals, CONSTANTS))
        self._run(definition.body, _Block(body, scope, (*block.callers, name), block.phase_matters))
        return defined_gate(name, angles, body)

    def _builtin(self, name: str, angles: list[Any], block: _Block) -> Gate:
        if name not in BUILTIN:
            hint = unknown("gate", name, [known for known in [*self._definitions, *STANDARD_GATES] if known != name])
            raise InputError(str(hint).partition(" Accepted")[0] + " Define it with `gate` before its first use")
        _check_angles(name, angles, BUILTIN[name].angles)
        gate = BUILTIN[name].make(*angles)
        if name not in SPECIFIED_PHASES or not block.phase_matters or self._phases == QISKIT:
            return gate
        if (phase := SPECIFIED_PHASES[name](*angles)) == 0:
            return gate
        if self._phases is None:
            self._warn(WHICH_PHASES.format(name))
        body = QuantumCircuit(1, global_phase=phase)
        body.append(gate, [0])
        return defined_gate(f"specified_{name}", angles, body)

    def _apply(self, name: str, gate: Any, modifiers: list[Modifier], nodes: Sequence[Any], block: _Block) -> None:
        """A gate under its modifiers, once for each qubit of the registers among its operands."""
        if modifiers:
            gate = AnnotatedOperation(gate, modifiers)
        operands = [*map(block.scope.operand, nodes)] if gate.num_qubits else []
        if len(operands) != gate.num_qubits:
            raise InputError(f"{name} takes {gate.num_qubits} qubit(s) here, and is given {len(operands)}")
        if len(sizes := {len(operand) for operand in operands if isinstance(operand, list)}) > 1:
            raise InputError(f"{name} is given registers of different sizes; pick a single qubit as in q[0]")
        for index in range(max(sizes, default=1)):
            qubits = [operand[index] if isinstance(operand, list) else operand for operand in operands]
            if len(set(qubits)) < len(qubits) or not set(qubits) <= set(block.circuit.qubits):
                raise InputError(f"{name} is given one qubit twice, or a qubit from outside its definition")
            self._count(1)
            block.circuit.append(gate, qubits, copy=False)


def _check_angles(name: str, angles: list[Any], expected: int) -> None:
    if len(angles) != expected:
        raise InputError(f"{name} takes {expected} angle(s), and is given {len(angles)}")


def _check_length(value: object) -> None:
    if hasattr(value, "parameters") and len(str(value)) > _LONGEST_ANGLE:
        raise InputError(f"an angle unrolls to more than the limit of {_LONGEST_ANGLE:,} characters")


def _modifiers(node: Any, scope: Scope) -> list[Modifier]:
    """A call's modifiers in the order in which they act, which is from right to left."""
    return [_modifier(modifier, scope) for modifier in reversed(node.modifiers)]


def _modifier(node: ast.QuantumGateModifier, scope: Scope) -> Modifier:
    if node.modifier is ast.GateModifierName.inv:
        return InverseModifier()
    if node.modifier is ast.GateModifierName.pow:
        if not isinstance(exponent := scope.real(node.argument), float):
            raise InputError("the exponent of pow must be a constant")
        check_register_size(exponent)
        return PowerModifier(exponent)
    count = 1 if node.argument is None else scope.integer(node.argument)
    if not 1 <= count < limits.QUBITS:
        raise InputError(f"a gate takes from 1 to the limit of {limits.QUBITS - 1} controls, got {count}")
    return ControlModifier(count, 2**count - 1 if node.modifier is ast.GateModifierName.ctrl else 0)


def _shows_phase(modifier: Modifier) -> bool:
    return isinstance(modifier, ControlModifier) or (isinstance(modifier, PowerModifier) and modifier.power % 1 != 0)
