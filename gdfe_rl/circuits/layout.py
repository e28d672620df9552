"""Which qubits a circuit is on: a transpiled circuit's layout, physical qubits, and registers past the limit."""

from collections.abc import Iterable, Mapping, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier
from qiskit.circuit.library import SwapGate
from qiskit.transpiler import TranspileLayout

from gdfe_rl.errors import LOG, InputError, error_prefix
from gdfe_rl.inputs.numbers import check_qubits

LAYOUT = "gdfe_rl: layout"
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
    starts = layout.initial_index_layout()
    ends = range(len(starts)) if layout.final_layout is None else layout.routing_permutation()
    result = _on_qubits(circuit, starts)
    # The count is None if Qiskit read the circuit from a file with physical qubits, and never transpiled it.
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
    if circuit.num_qubits == width or not _may_drop_idle_qubits(circuit, limit):
        return circuit
    used = _used_qubits(circuit)
    for qubits in (
        used | set(range(_width_before_transpiling(circuit))),
        used,
        _used_qubits(circuit, with_delays=True),
    ):
        if len(qubits) == width:
            return _on_qubits(circuit, sorted(qubits))
    if not 1 <= len(used) <= limit:
        check_qubits(circuit.num_qubits, limit)
    names = chip_qubits(circuit) or range(circuit.num_qubits)
    raise InputError(
        f"it acts on {len(used)} qubit(s), {sorted(names[qubit] for qubit in used)}, and the gate that it is compared "
        f"with on {width}; they must be one size"
    )


def fit_together(named: Mapping[str, QuantumCircuit], limit: int) -> list[QuantumCircuit]:
    """Standardised circuits, such as a target and its channel, on the qubits that any of them uses, in rising order."""
    circuits = {role: _without_ancillas(circuit, named.values(), limit) for role, circuit in named.items()}
    used = {
        role: _used_qubits(circuit) or _used_qubits(circuit, with_delays=True) for role, circuit in circuits.items()
    }
    for role, circuit in circuits.items():
        if not 1 <= len(used[role]) <= limit:
            with error_prefix(role):
                check_qubits(circuit.num_qubits, limit)
    qubits = sorted(set().union(*used.values()))
    sized = [circuit for circuit in circuits.values() if _has_declared_width(circuit, limit)]
    # `cz q[0], q[1]` and `cz $12, $13` number their qubits in different ways, as do a transpiled circuit and any
    # other. Such circuits are matched by their widths, not by the numbers of their qubits.
    numbers_differ = any(_width_before_transpiling(c) or c.num_qubits <= max(qubits, default=0) for c in sized)
    if numbers_differ or len(sized) == len(circuits):
        return [_fit_as(role, circuit, min(c.num_qubits for c in sized), limit) for role, circuit in circuits.items()]
    if len(qubits) > limit:
        raise InputError(
            f"{' and '.join(named)} act on the qubits {qubits}, and up to the limit of {limit} are accepted"
        )
    if all(used.values()) and not set.intersection(*used.values()):
        LOG.warning(
            "%s share no qubit, so they are compared on all of %s; write them on the same qubits to compare the gates",
            " and ".join(named),
            qubits,
        )
    return [_on_qubits(circuit, qubits) if qubits else circuit for circuit in circuits.values()]


def _fit_as(role: str, circuit: QuantumCircuit, width: int, limit: int) -> QuantumCircuit:
    with error_prefix(role):
        return fit_width(circuit, width, limit)


def _has_declared_width(circuit: QuantumCircuit, limit: int) -> bool:
    return (
        not _may_drop_idle_qubits(circuit, limit) or circuit.num_qubits == _width_before_transpiling(circuit) <= limit
    )


def _without_ancillas(circuit: QuantumCircuit, others: Iterable[QuantumCircuit], limit: int) -> QuantumCircuit:
    """A transpiled circuit without the chip's other qubits, unless it is compared with a circuit on all of them."""
    source = _width_before_transpiling(circuit)
    matched = any(
        other.num_qubits == circuit.num_qubits and not _may_drop_idle_qubits(other, limit) for other in others
    )
    if not source or matched or max(_used_qubits(circuit), default=0) >= source:
        return circuit
    return _on_qubits(circuit, range(source))


def _width_before_transpiling(circuit: QuantumCircuit) -> int:
    return int(circuit.metadata.get(_VIRTUAL, 0))


def _may_drop_idle_qubits(circuit: QuantumCircuit, limit: int) -> bool:
    return PHYSICAL in circuit.metadata or circuit.num_qubits > limit


def _used_qubits(circuit: QuantumCircuit, with_delays: bool = False) -> set[int]:
    """A scheduler puts delays on every idle qubit, so they count only with `with_delays`."""
    idle = ("barrier",) if with_delays else ("barrier", "delay")
    return {circuit.find_bit(q).index for step in circuit.data if step.name not in idle for q in step.qubits}


def _on_qubits(circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """The circuit with `qubits` as its qubits 0, 1, ... The others hold at most barriers and delays, which go."""
    names = chip_qubits(circuit) or ()
    result = QuantumCircuit(len(qubits), name=circuit.name, global_phase=circuit.global_phase)
    result.metadata = circuit.metadata | {PHYSICAL: [names[q] if q < len(names) else q for q in qubits]}
    places = {old: new for new, old in enumerate(qubits)}
    for step in circuit.data:
        if kept := [places[index] for qubit in step.qubits if (index := circuit.find_bit(qubit).index) in places]:
            result.append(Barrier(len(kept), step.label) if step.name == "barrier" else step.operation, kept)
    return result
