"""The qubits, gates and errors of a Qiskit backend or noise model."""
