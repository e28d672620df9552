"""Gates that are given by name, or in OpenQASM, QPY and .npy files."""

import base64
import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.errors import InputError, describe, located, quote
from gdfe_rl.gates.operators import check_qubits
from gdfe_rl.inputs.files import read_bytes, read_text
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.numbers import to_number

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_ALIASES = {"cnot": "cx", "toffoli": "ccx", "cphase": "cp", "i": "id"}


def is_gate_file(text: str) -> bool:
    """Whether `text` is a path, as opposed to a gate's name."""
    return re.search(r"\.[A-Za-z]\w*$", text) is not None


def load_gate(text: str) -> Any:
    """The circuit or matrix that `text` means: a name such as `cz` or `fsim(pi/8, pi/8)`, or a file."""
    if not is_gate_file(text):
        return named_gate(text)
    path = Path(text)
    if path.suffix.lower() == ".npy":
        return _read_matrix(path)
    source = read_source(path)
    with located(path):
        return parse_source(source)


def named_gate(text: str) -> "QuantumCircuit":
    """`fsim(θ, φ)`, or one of Qiskit's standard gates, as a circuit."""
    from qiskit import QuantumCircuit
    from qiskit.circuit import Gate
    from qiskit.circuit.library import get_standard_gate_name_mapping

    gates = {n: g for n, g in get_standard_gate_name_mapping().items() if isinstance(g, Gate) and g.num_qubits}
    name, bracket, rest = text.strip().partition("(")
    if bracket and not rest.endswith(")"):
        raise InputError(f"{quote(text)} lacks its closing bracket; write a gate like fsim(pi/8, pi/8)")
    name = match_name("gate", name, ["fsim", *gates, *_ALIASES])
    name = _ALIASES.get(name, name)
    typed = rest[:-1].split(",") if rest[:-1].strip() else []
    expected = 2 if name == "fsim" else len(gates[name].params)
    if len(typed) != expected:
        raise InputError(
            f"{name} takes {expected} angle(s), and {quote(text)} gives {len(typed)}; "
            "commas separate the angles, so decimals need a point"
        )
    angles = [to_number(angle) for angle in typed]
    if name == "fsim":
        circuit = QuantumCircuit(2)
        circuit.rxx(angles[0], 0, 1)
        circuit.ryy(angles[0], 0, 1)
        circuit.cp(-angles[1], 0, 1)
    else:
        circuit = QuantumCircuit(gates[name].num_qubits)
        circuit.append(gates[name].base_class(*angles), circuit.qubits)
    return circuit


def read_source(path: Path) -> dict[str, str]:
    """A circuit file as text that a run can store: `{"qasm": source}` or `{"qpy": base64}`."""
    if path.suffix.lower() == ".qpy":
        return {"qpy": base64.b64encode(read_bytes(path)).decode()}
    return {"qasm": read_text(path, comment="//")}


def parse_source(source: dict[str, str]) -> "QuantumCircuit":
    """The circuit in what `read_source` returned, without the measurements that it may end in."""
    from gdfe_rl.gates.circuits import check_circuit
    from gdfe_rl.gates.qasm import parse_qasm

    try:
        circuit = _parse_qpy(source["qpy"]) if "qpy" in source else parse_qasm(source["qasm"])
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # Qiskit's Rust parsers panic with an error that is no Exception
        raise InputError(f"not a circuit that Qiskit can read ({describe(error)[:300]})") from None
    check_qubits(circuit.num_qubits)
    circuit.remove_final_measurements()
    check_circuit(circuit)
    return circuit


def _parse_qpy(encoded: str) -> "QuantumCircuit":
    from qiskit import qpy

    if not encoded:
        raise InputError("the file is empty; expected a circuit saved by qiskit.qpy.dump")
    circuits = qpy.load(io.BytesIO(base64.b64decode(encoded)))
    if len(circuits) != 1:
        raise InputError(f"the file holds {len(circuits)} circuits; expected one")
    return circuits[0]


def _read_matrix(path: Path) -> Any:
    """A matrix, or for a stack of matrices the channel that has them as Kraus operators."""
    content = read_bytes(path, limits.MATRIX_FILE_BYTES)
    try:
        matrix = np.load(io.BytesIO(content), allow_pickle=False).astype(complex)
    except Exception as error:
        raise InputError(f"{path} is not a numeric array saved by numpy.save ({describe(error)})") from None
    if matrix.ndim != 3 or not matrix.size:
        return matrix
    from qiskit.quantum_info import Kraus

    return Kraus(list(matrix))
