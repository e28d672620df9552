"""OpenQASM 2 and 3. Their parsers are first shielded from input that they would choke on."""

import contextlib
import io
import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import openqasm3
from qiskit import QuantumCircuit, qasm2
from qiskit.circuit.library import IGate

from gdfe_rl import limits
from gdfe_rl.circuits.standardise import TOO_LONG
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.inputs.numbers import check_nesting, to_integer
from gdfe_rl.readers.qasm.interpreter import Interpreter, check_size

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_DEFINITION = re.compile(r"\bgate\s+(\w+)[^{};]*\{([^{}]*)\}")
_QELIB = re.compile(r"""\binclude\s*["']qelib1\.inc["']\s*;""")


def parse_qasm(text: str, warn: Callable[[str], None]) -> QuantumCircuit:
    """The circuit in a source of either version. It can include no file but the standard gates."""
    # Comments go, but their line ends stay, so that line numbers in errors hold.
    code = _COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    if not code.strip():
        raise InputError("the file is empty; expected an OpenQASM 2 or 3 circuit")
    _check_length(code)
    if re.match(r"\s*OPENQASM\s+2", code):
        return _parse_version_2(code)
    if not re.match(r"\s*OPENQASM", code) and (_QELIB.search(code) or re.search(r"\bopaque\s+\w", code)):
        warn("the header `OPENQASM 2.0;` is missing; the file is read as OpenQASM 2, whose keywords it uses")
        return _parse_version_2(code)
    return _parse_version_3(code, warn)


def _parse_version_2(code: str) -> QuantumCircuit:
    qubits, bits = (sum(map(to_integer, re.findall(rf"\b{kind}reg\s+\w+\s*\[\s*(\d+)", code))) for kind in "qc")
    check_size(max(qubits, bits))
    on_whole_registers = sum("[" not in statement for statement in _DEFINITION.sub("", code).split(";"))
    if on_whole_registers * qubits > limits.UNROLLING_STEPS:
        raise InputError(TOO_LONG)
    # The library's gates are built in rather than included, so that the file can define any of them anew.
    code, included = _QELIB.subn(lambda line: "\n" * line[0].count("\n"), code)
    own = set(re.findall(r"\b(?:gate|[qc]reg)\s+(\w+)", code))
    library = [
        replace(gate, builtin=gate.builtin or (included > 0 and gate.name != "delay"))
        for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if gate.name not in own
    ]
    library = [replace(gate, constructor=IGate) if gate.name == "id" else gate for gate in library]
    try:
        return qasm2.loads(code, include_path=(), custom_instructions=library)
    except qasm2.QASM2ParseError as error:
        raise InputError(
            "not valid OpenQASM 2: " + re.sub(r"^<input>:(\d+),\d+:", r"line \1:", error.message)
        ) from None


def _parse_version_3(code: str, warn: Callable[[str], None]) -> QuantumCircuit:
    last_physical = max(map(to_integer, re.findall(r"\$0*(\d+)", code)), default=-1)
    check_size(last_physical)
    return Interpreter(last_physical + 1, warn).read(_syntax_tree(code))


@lru_cache(maxsize=4)  # the parser is slow, and every copy of a task reads its circuit again
def _syntax_tree(code: str) -> openqasm3.ast.Program:
    with contextlib.redirect_stderr(io.StringIO()):  # the parser also prints its complaints
        try:
            return openqasm3.parse(code)
        except Exception as error:
            hint = "" if "OPENQASM" in code else " (OpenQASM 2 must start with its header, `OPENQASM 2.0;`)"
            raise InputError(f"not valid OpenQASM 3: {_explain(error)[:300]}{hint}") from None


def _explain(error: Exception) -> str:
    token = next((getattr(part, "offendingToken", None) for part in getattr(error.__cause__, "args", ())), None)
    if token is not None:
        return f"line {token.line}, near {token.text!r}"
    return re.sub(r"^L?(\d+)[,:]C?\d+:", r"line \1:", str(error) or error_line(error))


def _check_length(code: str) -> None:
    check_nesting(code)
    if code.count(";") > limits.CIRCUIT_GATES:
        raise InputError(f"the file has more than the limit of {limits.CIRCUIT_GATES:,} statements")
    unrolled: dict[str, int] = {}
    for name, body in _DEFINITION.findall(code):
        unrolled[name] = body.count(";") + sum(unrolled.get(word, 1) - 1 for word in re.findall(r"\w+", body))
        if unrolled[name] > limits.CIRCUIT_GATES:
            raise InputError(f"the gate {name!r} unrolls to more than the limit of {limits.CIRCUIT_GATES:,} gates")
