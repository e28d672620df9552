"""The numbers of OpenQASM 3, and its operators, functions and casts.

Integers follow C99. An `angle[n]` is n bits that count fractions of a turn. A number is a `float`, an `Integer`, an
`Angle`, or Qiskit's expression in the file's inputs.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.names import unknown

Warn = Callable[[str], None]

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
# The size of a type that is declared without one.
MACHINE_SIZE = 64
# An angle of fewer bits is coarser than a calibration may need.
_FINE_ANGLE = 16


@dataclass(frozen=True)
class Integer:
    value: int
    size: int = MACHINE_SIZE
    signed: bool = True

    def wrapped(self) -> "Integer":
        """What the lowest `size` bits of the value mean."""
        lowest = -(2 ** (self.size - 1)) if self.signed else 0
        return Integer((self.value - lowest) % 2**self.size + lowest, self.size, self.signed)

    @property
    def kind(self) -> str:
        return f"{'int' if self.signed else 'uint'}[{self.size}]"

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True)
class Angle:
    """2π · value / 2^size"""

    value: int
    size: int

    def __float__(self) -> float:
        return math.tau * (self.value / 2**self.size)


@dataclass(frozen=True)
class Bits:
    value: int
    size: int


def real(number: Any) -> Any:
    """A number as a float, unless it depends on an input."""
    if isinstance(number, Bits):
        raise InputError('bits are no number; cast them first, as in angle[4]("1000") or uint[4]("1000")')
    return number if _is_free(number) else _evaluate("float", float, number)


def negate(number: Any, warn: Warn) -> Any:
    if isinstance(number, Angle):
        return _wrapped_angle(-number.value, number.size, warn)
    if isinstance(number, Integer):
        return _fitting(Integer(-number.value, number.size, number.signed))
    return -real(number)


def combine(symbol: str, left: Any, right: Any, warn: Warn) -> Any:
    """The result of a binary operator."""
    if symbol not in _OPERATORS:
        hint = "a power is written ** in OpenQASM 3" if symbol == "^" else "write its result as a number"
        raise InputError(f"the operator {symbol} is not supported; {hint}")
    match left, symbol, right:
        case _, "/" | "%", Integer(0) | Angle(0):
            raise InputError("a division by zero has no real value")
        case Integer(), _, Integer() if symbol != "**" or right.value >= 0:
            return _combine_integers(symbol, left, right, warn)
        case Angle(), "+" | "-" | "/", Angle():
            size = max(left.size, right.size)
            first, second = (angle.value << size - angle.size for angle in (left, right))
            if symbol == "/":
                return Integer(_divide(first, second, warn), size, signed=False)
            return _wrapped_angle(_OPERATORS[symbol](first, second), size, warn)
        case (Angle() as angle, "*", Integer() as factor) | (Integer() as factor, "*", Angle() as angle):
            return _wrapped_angle(angle.value * factor.value, angle.size, warn)
        case Angle(), "/", Integer() if right.value > 0:
            return Angle(left.value // right.value, left.size)
        case (Angle(), "/", Integer()) | (Integer(), "/", Angle()) | (Angle(), "*" | "%", Angle()):
            raise InputError(f"OpenQASM 3 does not define this {symbol} for an angle; declare the angle as a float")
    return _evaluate(symbol, _OPERATORS[symbol], real(left), real(right))


def call(name: str, arguments: list[Any], warn: Warn) -> Any:
    """The result of a built-in function."""
    if name not in _FUNCTIONS and name not in _OPERATOR_FUNCTIONS:
        raise unknown("function", name, [*_FUNCTIONS, *_OPERATOR_FUNCTIONS])
    if len(arguments) != (expected := 1 if name in _FUNCTIONS else 2):
        raise InputError(f"{name} takes {expected} argument(s), and is given {len(arguments)}")
    if name in _OPERATOR_FUNCTIONS:
        return combine(_OPERATOR_FUNCTIONS[name], arguments[0], arguments[1], warn)
    if name == "abs" and isinstance(number := arguments[0], Integer):
        return negate(number, warn) if number.value < 0 else number
    return _evaluate(name, _FUNCTIONS[name], real(arguments[0]))


def to_integer(number: Any, size: int, signed: bool, warn: Warn) -> Integer:
    if isinstance(number, Angle) or _is_free(number):
        raise InputError("an angle or an input cannot be cast to an integer")
    if isinstance(number, float):
        return _fitting(Integer(int(real(number)), size, signed))
    result = Integer(number.value, size, signed).wrapped()
    if isinstance(number, Integer) and result.value != number.value:
        warn(f"{number.value} does not fit in {result.kind}, and becomes {result.value}")
    return result


def to_float(number: Any, size: int) -> Any:
    if size < 64 and size not in (16, 32):
        raise InputError(f"there is no float[{size}]; write float[32], float[64] or float")
    number = real(number)
    with np.errstate(over="ignore"):
        return number if size >= 64 or _is_free(number) else real(np.dtype(f"float{size}").type(number))


def to_angle(number: Any, size: int, warn: Warn) -> Any:
    """The nearest angle of `size` bits; a tie goes to the even one."""
    if _is_free(number):
        if size < _FINE_ANGLE:
            warn(f"{number} is calibrated as a real number, and is not rounded to the {size} bits of its angle")
        return number
    if isinstance(number, Bits | Angle):
        turns = Fraction(number.value, 2**number.size)
    else:
        turns = Fraction(real(number) / math.tau)
    return _wrapped_angle(round(turns * 2**size), size, warn)


def _wrapped_angle(value: int, size: int, warn: Warn) -> Angle:
    angle = Angle(value % 2**size, size)
    if angle.value != value:
        warn(
            f"an angle wraps round at 2π, so {float(Angle(value, size)):.4g} becomes {float(angle):.4g}; "
            "declare it as a float if you mean the first"
        )
    return angle


def _combine_integers(symbol: str, left: Integer, right: Integer, warn: Warn) -> Integer | float:
    # As in C, the wider type wins. Against a signed type, an unsigned one wins if it is as wide, or has 32 bits.
    size = max(left.size, right.size)
    signed = all(each.signed or each.size < min(size, 32) for each in (left, right))
    if symbol in ("/", "%"):
        first, second = (_fitting(Integer(each.value, size, signed)).value for each in (left, right))
        value = _divide(first, second, warn) if symbol == "/" else first - second * int(Fraction(first, second))
        return _fitting(Integer(value, size, signed))
    # Floats come first, so that a tower of powers overflows at once instead of filling the memory.
    rough = _evaluate(symbol, _OPERATORS[symbol], real(left), real(right))
    if signed and size == MACHINE_SIZE and abs(rough) >= 2 ** (size - 1):
        return float(rough)
    exact = operator.pow if symbol == "**" else _OPERATORS[symbol]
    return _fitting(Integer(exact(left.value, right.value), size, signed))


def _divide(first: int, second: int, warn: Warn) -> int:
    """The quotient, rounded towards zero."""
    quotient = int(Fraction(first, second))
    if first % second:
        warn(
            f"{first}/{second} is {quotient} in OpenQASM 3, which divides integers as integers; "
            f"write {first}.0/{second} if you mean {first / second:.4g}"
        )
    return quotient


def _fitting(number: Integer) -> Integer:
    if number.wrapped() != number:
        raise InputError(
            f"{number.value:.6g} does not fit in {number.kind}, and compilers differ on what it becomes; "
            "use an int without a size, or a float"
        )
    return number


def _is_free(value: object) -> bool:
    return isinstance(value, ParameterExpression)


def _evaluate(name: str, function: Callable[..., Any], *values: Any) -> Any:
    try:
        result = function(*values)
        if not _is_free(result) and not math.isfinite(result):
            raise OverflowError
    except OverflowError:
        raise InputError(f"the result of {name} is too large for a number of OpenQASM 3") from None
    except (ArithmeticError, TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} has no real value for {', '.join(str(v)[:40] for v in values)}") from None
    return result


def _either(on_number: Callable[..., Any], on_free: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: (on_free if any(map(_is_free, values)) else on_number)(*values)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "**": _either(math.pow, operator.pow),
}
_OPERATOR_FUNCTIONS = {"mod": "%", "power": "**"}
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
}
