"""What an OpenQASM 3 file says of the tool that it was written for: our own pragma, and Braket's."""

import re

import numpy as np
import openqasm3
from qiskit.circuit.library import UnitaryGate

from gdfe_rl.errors import InputError, quote
from gdfe_rl.readers.matrices import nearest_unitary, reverse_qubits

SPECIFICATION, QISKIT = "specification", "qiskit"
WHICH_PHASES = (
    "a control or a fractional power makes the phase of {} matter, and there the conventions differ: OpenQASM 3's "
    "U(θ, φ, λ) is exp(iθ/2) times that of Qiskit and Braket, and its u2 and u3 are exp(−i(φ + λ)/2) times Qiskit's. "
    f"The specification is followed; confirm it with the line `pragma gdfe_rl phases {SPECIFICATION}`, "
    f"or write `pragma gdfe_rl phases {QISKIT}`"
)
_CHOICE = re.compile(rf"gdfe[_-]rl\s+phases\s+({SPECIFICATION}|{QISKIT})\b", re.IGNORECASE)
# Qiskit's exporter gives this name to the first qubit of a definition. Its one other definition is a CNOT only with
# its own U, and it writes no gphase.
_QISKIT_QUBIT = "_gate_q_0"
_QISKIT_CNOT = re.compile(r"\bgate (cx|CX) \w+, ?\w+\s*\{\s*ctrl ?@ ?U\((pi|π), ?0, ?(pi|π)\) \w+, ?\w+;\s*\}")
# Braket includes and defines nothing. It measures into `b` or writes a pragma, and has names of its own for gates.
_BRAKET = re.compile(r"#pragma braket\b|\bb\[\d+\] = measure (q\[|\$)|\b(cnot|i|v|vi|si|ti) (q\[|\$)")


def phase_convention(code: str) -> str | None:
    """Whose U, u2 and u3 a source means, if it says so or shows which exporter wrote it."""
    if len(chosen := {name.lower() for name in _CHOICE.findall(code)}) > 1:
        raise InputError("two pragmas choose different phases; keep one")
    if chosen:
        return chosen.pop()
    from_qiskit = _QISKIT_QUBIT in code or (_QISKIT_CNOT.search(code) and "gphase" not in code)
    from_braket = _BRAKET.search(code) and not re.search(r"\b(include|gate)\b", code)
    return QISKIT if from_qiskit or from_braket else None


def read_pragma(command: str) -> tuple[UnitaryGate, list[openqasm3.ast.Expression]] | None:
    """The gate that a pragma plays, with its operands, or None if it plays nothing."""
    if _CHOICE.match(command.strip()) or re.match(r"\s*braket\s+(result|verbatim)\b", command):
        return None
    if found := re.fullmatch(r"\s*braket\s+unitary\s*\(([^()]*)\)([^;]*);?\s*", command):
        return _braket_unitary(*found.groups())
    if re.match(r"\s*braket\s+noise\b", command):
        advice = "give a noisy gate as Kraus operators, in an array or a .npy file, or give the noise as noise="
    elif re.match(r"\s*gdfe", command):
        advice = f"write `pragma gdfe_rl phases {SPECIFICATION}` or `pragma gdfe_rl phases {QISKIT}`"
    else:
        advice = "remove it if it does not change the gate"
    raise InputError(f"the pragma {quote(command.strip())} is not supported; {advice}")


def _braket_unitary(matrix: str, operands: str) -> tuple[UnitaryGate, list[openqasm3.ast.Expression]]:
    """Braket writes a matrix with its first operand as the leftmost factor."""
    rows = re.findall(r"\[([^][]*)\]", "".join(matrix.split()).replace("im", "j"))
    try:
        array = np.array([[*map(complex, row.split(","))] for row in rows])
        (barrier,) = openqasm3.parse(f"barrier {operands};").statements
    except (ValueError, openqasm3.parser.QASM3ParsingError):
        raise InputError(
            "expected a pragma like `braket unitary([[0, -1.0im], [1.0im, 0]]) q[0]`; "
            "or give the matrix as an array or a .npy file"
        ) from None
    return UnitaryGate(reverse_qubits(nearest_unitary(array))), barrier.qubits  # type: ignore[union-attr]
