"""What `speed.py` measures against, built from Qiskit and NumPy alone."""

from collections.abc import Callable
from itertools import product
from math import pi

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import PTM, Operator, PauliList, Statevector, pauli_basis
from qiskit_aer.primitives import SamplerV2

import gdfe_rl
from scripts.common import Array

PLAN = gdfe_rl.make_plan(gdfe_rl.fsim(pi / 8, pi / 8))


def ansatz() -> QuantumCircuit:
    p = ParameterVector("p", 5)
    circuit = QuantumCircuit(2)
    circuit.rz(p[3], 0)
    circuit.rz(p[4], 1)
    circuit.rxx(p[0], 0, 1)
    circuit.ryy(p[1], 0, 1)
    circuit.rzz(-p[2] / 2, 0, 1)  # with the rz below this is cp, which Aer's sampler binds wrongly
    circuit.rz(p[2] / 2, [0, 1])
    return circuit


def ansatz_matrices(angles: Array) -> Array:
    """The same as a user would write it in NumPy, for a batch."""
    xx, yy, conditional, z0, z1 = angles.T[..., None]
    frames = np.exp(-0.5j * (z0 * [1, -1, 1, -1] + z1 * [1, 1, -1, -1]))
    # RXX RYY turns |00⟩ towards |11⟩ by the difference of their angles, and |01⟩ towards |10⟩ by the sum.
    turn = (xx + yy * [-1, 1, 1, -1])[..., None] / 2
    exchange = np.cos(turn) * np.eye(4) - 1j * np.sin(turn) * np.eye(4)[::-1]
    return np.exp(1j * conditional * [0, 0, 0, 1])[..., None] * exchange * frames[:, None]


def _to_z(label: str) -> QuantumCircuit:
    circuit = QuantumCircuit(2)
    for qubit, letter in enumerate(reversed(label)):
        if letter == "Y":
            circuit.sdg(qubit)
        if letter != "Z":
            circuit.h(qubit)
    return circuit


def _configurations() -> list[QuantumCircuit]:
    """One parameterised circuit for each of the 148 configurations of grouped DFE."""
    circuits = []
    for (prepared, measured), state in product(zip(PLAN.inputs, PLAN.outputs, strict=True), range(4)):
        circuit = QuantumCircuit(2)
        for qubit in range(2):
            if state >> qubit & 1:
                circuit.x(qubit)
        circuits.append(circuit.compose(_to_z(prepared).inverse()).compose(ansatz()).compose(_to_z(measured)))
    return circuits


def plain_aer(actions: Array) -> Callable[[], object]:
    """Every configuration bound to every action, 7 shots each, in one job."""
    pubs = [(circuit.measure_all(inplace=False), pi * actions, 7) for circuit in _configurations()]
    sampler = SamplerV2(options={"backend_options": {"max_parallel_threads": 1}})
    return lambda: sampler.run(pubs).result()


def floor(actions: Array) -> Callable[[], object]:
    """One multinomial call that spreads 1,000 draws over the 592 cells, with their true probabilities ready."""
    circuits = _configurations()
    outcomes = [[Statevector(each.assign_parameters(pi * a)).probabilities() for each in circuits] for a in actions]
    cells = (np.repeat(PLAN.weights, 4)[:, None] * np.array(outcomes)).reshape(len(actions), -1)
    cells /= cells.sum(axis=1, keepdims=True)
    rng = np.random.default_rng(0)
    return lambda: rng.multinomial(1000, cells)


def qiskit_grouping(target: Operator) -> Callable[[], int]:
    """Qiskit's qubit-wise grouping of the same Pauli pairs. The function returns the number of groups."""
    labels = pauli_basis(target.num_qubits).to_labels()
    support = np.argwhere(np.abs(PTM(target).data) >= 1e-4)[1:]
    pairs = PauliList([labels[output] + labels[given] for output, given in support])
    return lambda: len(pairs.group_commuting(qubit_wise=True))
