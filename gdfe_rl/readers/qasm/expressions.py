"""The values of OpenQASM 3 expressions: numbers, free angles, durations and qubits."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from openqasm3 import ast
from qiskit.circuit import ParameterExpression, Qubit

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.names import unknown

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
# Past this a whole number becomes a float, so that a tower of powers overflows at once instead of filling the memory.
_LARGEST_INTEGER = 2**63


class Duration(NamedTuple):
    value: float
    unit: str


def _either(on_number: Callable[..., Any], on_free: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: (on_free if any(map(_is_free, values)) else on_number)(*values)


def _number_power(base: float, exponent: float) -> float:
    power = math.pow(base, exponent)
    whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if whole and abs(power) < _LARGEST_INTEGER else power


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": _either(_number_power, operator.pow),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _either(getattr(math, name), operator.methodcaller(name)) for name in ("sin", "cos", "tan", "exp", "log")},
    **{
        prefix + name: _either(getattr(math, f"a{name}"), operator.methodcaller(f"arc{name}"))
        for name in ("sin", "cos", "tan")
        for prefix in ("arc", "a")  # the short names are those that Qiskit's exporter writes
    },
    "sqrt": _either(math.sqrt, lambda value: value**0.5),
    "abs": abs,
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
    "mod": operator.mod,
    "pow": _OPERATORS["**"],
}


class Scope(NamedTuple):
    """The names that an expression can see, and where to report a doubt about it."""

    names: Mapping[str, Any]
    doubt: Callable[[str], None]

    def value(self, node: Any) -> Any:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BitstringLiteral():
                return node.value
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.Identifier():
                if node.name not in self.names:
                    raise InputError(f"{node.name!r} is not declared")
                return self.names[node.name]
            case ast.UnaryExpression() if node.op.name == "-":
                return -self.number(node.expression)
            case ast.BinaryExpression():
                return self._binary(node.op.name, self.number(node.lhs), self.number(node.rhs))
            case ast.FunctionCall():
                if node.name.name not in _FUNCTIONS:
                    raise unknown("function", node.name.name, _FUNCTIONS)
                return _apply(node.name.name, _FUNCTIONS[node.name.name], *map(self.number, node.arguments))
            case ast.Cast():
                return self.typed(node.type, node.argument)
            case ast.Concatenation():
                return [*self.qubits(node.lhs), *self.qubits(node.rhs)]
            case ast.IndexExpression():
                return self._pick(self.qubits(node.collection), node.index)
            case ast.IndexedIdentifier() if len(node.indices) == 1:
                return self._pick(self.qubits(node.name), node.indices[0])
        raise InputError(f"an expression of the kind {type(node).__name__} is not supported")

    def number(self, node: Any) -> Any:
        value = self.value(node)
        if not isinstance(value, int | float | ParameterExpression):
            raise InputError("expected a number, got a qubit, a bit or a duration")
        return value

    def integer(self, node: Any) -> int:
        if not isinstance(value := self.number(node), int):
            raise InputError(f"expected a constant whole number, got {value}")
        return value

    def typed(self, kind: Any, node: Any) -> Any:
        """A value as a declaration or a cast makes it. An `angle` is kept as it is written, not wrapped."""
        if isinstance(kind, ast.DurationType):
            return self.value(node)
        if isinstance(kind, ast.IntType | ast.UintType):
            return _apply("int", int, self.number(node))
        if isinstance(kind, ast.FloatType | ast.AngleType):
            return self.angle(node)
        raise InputError("only the types int, uint, float, angle and duration are supported")

    def angle(self, node: Any) -> Any:
        value = self.number(node)
        return value if _is_free(value) else _apply("float", float, value)

    def qubits(self, node: Any) -> list[Qubit]:
        value = self.value(node)
        if not isinstance(value, Qubit | list):
            raise InputError("expected a qubit or a register of qubits")
        return value if isinstance(value, list) else [value]

    def _binary(self, symbol: str, left: Any, right: Any) -> Any:
        if symbol not in _OPERATORS:
            raise InputError(f"the operator {symbol} is not supported; a power is written ** in OpenQASM 3")
        if symbol == "/" and isinstance(left, int) and isinstance(right, int) and right:
            if left % right:
                self.doubt(
                    f"{left}/{right} is {left // right} in OpenQASM 3, which divides integers as integers; "
                    f"write {left}.0/{right} if you mean {left / right:.4g}"
                )
            return left // right
        return _apply(symbol, _OPERATORS[symbol], left, right)

    def _pick(self, qubits: list[Qubit], index: Any) -> Qubit | list[Qubit]:
        def place(node: Any) -> int:
            if not -len(qubits) <= (number := self.integer(node)) < len(qubits):
                raise InputError(f"the index {number} is outside a register of {len(qubits)} qubit(s)")
            return number % len(qubits)

        match index:
            case ast.DiscreteSet():
                return [qubits[place(node)] for node in index.values]
            case [ast.RangeDefinition(start=start, end=end, step=step)]:
                stride = 1 if step is None else self.integer(step)
                picked = qubits[None if start is None else self.integer(start) :: stride or 1]
                if end is None:
                    return picked
                # A range holds its end.
                last = self.integer(end) + (len(qubits) if self.integer(end) < 0 else 0)
                inside = set(qubits[: last + 1] if stride > 0 else qubits[last:])
                return [qubit for qubit in picked if qubit in inside]
            case [node]:
                return qubits[place(node)]
        raise InputError("a register takes one index")


def _is_free(value: object) -> bool:
    return isinstance(value, ParameterExpression)


def _apply(name: str, function: Callable[..., Any], *values: Any) -> Any:
    try:
        result = function(*values)
        if isinstance(result, int) and abs(result) > _LARGEST_INTEGER:
            result = float(result)
        if not _is_free(result) and not math.isfinite(result):
            raise OverflowError
    except OverflowError:
        raise InputError(f"the result of {name} is too large for a number of OpenQASM 3") from None
    except (ArithmeticError, TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} has no real value for {', '.join(str(v)[:40] for v in values)}") from None
    return result
