"""What a user's circuit means. Importing this module loads Qiskit."""

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, BoxOp, ControlledGate, ControlModifier, Gate, Instruction
from qiskit.circuit.library import (
    HamiltonianGate,
    PauliEvolutionGate,
    PermutationGate,
    UnitaryGate,
    get_standard_gate_name_mapping,
)
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Clifford, Operator
from qiskit.synthesis import synth_permutation_basic

from gdfe_rl import limits
from gdfe_rl.circuits.hamiltonians import evolution
from gdfe_rl.circuits.layout import apply_layout
from gdfe_rl.circuits.modifiers import modify
from gdfe_rl.errors import InputError

STANDARD = get_standard_gate_name_mapping()
STANDARD_GATES = {name: gate for name, gate in STANDARD.items() if isinstance(gate, Gate)}
_UNROLLED = "gdfe_rl.unrolled"
TOO_DEEP = f"gate definitions nest deeper than the limit of {limits.NESTING}"
TOO_LONG = f"the circuit unrolls to more than the limit of {limits.CIRCUIT_GATES:,} gates"


def standardise(circuit: QuantumCircuit) -> QuantumCircuit:
    """A flat circuit that means what its author wrote, with the same parameters and its layout applied.

    It holds only standard gates, delays and barriers, as they were written, and `unitary` and `kraus` instructions.
    A circuit that is no gate, or that unrolls past the limits, is refused. Standardising twice changes nothing.
    """
    unroller = _Unroller()
    flat = unroller.flatten(circuit, 0, keep_phase=False)
    for parameter in set(circuit.parameters) - set(flat.parameters):
        flat.global_phase += 0 * parameter  # Qiskit would drop a parameter that nothing uses
    flat.metadata = {key: value for key, value in circuit.metadata.items() if str(key).startswith("gdfe_rl.")}
    flat.metadata[_UNROLLED] = sorted(unroller.names | unrolled_names(circuit))
    return apply_layout(flat, circuit.layout)


def unrolled_names(circuit: QuantumCircuit) -> set[str]:
    """The names and labels of the gates that `standardise` replaced by their definitions."""
    return set(circuit.metadata.get(_UNROLLED, ()))


def as_circuit(operation: Any) -> QuantumCircuit:
    """A circuit of one operation."""
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


class _Unroller:
    def __init__(self) -> None:
        self.names: set[str] = set()
        # Visits are limited apart from the circuit's length, since an empty definition takes time and adds no gate.
        self._visits_left = limits.UNROLLING_STEPS

    def flatten(self, circuit: QuantumCircuit, nesting: int, keep_phase: bool) -> QuantumCircuit:
        """With `keep_phase`, as under a control, no definition is exchanged for the standard gate of its name."""
        if nesting > limits.NESTING:
            raise InputError(TOO_DEEP)
        flat = QuantumCircuit(circuit.num_qubits, name="gate", global_phase=circuit.global_phase)
        for step in circuit.data:
            operation, qubits = step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits]
            if any(isinstance(value, float) and not math.isfinite(value) for value in step.params):
                raise InputError(f"the gate {step.name!r} has an angle that is NaN or infinite")
            if step.name == "global_phase" and step.is_standard_gate():
                flat.global_phase += operation.params[0]
            elif step.is_standard_gate() or _is_plain(operation):
                flat.append(operation, qubits, copy=False)
            else:
                flat.compose(self._unroll(operation, nesting + 1, keep_phase), qubits, inplace=True, copy=False)
            self._visits_left -= 1
            if len(flat) > limits.CIRCUIT_GATES or self._visits_left < 0:
                raise InputError(TOO_LONG)
        return flat

    def _unroll(self, operation: Any, nesting: int, keep_phase: bool) -> QuantumCircuit:
        if operation.num_qubits > limits.QUBITS and type(operation) not in (Gate, Instruction, BoxOp):
            raise InputError(
                f"the gate {operation.name!r} has {operation.num_qubits:,} qubits, and the limit is {limits.QUBITS}"
            )
        if isinstance(operation, AnnotatedOperation):
            return self._modified(operation.base_op, operation.modifiers, nesting)
        if isinstance(operation, ControlledGate) and _qiskit_controls_wrongly(operation.base_gate, nesting):
            control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
            return self._modified(_bind_definition(operation.base_gate), [control], nesting)
        body = self.flatten(_definition(operation), nesting, keep_phase)
        standard = _standard_gate_named_alike(operation)
        if standard is not None and not keep_phase and _same_up_to_phase(body, as_circuit(standard)):
            return as_circuit(standard)
        self.names |= {operation.name, getattr(operation, "label", None) or operation.name}
        return body

    def _modified(self, base: Any, modifiers: list[Any], nesting: int) -> QuantumCircuit:
        body = self.flatten(as_circuit(base), nesting, keep_phase=True)
        for modifier in modifiers:
            body = self.flatten(modify(body, modifier), nesting, keep_phase=True)
        return body


def _is_plain(operation: Any) -> bool:
    if operation.name in ("barrier", "delay", "kraus"):
        return not isinstance(operation, Gate) and operation.definition is None
    return isinstance(operation, UnitaryGate)


def _definition(operation: Any) -> QuantumCircuit:
    if isinstance(operation, PauliEvolutionGate | HamiltonianGate):
        return evolution(operation)
    if isinstance(operation, Clifford):
        return operation.to_circuit()
    if isinstance(operation, PermutationGate):
        return synth_permutation_basic(operation.pattern)
    if isinstance(operation, BoxOp):
        return operation.body
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    if isinstance(operation, Instruction) and not isinstance(operation, Gate):
        raise InputError(
            f"the circuit holds a {operation.name!r} instruction, but a gate is unitary; "
            "remove measurements, resets and control flow"
        )
    try:
        return as_circuit(UnitaryGate(Operator(operation), label=operation.label))
    except (QiskitError, TypeError):
        if (standard := _standard_gate_named_alike(operation)) is not None:
            return as_circuit(standard)
        raise InputError(
            f"the gate {operation.name!r} is opaque: nothing says what it does; give it a definition in standard gates"
        ) from None


def _standard_gate_named_alike(operation: Any) -> Gate | None:
    """The standard gate that has this operation's name and shape, with its parameters and label."""
    gate = STANDARD_GATES.get(operation.name)
    if gate is None or (gate.num_qubits, len(gate.params)) != (operation.num_qubits, len(operation.params)):
        return None
    return gate.base_class(*operation.params, label=operation.label)


def _same_up_to_phase(first: QuantumCircuit, second: QuantumCircuit) -> bool:
    """Analytic functions that agree at random values of their parameters agree everywhere."""
    if "kraus" in first.count_ops() or "delay" in first.count_ops():
        return False
    parameters = sorted({*first.parameters, *second.parameters}, key=str)
    for point in np.random.default_rng(0).uniform(-7, 7, (4 if parameters else 1, len(parameters))):
        values = dict(zip(parameters, point, strict=True))
        try:
            one, other = (Operator(each.assign_parameters(values, strict=False)) for each in (first, second))
        except (QiskitError, TypeError, ArithmeticError):  # an angle such as sqrt(t) is not real there
            return False
        if not one.equiv(other, rtol=0, atol=1e-9):
            return False
    return True


def _qiskit_controls_wrongly(base: Any, nesting: int) -> bool:
    """To control a gate, Qiskit takes any part with a standard name for that gate, and Trotterises Hamiltonians."""
    if type(base) not in (Gate, Instruction) and not isinstance(base, PauliEvolutionGate):
        return False
    unroller = _Unroller()
    unroller.flatten(as_circuit(base), nesting, keep_phase=True)
    return not unroller.names.isdisjoint([*STANDARD, "unitary", "PauliEvolution"])


def _bind_definition(base: Any) -> Any:
    """Qiskit binds the parameters of a controlled gate's base, but not those in the base's definition."""
    inner = base.definition.parameters
    outer = {parameter for value in base.params for parameter in getattr(value, "parameters", ())}
    if set(inner) <= outer or len(inner) != len(base.params):
        return base
    base = base.copy()
    base.definition = base.definition.assign_parameters(base.params)
    return base
