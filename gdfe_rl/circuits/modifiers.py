"""The inverse, the powers and the controlled forms of a flat circuit, with its global phase kept."""

from math import pi, tau
from typing import TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import ControlModifier, Gate, InverseModifier, PowerModifier
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import Operator

from gdfe_rl import limits
from gdfe_rl.errors import InputError

Modifier: TypeAlias = InverseModifier | PowerModifier | ControlModifier


def modify(circuit: QuantumCircuit, modifier: Modifier) -> QuantumCircuit:
    """The modified circuit. Controls come before the circuit's own qubits."""
    if any(instruction.name == "kraus" for instruction in circuit.data):
        raise InputError("an error channel cannot be inverted, controlled or raised to a power")
    if isinstance(modifier, InverseModifier):
        return circuit.inverse()
    if isinstance(modifier, PowerModifier):
        return _power(circuit, modifier.power)
    return _control(circuit, modifier.num_ctrl_qubits, modifier.ctrl_state)


def _control(circuit: QuantumCircuit, count: int, state: int) -> QuantumCircuit:
    result = QuantumCircuit(count + circuit.num_qubits)
    controls = list(range(count))
    open_controls = [qubit for qubit in controls if not state >> qubit & 1]
    for qubit in open_controls:
        result.x(qubit)
    for instruction in circuit.data:
        operation, qubits = instruction.operation, [count + circuit.find_bit(q).index for q in instruction.qubits]
        if isinstance(operation, Gate) and operation.name != "id":
            result.append(operation.control(count, annotated=False), controls + qubits)
        else:
            result.append(operation, qubits)
    if circuit.global_phase != 0:
        phase = PhaseGate(circuit.global_phase)
        result.append(phase.control(count - 1, annotated=False) if count > 1 else phase, controls)
    for qubit in open_controls:
        result.x(qubit)
    return result


def _power(circuit: QuantumCircuit, exponent: float) -> QuantumCircuit:
    """A fractional power takes the principal branch. A rotation by a free angle has that angle scaled."""
    result = QuantumCircuit(circuit.num_qubits)
    if not circuit.num_qubits:
        phase = circuit.global_phase  # Qiskit keeps a number in [0, 2π), and the principal branch is (−π, π]
        result.global_phase = exponent * (phase - tau if not circuit.parameters and phase > pi + 1e-12 else phase)
        return result
    exact = None if circuit.parameters else Operator(circuit).power(exponent, assume_unitary=True)
    if len(circuit) == 1 and circuit.global_phase == 0 and _has_own_power(gate := circuit.data[0].operation):
        result.append(gate.power(exponent), [circuit.find_bit(qubit).index for qubit in circuit.data[0].qubits])
        if exact is None or Operator(result) == exact:
            return result
        result.clear()
    if exact is not None:
        result.unitary(exact, result.qubits)
        return result
    if exponent != int(exponent):
        raise InputError(f"a gate with free parameters is raised to the power {exponent}; expected a whole number")
    if abs(exponent) * max(1, len(circuit)) > limits.CIRCUIT_GATES:
        raise InputError(f"the power {exponent} unrolls to more than the limit of {limits.CIRCUIT_GATES:,} gates")
    for _ in range(abs(int(exponent))):
        result.compose(circuit if exponent > 0 else circuit.inverse(), inplace=True)
    return result


def _has_own_power(operation: object) -> bool:
    return isinstance(operation, Gate) and type(operation).power is not Gate.power
