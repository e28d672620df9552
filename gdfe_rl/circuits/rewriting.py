"""One gate in terms of others, unbound and without optimisation. Importing this module loads Qiskit."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.transpiler import CouplingMap, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, GateDirection

from gdfe_rl.circuits.standardise import STANDARD, as_circuit
from gdfe_rl.quantum.program import GATES, NATIVE

_SYMMETRIC = ("cz", "cp", "cu1", "cs", "csdg", "swap", "iswap", "rxx", "ryy", "rzz")
REVERSIBLE = (*_SYMMETRIC, "cx", "ecr", "rzx")


class PlacedOperation(NamedTuple):
    """An operation, and the numbers of the qubits that it acts on."""

    operation: Instruction
    qubits: tuple[int, ...]

    @property
    def name(self) -> str:
        return str(self.operation.name)

    @property
    def is_free(self) -> bool:
        return any(getattr(value, "parameters", None) for value in self.operation.params)


def operations_of(circuit: QuantumCircuit, qubits: tuple[int, ...] | None = None) -> list[PlacedOperation]:
    """A circuit's operations, with its qubit k renamed to `qubits[k]`."""
    number = dict(zip(circuit.qubits, qubits or range(circuit.num_qubits), strict=True))
    return [PlacedOperation(item.operation, tuple(number[qubit] for qubit in item.qubits)) for item in circuit.data]


def assemble(num_qubits: int, operations: Iterable[PlacedOperation]) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    for operation, qubits in operations:
        circuit.append(operation, qubits, copy=False)
    return circuit


def can_write(name: str, basis: Iterable[str]) -> bool:
    """Whether Qiskit has rules that write a standard gate in a basis."""
    return _rule(name, frozenset(basis)) is not None


def in_basis(placed: PlacedOperation, basis: Iterable[str]) -> list[PlacedOperation]:
    """A standard gate in a basis that `can_write` it."""
    rule = _rule(placed.name, frozenset(basis))
    assert rule is not None
    values = dict(zip(STANDARD[placed.name].params, placed.operation.params, strict=True))
    return operations_of(rule.assign_parameters(values, strict=False), placed.qubits)


def expand(placed: PlacedOperation) -> list[PlacedOperation]:
    """A standard gate or a `unitary`, in the `GATES` of a program."""
    return decompose(placed, NATIVE) if placed.name == "unitary" else in_basis(placed, GATES)


def decompose(placed: PlacedOperation, basis: tuple[str, ...]) -> list[PlacedOperation]:
    """A `unitary` in a basis with one two-qubit gate. Among several, Qiskit chooses at random, despite the seed."""
    circuit = transpile(as_circuit(placed.operation), basis_gates=list(basis), optimization_level=0, seed_transpiler=0)
    return operations_of(circuit, placed.qubits)


def reverse(placed: PlacedOperation) -> list[PlacedOperation]:
    """A `REVERSIBLE` gate as the same gate, with its label, on its qubits the other way round."""
    turned = PlacedOperation(placed.operation, placed.qubits[::-1])
    if placed.name in _SYMMETRIC:
        return [turned]
    dag = GateDirection(CouplingMap([(1, 0)])).run(circuit_to_dag(as_circuit(placed.operation)))
    return [turned if part.name == placed.name else part for part in operations_of(dag_to_circuit(dag), placed.qubits)]


@cache
def _rule(name: str, basis: frozenset[str]) -> QuantumCircuit | None:
    try:
        dag = BasisTranslator(SessionEquivalenceLibrary, sorted(basis)).run(circuit_to_dag(as_circuit(STANDARD[name])))
    except TranspilerError:
        return None
    dag.global_phase = 0
    return dag_to_circuit(dag)
