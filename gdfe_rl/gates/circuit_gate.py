"""A user's circuit as a gate. Importing this module loads Qiskit."""

from qiskit import QuantumCircuit

from gdfe_rl.circuits.programs import AngleMap, seconds, to_program
from gdfe_rl.circuits.standardise import standardise
from gdfe_rl.errors import LOG
from gdfe_rl.gates.gate import Gate, ProgramGate, Simulate
from gdfe_rl.quantum.noise import DeviceNoise


class CircuitGate(Gate):
    """Its values are the circuit's parameters, in Qiskit's order."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        self._circuit, self.num_qubits = circuit, circuit.num_qubits
        self.program, expressions = to_program(circuit)
        self.angles = AngleMap(expressions, circuit.parameters)
        delays = standardise(circuit).get_instructions("delay")
        self._has_untimed_delay = any(seconds(delay.operation) is None for delay in delays)

    def simulate(self, noise: DeviceNoise) -> Simulate:
        if (noise.t1 or noise.t2) and self._has_untimed_delay:
            LOG.warning(
                "a delay in units of dt, or of a free length, does not relax: a DeviceNoise has no time step dt; "
                "give each delay a fixed length in seconds, as in delay(100, qubit, unit='ns')"
            )
        simulate = ProgramGate(self.program).simulate(noise)
        return lambda values: simulate(self.angles(values))

    def circuit(self) -> QuantumCircuit:
        return self._circuit
