"""QPY, Qiskit's own format for circuits, and what it forgets."""

import io
from collections.abc import Callable

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Delay, Instruction

from gdfe_rl.circuits.standardise import standardise
from gdfe_rl.errors import InputError

# QPY reads every delay back in the unit dt, so ours are stored under this name, followed by their unit.
_DELAY = "gdfe_rl.delay."


def dump_qpy(circuit: QuantumCircuit) -> bytes:
    """The circuit is standardised first, because QPY keeps too little of a gate that is a Python class."""
    flat, file = standardise(circuit), io.BytesIO()
    for index, step in enumerate(flat.data):
        if step.name == "delay":
            flat.data[index] = step.replace(operation=Instruction(_DELAY + step.operation.unit, 1, 0, step.params))
    qpy.dump(flat, file)
    return file.getvalue()


def parse_qpy(content: bytes, warn: Callable[[str], None]) -> QuantumCircuit:
    if not content:
        raise InputError("the file is empty; expected a circuit saved by qiskit.qpy.dump")
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise InputError(f"the file holds {len(circuits)} circuits; expected one")
    (circuit,) = circuits
    if "delay" in circuit.count_ops() and circuit.layout is None:  # the transpiler writes its delays in dt
        warn("QPY does not keep a delay's unit, so delays are read in a chip's time steps, dt; OpenQASM 3 keeps it")
    for index, step in enumerate(circuit.data):
        if step.name.startswith(_DELAY):
            circuit.data[index] = step.replace(operation=Delay(*step.params, step.name.removeprefix(_DELAY)))
    return circuit
