"""OpenQASM 2 and 3 through Qiskit's parsers, which are first shielded from input that they would choke on."""

import contextlib
import io
import re

from qiskit import QuantumCircuit, qasm2, qasm3

from gdfe_rl import limits
from gdfe_rl.errors import InputError, describe
from gdfe_rl.inputs.numbers import check_nesting, to_number

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
# The size of a register, of a gate modifier, or the number of a physical qubit.
_SIZE = re.compile(r"\b(?:qubit|bit|[qc]reg\s+\w+)\s*\[([^][]*)\]|\b(?:ctrl|negctrl|pow)\s*\(([^@;]*)\)\s*@|\$(\d+)")
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_INTEGER = re.compile(r"(?<![\w.\[$])(?<![eE][-+])\d+(?![\w.\]])")
_LARGEST_SIZE = 1_000


def parse_qasm(text: str) -> QuantumCircuit:
    """The circuit in a source of either version. It can include no file but the standard gates."""
    # Comments go, but their line ends stay, so that line numbers in errors hold.
    code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if not code.strip():
        raise InputError("the file is empty; expected an OpenQASM 2 or 3 circuit")
    _check_size(code)
    if re.match(r"\s*OPENQASM\s+2", code):
        return qasm2.loads(code, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    # As floats, a tower of powers overflows at once. As integers it would fill the memory.
    code = ";".join(_INTEGER.sub(r"\g<0>.0", part) if "**" in part else part for part in code.split(";"))
    with contextlib.redirect_stderr(io.StringIO()):  # the parser also prints its complaints
        try:
            return qasm3.loads(code)
        except Exception as error:
            raise InputError(f"not valid OpenQASM 3: {_explain(error)[:300]}") from None


def _explain(error: Exception) -> str:
    token = next((getattr(part, "offendingToken", None) for part in getattr(error.__cause__, "args", ())), None)
    if token is not None:
        return f"line {token.line}, near {token.text!r}"
    return re.sub(r"^L?(\d+)[,:]C?\d+:", r"line \1:", getattr(error, "message", None) or str(error) or describe(error))


def _check_size(code: str) -> None:
    check_nesting(code)
    if code.count(";") > limits.CIRCUIT_GATES:
        raise InputError(f"the file has more than the limit of {limits.CIRCUIT_GATES:,} statements")
    for size in map("".join, _SIZE.findall(code)):
        if abs(to_number(size)) > _LARGEST_SIZE:
            raise InputError(f"a register or modifier has the size {size}, and the limit is {_LARGEST_SIZE:,}")
    unrolled: dict[str, int] = {}
    for name, body in _DEFINITION.findall(code):
        unrolled[name] = body.count(";") + sum(unrolled.get(word, 1) - 1 for word in re.findall(r"\w+", body))
        if unrolled[name] > limits.CIRCUIT_GATES:
            raise InputError(f"the gate {name!r} unrolls to more than the limit of {limits.CIRCUIT_GATES:,} gates")
