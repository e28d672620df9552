"""Numbers as people type them: `0.39`, `pi/8`, `π/8`, `3pi/4`, `1e3`."""

import ast
import math
import operator
import re
from collections.abc import Callable
from itertools import accumulate
from numbers import Integral, Real

from gdfe_rl import limits
from gdfe_rl.errors import InputError, quote

_SPELLINGS = str.maketrans({"π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "^": "**"})
_TOKENS = re.compile(r"(?:[0-9_.+\-*/() ]|pi|(?<=[0-9.])e(?=[-+]?[0-9]))+")
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def to_number(value: object) -> float:
    """A finite float from a number, or from arithmetic on numbers and pi."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"expected a number, got {quote(value)}")
    try:
        number = _parse(value) if isinstance(value, str) else float(value)
    except OverflowError:
        raise InputError("the number is too large to represent; give a smaller one") from None
    if not math.isfinite(number):
        raise InputError(f"expected a finite number, got {quote(value)}")
    return number


def to_integer(value: object) -> int:
    """A whole number, which may be written `1e3`."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and re.fullmatch(r"\s*[1-9][0-9]{0,2}\.000\s*", value):
        raise InputError(f"{quote(value)} is ambiguous: write a whole number without a thousands separator")
    number = to_number(value)
    if not number.is_integer():
        raise InputError(f"expected a whole number, got {quote(value)}")
    return int(number)


def check_nesting(text: str) -> None:
    """Refuse brackets nested so deeply that a recursive parser would overflow its stack."""
    depth = max(accumulate(1 if mark in "([{" else -1 for mark in re.findall(r"[][(){}]", text)), default=0)
    if depth > limits.NESTING:
        raise InputError(f"brackets nest {depth} deep, and the limit is {limits.NESTING}")


def _parse(typed: str) -> float:
    if len(typed) > limits.EXPRESSION_LENGTH:
        raise InputError(f"{quote(typed)} is longer than the limit of {limits.EXPRESSION_LENGTH} characters")
    check_nesting(typed)
    text = " ".join(typed.lower().translate(_SPELLINGS).split())
    if re.search(r"\d,\d", text):
        raise InputError(
            f"the comma in {quote(typed)} is ambiguous: write decimals with a point (0.39), "
            "and thousands without a separator (1000)"
        )
    if re.search(r"(/|\*\*) ?[\d.]+ ?pi", text):
        raise InputError(f"{quote(typed)} is ambiguous: add brackets, as in 1/(2*pi) or (1/2)*pi")
    try:
        if not _TOKENS.fullmatch(text):
            raise SyntaxError
        return _evaluate(ast.parse(re.sub(r"(?<=[\d.)]) ?pi", "*pi", text), mode="eval").body)
    except ZeroDivisionError:
        raise InputError(f"{quote(typed)} divides by zero") from None
    except OverflowError:
        raise InputError(f"{quote(typed)} is too large to represent; give a smaller number") from None
    except (SyntaxError, ValueError):
        raise InputError(f"{quote(typed)} is not a number; write one like 0.39, 1e3, pi/8 or -3*pi/4") from None


def _evaluate(node: ast.expr) -> float:
    """Only floats take part, so that a tower of powers overflows at once instead of filling the memory."""
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id="pi"):
            return math.pi
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(left), _evaluate(right))
    raise SyntaxError


def check_qubits(num_qubits: int, limit: int = limits.QUBITS) -> None:
    if not 1 <= num_qubits <= limit:
        raise InputError(f"it has {num_qubits:,} qubits, and 1 to the limit of {limit} are accepted")
