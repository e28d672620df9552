"""The values of OpenQASM 3 expressions: numbers, durations and qubits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from openqasm3 import ast
from qiskit.circuit import Qubit

from gdfe_rl import limits
from gdfe_rl.errors import InputError
from gdfe_rl.readers.qasm import arithmetic
from gdfe_rl.readers.qasm.arithmetic import Bits, Integer, Warn

# What is refused, by the parser's name for it: what users call it, and the way round.
_UNSUPPORTED = {
    "ForInLoop WhileLoop BranchingStatement SwitchStatement BreakStatement ContinueStatement EndStatement": (
        "a gate has no control flow; write out its loops and branches"
    ),
    "CalibrationDefinition CalibrationStatement CalibrationGrammarDeclaration": (
        "a gate that is defined by pulses is opaque; give it a definition in standard gates"
    ),
    "SubroutineDefinition ReturnStatement": "a subroutine (`def`) is not supported; write it as a `gate`",
    "ExternDeclaration": "an `extern` function cannot be called here; give its result as a `const` or an `input`",
    "ClassicalAssignment": "an assignment is not supported; declare each value once, as in `const float a = 0.5;`",
    "ClassicalDeclaration": "a variable needs a value where it is declared; a parameter is declared `input float`",
    "IODeclaration": "an input must be a float or an angle, and an output must be bits",
    "ExpressionStatement": "this is an expression and no gate; a gate is followed by its qubits, as in `rx(0.5) q;`",
    "CompoundStatement": "a bare block is not supported; remove its braces",
    "QuantumNop": "`nop` is not supported; write `id` on its qubits, or remove it",
    "ImaginaryLiteral ComplexType": "a complex number is not supported; a gate's angles are real",
    "BooleanLiteral BoolType": "a `bool` is not supported; write 0 or 1",
    "ArrayLiteral ArrayType SizeOf": "an array is not supported; declare each of its numbers as a `const`",
    "DurationOf StretchType": "`stretch` and `durationof` depend on a chip; give a fixed duration, such as 100ns",
    "UnaryExpression": "the operators ~ and ! are not supported; write the result as a number",
    "QuantumMeasurement": "the result of a measurement can only be stored in bits; a gate cannot use it",
}


def unsupported(node: Any) -> InputError:
    reasons = (reason for kinds, reason in _UNSUPPORTED.items() if type(node).__name__ in kinds.split())
    return InputError(next(reasons, "this is not supported; write the gate with gates, numbers and qubits alone"))


def check_register_size(size: float) -> None:
    if abs(size) > limits.REGISTER_QUBITS:
        raise InputError(f"a register or modifier has the size {size}, and the limit is {limits.REGISTER_QUBITS:,}")


class Duration(NamedTuple):
    value: float
    unit: str


class Scope(NamedTuple):
    """The names that an expression can see, and where its warnings go. Bits that are not constant are None."""

    names: Mapping[str, Any]
    warn: Warn

    def value(self, node: Any) -> Any:
        match node:
            case ast.IntegerLiteral():
                return Integer(node.value, max(arithmetic.MACHINE_SIZE, node.value.bit_length() + 1))
            case ast.FloatLiteral():
                return node.value
            case ast.BitstringLiteral():
                return Bits(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.Identifier():
                if node.name not in self.names:
                    raise InputError(f"{node.name!r} is not declared")
                return self.names[node.name]
            case ast.UnaryExpression() if node.op.name == "-":
                return arithmetic.negate(self.number(node.expression), self.warn)
            case ast.BinaryExpression():
                return arithmetic.combine(node.op.name, self.number(node.lhs), self.number(node.rhs), self.warn)
            case ast.FunctionCall():
                return arithmetic.call(node.name.name, [*map(self.number, node.arguments)], self.warn)
            case ast.Cast():
                return self.typed(node.type, node.argument)
            case ast.Concatenation():
                return _distinct([*self.qubits(node.lhs), *self.qubits(node.rhs)])
            case ast.IndexExpression():
                return self._pick(self.value(node.collection), node.index)
            case ast.IndexedIdentifier():
                value = self.value(node.name)
                for index in node.indices:
                    value = self._pick(value, index)
                return value
        raise unsupported(node)

    def number(self, node: Any) -> Any:
        value = self.value(node)
        if isinstance(value, Duration):
            raise InputError("arithmetic on durations is not supported; write the result, such as 100ns")
        if value is None or isinstance(value, Qubit | list):
            raise InputError("expected a number, got qubits, or bits that are not `const`")
        return value

    def real(self, node: Any) -> Any:
        """A float, or an expression in the inputs."""
        return arithmetic.real(self.number(node))

    def integer(self, node: Any) -> int:
        if not isinstance(number := self.number(node), Integer):
            raise InputError(f"expected a constant whole number, got {arithmetic.real(number)}")
        return number.value

    def size(self, node: Any) -> int:
        """That of a register or a type."""
        if (size := self.integer(node)) < 1:
            raise InputError(f"a size must be at least 1, got {size}")
        check_register_size(size)
        return size

    def typed(self, kind: Any, node: Any) -> Any:
        """A value as a declaration or a cast makes it."""
        if isinstance(kind, ast.DurationType):
            return self.value(node)
        if not isinstance(kind, ast.IntType | ast.UintType | ast.FloatType | ast.AngleType | ast.BitType):
            raise unsupported(kind)
        number = self.number(node)
        size = self.size(kind.size) if kind.size else 1 if isinstance(kind, ast.BitType) else arithmetic.MACHINE_SIZE
        if isinstance(kind, ast.FloatType):
            return arithmetic.to_float(number, size)
        is_bits = isinstance(kind, ast.BitType)
        if (is_bits or isinstance(number, Bits)) and getattr(number, "size", None) != size:
            raise InputError(
                f'a cast from or to bits needs one size on both sides, as in angle[{size}]("{"0" * size}")'
            )
        if is_bits:
            return Bits(number.value % 2**size, size)
        if isinstance(kind, ast.AngleType):
            return arithmetic.to_angle(number, size, self.warn)
        return arithmetic.to_integer(number, size, isinstance(kind, ast.IntType), self.warn)

    def operand(self, node: Any) -> Qubit | list[Qubit]:
        """A qubit, or a register. A register of one qubit is still a register."""
        if not isinstance(value := self.value(node), Qubit | list):
            raise InputError("expected a qubit or a register of qubits")
        return value

    def qubits(self, node: Any) -> list[Qubit]:
        return value if isinstance(value := self.operand(node), list) else [value]

    def _pick(self, register: Any, index: Any) -> Qubit | list[Qubit]:
        if not isinstance(register, list):
            raise InputError("only a register of qubits can be indexed; write a single qubit or a number without [ ]")

        def place(node: Any) -> int:
            """A negative index counts from the end."""
            return number + len(register) if (number := self.integer(node)) < 0 else number

        def qubit(number: int) -> Qubit:
            if not 0 <= number < len(register):
                written = number - len(register) if number < 0 else number
                raise InputError(f"the index {written} is outside a register of {len(register)} qubit(s)")
            return register[number]

        match index:
            case ast.DiscreteSet():
                return _distinct([qubit(place(node)) for node in index.values])
            case [ast.RangeDefinition(start=start, end=end, step=step)]:
                if not (stride := 1 if step is None else self.integer(step)):
                    raise InputError("the step of a range cannot be zero; a range is start:end or start:step:end")
                ends, direction = (0, len(register) - 1), 1 if stride > 0 else -1
                first, last = ends[::direction]
                first, last = first if start is None else place(start), last if end is None else place(end)
                if not (picked := [*map(qubit, range(first, last + direction, stride))]):
                    raise InputError("the range is empty; it is start:end or start:step:end, and holds both its ends")
                return picked
            case [node]:
                return qubit(place(node))
        raise InputError("a register takes one index, or a set of them in braces, as in q[{0, 2}]")


def _distinct(qubits: list[Qubit]) -> list[Qubit]:
    if len(set(qubits)) < len(qubits):
        raise InputError("a register cannot hold one qubit twice")
    return qubits
