"""What every device is: a gate, and a way to sample fiducials around it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.settings import Settings
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.paulis import tensor
from gdfe_rl.quantum.readout import Readout
from gdfe_rl.quantum.simulation import Gate, Simulation


def known_readouts(num_qubits: int, noise: DeviceNoise, readout_error: Readout) -> Array:
    """Each qubit's P(reported | true): the noise's own misreading, then `readout_error` on top."""
    return readout_error.matrices(num_qubits) @ noise.readout.matrices(num_qubits)


class Device(ABC):
    """A gate, repeated `depth` times, on some hardware or simulator.

    Attributes:
        noise: The noise on its gates, or None where nobody knows it, as on hardware.
        readouts: P(reported | true) for each qubit, or None where it has to be measured.
        batch: How many gates it should be given at a time.
    """

    batch: int

    def __init__(self, gate: Gate, depth: int, noise: DeviceNoise | None, readout_error: Readout) -> None:
        self.gate, self.depth, self.noise = gate, depth, noise
        self.num_qubits = gate.num_qubits
        self.readouts = None if noise is None else known_readouts(self.num_qubits, noise, readout_error)

    @abstractmethod
    def sample(self, angles: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        """Counts [gate, setting, eigenstate, outcome] of shots [gate, setting, eigenstate], at angles [gate, slot]."""

    def assignment(self, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """The readout's assignment matrix A[reported, true], and the cost of learning it, if there was one."""
        assert self.readouts is not None
        return tensor(list(self.readouts)), None

    @cached_property
    def noisy_gate(self) -> Simulation:
        """The true gate, where `noise` is known. Neither agents nor estimators see it."""
        assert self.noise is not None
        return Simulation(self.gate, self.noise, self.depth)

    @cached_property
    def coherent_gate(self) -> Simulation:
        """The true gate without relaxation."""
        assert self.noise is not None
        return Simulation(self.gate, self.noise.replace(t1=None, t2=None), self.depth)
