"""What every kind of gate is: a way from a batch of values to a batch of channels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import Channels, Transfers
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program
from gdfe_rl.quantum.simulation import Simulation
from gdfe_rl.quantum.space import Space

Simulate = Callable[[Array], Channels]


class Gate(ABC):
    """What is calibrated. Its values are an array with one row for each gate of a batch."""

    num_qubits: int
    levels: int = 2

    @cached_property
    def space(self) -> Space:
        return Space(self.num_qubits, self.levels)

    @abstractmethod
    def simulate(self, noise: DeviceNoise) -> Simulate:
        """A function from values to the channels of one use, with whatever of `noise` acts on this kind of gate."""

    def circuit(self) -> Any:
        """The gate as a `QuantumCircuit` whose parameters are its values in order, or None if Qiskit cannot run it."""
        return None


class ProgramGate(Gate):
    """Rotations whose free angles are the values. Simulating them needs no Qiskit."""

    def __init__(self, program: Program) -> None:
        self.program, self.num_qubits = program, program.num_qubits

    def simulate(self, noise: DeviceNoise) -> Simulate:
        simulation = Simulation(self.program, noise)
        return lambda angles: Transfers(self.space, simulation(angles))

    def circuit(self) -> Any:
        from qiskit.circuit import ParameterVector

        from gdfe_rl.circuits.programs import to_circuit

        return to_circuit(self.num_qubits, self.program.steps, ParameterVector("angle", self.program.num_angles))


class FixedGate(Gate):
    """A channel that is known only by its Pauli transfer matrix. It has no values, and no noise is added to it."""

    def __init__(self, transfer: Array) -> None:
        self.transfer, self.num_qubits = transfer, paulis.count_qubits(transfer) // 2

    def simulate(self, noise: DeviceNoise) -> Simulate:
        return lambda values: Transfers(self.space, np.broadcast_to(self.transfer, (len(values), *self.transfer.shape)))

    def circuit(self) -> Any:
        from qiskit import QuantumCircuit
        from qiskit.quantum_info import PTM, Kraus

        circuit = QuantumCircuit(self.num_qubits)
        circuit.append(Kraus(PTM(self.transfer)).to_instruction(), circuit.qubits)
        return circuit
