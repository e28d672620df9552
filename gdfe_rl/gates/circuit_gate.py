"""A user's circuit as a gate. Importing this module loads Qiskit."""

from qiskit import QuantumCircuit

from gdfe_rl.gates.gate import Gate, ProgramGate, Simulate
from gdfe_rl.gates.translation import AngleMap, to_program
from gdfe_rl.quantum.noise import DeviceNoise


class CircuitGate(Gate):
    """Its values are the circuit's parameters, in Qiskit's order."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit, self.num_qubits = circuit, circuit.num_qubits
        self.program, expressions = to_program(circuit)
        self.angles = AngleMap(expressions, circuit.parameters)

    def simulate(self, noise: DeviceNoise) -> Simulate:
        simulate = ProgramGate(self.program).simulate(noise)
        return lambda values: simulate(self.angles(values))

    def circuit(self) -> QuantumCircuit:
        return self._circuit
