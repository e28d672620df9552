"""What a user's circuit means. Importing this module loads Qiskit."""

from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping

from gdfe_rl import limits
from gdfe_rl.errors import InputError

IDLE = ("barrier", "delay", "id", "global_phase")
STANDARD = get_standard_gate_name_mapping()


def check_circuit(circuit: QuantumCircuit, nesting: int = 0) -> int:
    """Refuse a circuit that is not a gate, or that unrolls past the limits. Returns its number of gates."""
    if nesting > limits.NESTING:
        raise InputError(f"gate definitions nest deeper than the limit of {limits.NESTING}")
    gates = 0
    for instruction in circuit.data:
        operation = instruction.operation
        plain = operation.name in STANDARD or operation.name == "unitary"
        if not plain and getattr(operation, "definition", None) is not None:
            gates += max(1, check_circuit(operation.definition, nesting + 1))
        elif isinstance(operation, Gate) or operation.name in IDLE or not isinstance(operation, Instruction):
            gates += 1
        else:
            raise InputError(
                f"the circuit holds a {operation.name!r} instruction, but a gate is unitary; "
                "remove measurements, resets and control flow"
            )
        if gates > limits.CIRCUIT_GATES:
            raise InputError(f"the circuit unrolls to more than the limit of {limits.CIRCUIT_GATES:,} gates")
    return gates
