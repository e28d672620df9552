"""Rewriting Qiskit circuits. Nothing here reads a file."""
