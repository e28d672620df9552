"""Qiskit's Hamiltonian gates as exact circuits. Its own definition of exp(−iHt) is one Trotter step."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp

from gdfe_rl.arrays import Array


def evolution(gate: PauliEvolutionGate | HamiltonianGate) -> QuantumCircuit:
    """exp(−iHt), where t may be free: with H = V E V†, it is V exp(−iEt) V†, and E is a sum of products of Z."""
    time, circuit = gate.params[-1], QuantumCircuit(gate.num_qubits)
    if isinstance(gate, HamiltonianGate):
        hamiltonian = gate.params[0]
    else:
        terms = _pauli_sum(gate)
        if all(terms.paulis.commutes(pauli).all() for pauli in terms.paulis):  # then one Trotter step is exact
            return PauliEvolutionGate(terms, time).definition
        hamiltonian = terms.to_matrix()
    energies, basis = np.linalg.eigh(hamiltonian)
    if getattr(time, "parameters", None):
        circuit.unitary(basis.conj().T, circuit.qubits)
        circuit.append(PauliEvolutionGate(_products_of_z(energies), time), circuit.qubits)
        circuit.unitary(basis, circuit.qubits)
    else:
        matrix = basis * np.exp(-1j * energies * float(time)) @ basis.conj().T
        circuit.append(UnitaryGate(matrix, label=gate.label), circuit.qubits)
    return circuit


def _pauli_sum(gate: PauliEvolutionGate) -> SparsePauliOp:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    return SparsePauliOp.sum(
        [SparsePauliOp.from_sparse_observable(part) if isinstance(part, SparseObservable) else part for part in parts]
    )


def _products_of_z(energies: Array) -> SparsePauliOp:
    # Qiskit drops terms below a fixed size, and a Hamiltonian may be in any unit.
    scale = np.abs(energies).max() or 1.0
    return SparsePauliOp.from_operator(Operator(np.diag(energies / scale)), atol=1e-14, rtol=1e-14) * scale
