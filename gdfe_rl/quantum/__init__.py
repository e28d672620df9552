"""Mathematics only: Paulis, channels and noise. Qubit 0 is the rightmost factor, letter and bit, as in Qiskit."""
