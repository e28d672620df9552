"""Running real circuits through a Qiskit sampler."""
