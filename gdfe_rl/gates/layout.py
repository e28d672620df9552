"""Which qubits a circuit is on: a transpiled circuit's layout, physical qubits, and registers past the limit."""

import logging
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier
from qiskit.circuit.library import SwapGate
from qiskit.transpiler import TranspileLayout

from gdfe_rl.errors import InputError, quote

LAYOUT = "layout"
"""The label of the swaps that undo a layout at a circuit's end. They only rename qubits, so they carry no error."""

# Keys of a circuit's metadata: the chip's qubit under each of its own, and how many it had before it was transpiled.
PHYSICAL = "gdfe_rl.physical"
_VIRTUAL = "gdfe_rl.virtual"


def chip_qubits(circuit: QuantumCircuit) -> tuple[int, ...] | None:
    """The qubits of a chip that a standardised circuit was written for, if it names any."""
    return tuple(circuit.metadata[PHYSICAL]) if PHYSICAL in circuit.metadata else None


def apply_layout(circuit: QuantumCircuit, layout: TranspileLayout | None) -> QuantumCircuit:
    """A transpiled circuit on the qubits of its source, in their order, followed by the rest of the chip."""
    if layout is None:
        return circuit
    starts, ends = layout.initial_index_layout(), layout.routing_permutation()
    result = _on_qubits(circuit, starts)
    # A circuit that Qiskit read from physical qubits has a layout too, but no source.
    if layout._input_qubit_count is not None:
        result.metadata[_VIRTUAL] = layout._input_qubit_count
    places = [starts.index(ends[start]) for start in starts]
    for qubit in range(len(places)):
        if (place := places[qubit]) != qubit:
            result.append(SwapGate(label=LAYOUT), [qubit, place])
            places = [place if other == qubit else other for other in places]
    return result


def fit_width(circuit: QuantumCircuit, width: int, limit: int) -> QuantumCircuit:
    """A standardised circuit that is to be compared with a gate of `width` qubits, without the qubits it leaves idle.

    It stays as it is if it has that width, or if it is on an ordinary register within `limit`.
    """
    if circuit.num_qubits == width or not _is_loose(circuit, limit):
        return circuit
    used = _used(circuit)
    for qubits in (used | set(range(circuit.metadata.get(_VIRTUAL, 0))), used, _used(circuit, waiting=True)):
        if len(qubits) == width:
            return _on_qubits(circuit, sorted(qubits))
    raise InputError(f"it acts on {_list(circuit, used)}, and the other gate on {width}; they must be one size")


def fit_together(circuits: Sequence[QuantumCircuit], limit: int) -> list[QuantumCircuit]:
    """Standardised circuits, such as a target and its channel, on the qubits that any of them uses, in rising order."""
    circuits = [_without_ancillas(circuit, circuits, limit) for circuit in circuits]
    loose = [circuit for circuit in circuits if _is_loose(circuit, limit) and circuit.num_qubits != _source(circuit)]
    loose += [circuit for circuit in circuits if circuit.num_qubits > limit]
    if not loose:
        widths = sorted(circuit.num_qubits for circuit in circuits)
        return [fit_width(circuit, widths[0], limit) for circuit in circuits]
    each = [_used(circuit) for circuit in circuits]
    if not any(each):
        each = [_used(circuit, waiting=True) for circuit in circuits]
    used = sorted(set().union(*each)) or [0]
    for circuit in circuits:
        # An ordinary register that lacks those qubits counts in a way of its own, so only its width is of use.
        if not any(circuit is other for other in loose) and (used[-1] >= circuit.num_qubits or _source(circuit)):
            return [fit_width(other, circuit.num_qubits, limit) for other in circuits]
    if len(used) > limit:
        raise InputError(f"it acts on {_list(loose[0], set(used), named=False)}, and the limit is {limit}")
    if all(each) and not set.intersection(*each):
        logging.getLogger("gdfe_rl").warning(
            "target and channel share no qubit, so they are compared on all of %s; "
            "to compare them as gates, write them on the same qubits",
            used,
        )
    return [_on_qubits(circuit, used) for circuit in circuits]


def _without_ancillas(circuit: QuantumCircuit, others: Sequence[QuantumCircuit], limit: int) -> QuantumCircuit:
    """A transpiled circuit at the width of its source, unless an ordinary one beside it has the width of the chip."""
    source = _source(circuit)
    matched = any(other.num_qubits == circuit.num_qubits and not _is_loose(other, limit) for other in others)
    if not source or matched or max(_used(circuit), default=0) >= source:
        return circuit
    return _on_qubits(circuit, range(source))


def _source(circuit: QuantumCircuit) -> int:
    return int(circuit.metadata.get(_VIRTUAL, 0))


def _is_loose(circuit: QuantumCircuit, limit: int) -> bool:
    return PHYSICAL in circuit.metadata or circuit.num_qubits > limit


def _used(circuit: QuantumCircuit, waiting: bool = False) -> set[int]:
    """A scheduler puts delays on every idle qubit, so they count only with `waiting`."""
    idle = ("barrier",) if waiting else ("barrier", "delay")
    return {circuit.find_bit(q).index for step in circuit.data if step.name not in idle for q in step.qubits}


def _list(circuit: QuantumCircuit, qubits: set[int], named: bool = True) -> str:
    names = chip_qubits(circuit) if named else None
    return f"{len(qubits)} qubit(s), {quote(sorted(names[qubit] if names else qubit for qubit in qubits))}"


def _on_qubits(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """The circuit with `qubits` as its qubits 0, 1, ... The others hold at most barriers and delays, which go."""
    names = chip_qubits(circuit) or ()
    result = QuantumCircuit(len(qubits), global_phase=circuit.global_phase)
    result.metadata = circuit.metadata | {PHYSICAL: [names[q] if q < len(names) else q for q in qubits]}
    places = {old: new for new, old in enumerate(qubits)}
    for step in circuit.data:
        if kept := [places[index] for qubit in step.qubits if (index := circuit.find_bit(qubit).index) in places]:
            result.append(Barrier(len(kept), step.label) if step.name == "barrier" else step.operation, kept)
    return result
