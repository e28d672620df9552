"""Gates that are given by name, or in OpenQASM, QPY and .npy files."""

import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.errors import InputError, error_line, error_prefix, quote
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.numbers import to_number
from gdfe_rl.inputs.text_files import PathLike, read_bytes
from gdfe_rl.readers.matrices import FORMS, as_form, kraus_channel, reverse_qubits
from gdfe_rl.readers.objects import as_array
from gdfe_rl.readers.stored_circuits import parse_source, read_source

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_ALIASES = {"cnot": "cx", "toffoli": "ccx", "cphase": "cp", "i": "id"}
_PREFIXES = re.compile(rf"(?P<reversed>reversed:)?(?:(?P<form>unitary|{'|'.join(FORMS)}):)?", re.IGNORECASE)


def is_gate_file(text: str) -> bool:
    """Whether `text` is a path, as opposed to a gate's name."""
    return re.search(r"\.[A-Za-z]\w*$", text) is not None


def in_folder(folder: Path, text: str) -> str:
    """A file's name, which may have prefixes and Windows separators, as a path from `folder`."""
    prefixes, name = _split(text)
    return prefixes[0] + str(folder / name.replace("\\", "/"))


def load_gate(given: PathLike) -> Any:
    """The circuit, array or Qiskit channel that is meant: a name such as `cz` or `fsim(pi/8, pi/8)`, or a file.

    Prefixes say how a .npy file is to be read, as in `choi:gate.npy` or `reversed:gate.npy`.
    """
    text = os.fspath(given)
    if isinstance(given, str) and not is_gate_file(text):
        return named_gate(text)
    prefixes, name = _split(text)
    path = Path(name)
    if path.suffix.lower() == ".npy":
        array = _read_array(path)
        with error_prefix(path):
            return _apply_prefixes(array, (prefixes["form"] or "").lower(), bool(prefixes["reversed"]))
    if prefixes[0]:
        raise InputError(f"the prefix {prefixes[0]!r} is for .npy files, and {name} is none")
    source = read_source(path)
    with error_prefix(path):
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


def _split(text: str) -> tuple[re.Match[str], str]:
    prefixes = next(_PREFIXES.finditer(text))
    return prefixes, text[prefixes.end() :]


def _read_array(path: Path) -> Any:
    content = read_bytes(path, limits.MATRIX_FILE_BYTES)
    try:
        return np.load(io.BytesIO(content), allow_pickle=False).astype(complex)
    except Exception as error:
        raise InputError(f"{path} is not a numeric array saved by numpy.save ({error_line(error)})") from None


def _apply_prefixes(array: Any, form: str, reverse: bool) -> Any:
    """A stack of matrices is the channel that has them as Kraus operators."""
    value = as_form(array, form) if form else kraus_channel(as_array(array)) if array.ndim == 3 else array
    return reverse_qubits(value) if reverse else value
