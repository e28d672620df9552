"""Circuits as text that a run can store: `{"qasm": source}` or `{"qpy": base64}`, with the name of their `"file"`."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gdfe_rl.errors import LOG, InputError
from gdfe_rl.inputs.text_files import read_bytes, read_text

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_QASM = (".qasm", ".qasm2", ".qasm3", ".oq2", ".oq3")
_TYPES = "circuits are read from OpenQASM (.qasm) and .qpy files, and matrices from .npy files, which numpy.save writes"


def read_source(path: Path) -> dict[str, str]:
    """A circuit file's content. A file of an unknown type is tried as OpenQASM."""
    if path.suffix.lower() == ".qpy":
        return {"file": path.name, "qpy": base64.b64encode(read_bytes(path)).decode()}
    if path.suffix.lower() in _QASM or not path.is_file():
        return {"file": path.name, "qasm": read_text(path, comment="//")}
    try:
        parse_source(source := {"file": path.name, "qasm": read_text(path, comment="//")})
    except InputError as error:
        raise InputError(f"{path} is of a type that is not read: {_TYPES}. As OpenQASM: {error}") from None
    LOG.warning("%s is of an unknown type, and is read as OpenQASM: %s", path, _TYPES)
    return source


def to_source(circuit: "QuantumCircuit") -> dict[str, str]:
    from gdfe_rl.readers.qpy import dump_qpy

    return {"qpy": base64.b64encode(dump_qpy(circuit)).decode()}


def parse_source(source: dict[str, str]) -> "QuantumCircuit":
    """The circuit in a source, without the resets that it may start with and the measurements that it may end in."""
    from gdfe_rl.circuits.standardise import standardise
    from gdfe_rl.readers.qasm.parse import parse_qasm
    from gdfe_rl.readers.qpy import parse_qpy

    def warn(message: str) -> None:
        LOG.warning("%s: %s", source.get("file", "circuit"), message)

    try:
        circuit = (
            parse_qpy(base64.b64decode(source["qpy"]), warn) if "qpy" in source else parse_qasm(source["qasm"], warn)
        )
        if not circuit.num_qubits:
            raise InputError("the circuit has no qubits")
        _trim(circuit)
        standardise(circuit)  # so that a mistake is blamed on the file
    except (InputError, KeyboardInterrupt):
        raise
    except RecursionError:
        raise InputError("an expression is too long; split it into several") from None
    except BaseException as error:  # Qiskit's Rust parsers panic with an error that is no Exception
        raise InputError(f"not a circuit that Qiskit can read ({str(error)[:300]})") from None
    return circuit


def same_circuit(first: dict[str, str], second: dict[str, str]) -> bool:
    return first == second or _bound(parse_source(first)) == _bound(parse_source(second))


def _bound(circuit: "QuantumCircuit") -> tuple[list[str], "QuantumCircuit"]:
    """Each `Parameter` has a random id, so circuits that were built apart are equal only once they are bound."""
    values = [1 / (place + 2**0.5) for place in range(circuit.num_parameters)]
    return [parameter.name for parameter in circuit.parameters], circuit.assign_parameters(values)


def _trim(circuit: "QuantumCircuit") -> None:
    """Keep what happens to each qubit between its first resets and its last measurements."""
    steps = list(enumerate(circuit.data))
    dropped = _leading("measure", steps[::-1])
    if circuit.count_ops().keys() - {"reset", "barrier", "measure"}:  # resets alone are no gate, and are refused
        dropped |= _leading("reset", steps)
    for index in sorted(dropped, reverse=True):
        del circuit.data[index]


def _leading(name: str, steps: list[tuple[int, Any]]) -> set[int]:
    """The steps called `name` that come before every gate on their qubit, and the delays that come before them."""
    found: set[int] = set()
    started: set[object] = set()
    delays: dict[object, list[int]] = {}
    for index, step in steps:
        if step.name == name and started.isdisjoint(step.qubits):
            found.update([index, *delays.pop(step.qubits[0], [])])
        elif step.name == "delay":
            delays.setdefault(step.qubits[0], []).append(index)
        elif step.name != "barrier":
            started.update(step.qubits)
    return found
