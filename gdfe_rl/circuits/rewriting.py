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

from gdfe_rl.circuits.standardise import STANDARD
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


def assemble(num_qubits: int, uses: Iterable[PlacedOperation]) -> QuantumCircuit:
    circuit = QuantumCircuit(num_qubits)
    for operation, qubits in uses:
        circuit.append(operation, qubits, copy=False)
    return circuit


def can_write(name: str, basis: Iterable[str]) -> bool:
    """Whether Qiskit has rules that write a standard gate in a basis."""
    return _rule(name, frozenset(basis)) is not None


def in_basis(use: PlacedOperation, basis: Iterable[str]) -> list[PlacedOperation]:
    """A standard gate in a basis that `can_write` it."""
    rule = _rule(use.name, frozenset(basis))
    assert rule is not None
    values = dict(zip(STANDARD[use.name].params, use.operation.params, strict=True))
    return operations_of(rule.assign_parameters(values, strict=False), use.qubits)


def expand(use: PlacedOperation) -> list[PlacedOperation]:
    """A standard gate or a `unitary`, in the `GATES` of a program."""
    return decompose(use, NATIVE) if use.name == "unitary" else in_basis(use, GATES)


def decompose(use: PlacedOperation, basis: tuple[str, ...]) -> list[PlacedOperation]:
    """A `unitary` in a basis with one two-qubit gate. Among several, Qiskit chooses at random, despite the seed."""
    circuit = transpile(_alone(use.operation), basis_gates=list(basis), optimization_level=0, seed_transpiler=0)
    return operations_of(circuit, use.qubits)


def reverse(use: PlacedOperation) -> list[PlacedOperation]:
    """A `REVERSIBLE` gate as the same gate, with its label, on its qubits the other way round."""
    turned = PlacedOperation(use.operation, use.qubits[::-1])
    if use.name in _SYMMETRIC:
        return [turned]
    dag = GateDirection(CouplingMap([(1, 0)])).run(circuit_to_dag(_alone(use.operation)))
    return [turned if part.name == use.name else part for part in operations_of(dag_to_circuit(dag), use.qubits)]


@cache
def _rule(name: str, basis: frozenset[str]) -> QuantumCircuit | None:
    try:
        dag = BasisTranslator(SessionEquivalenceLibrary, sorted(basis)).run(circuit_to_dag(_alone(STANDARD[name])))
    except TranspilerError:
        return None
    dag.global_phase = 0
    return dag_to_circuit(dag)


def _alone(operation: Instruction) -> QuantumCircuit:
    return assemble(operation.num_qubits, [PlacedOperation(operation, tuple(range(operation.num_qubits)))])
