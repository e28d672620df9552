"""Paulis, channels, and descriptions of noise. Qubit 0 is the rightmost factor, letter and bit, as in Qiskit."""
