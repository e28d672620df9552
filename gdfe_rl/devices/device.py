"""What every device is: a way to sample fiducials around a gate."""

import copy
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.error_model import Truth
from gdfe_rl.devices.settings import Settings


class Device(ABC):
    """A gate, repeated `depth` times, on some hardware or simulator.

    Attributes:
        truth: The true gate, or None where nobody knows it, as on hardware.
        readouts: P(reported | true) for each qubit, or None where it has to be measured.
        batch: How many gates it should be given at a time.
    """

    batch: int

    def __init__(self, num_qubits: int, depth: int, truth: Truth | None) -> None:
        self.num_qubits, self.depth, self.truth = num_qubits, depth, truth
        self.readouts = None if truth is None else truth.model.readouts

    @abstractmethod
    def sample(self, values: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        """Counts [gate, setting, eigenstate, outcome] of shots [gate, setting, eigenstate], at each gate's values."""

    def without_gate(self) -> Self:
        """This device with a depth of 0, on which its readout is measured."""
        bare = copy.copy(self)
        bare.depth = 0
        return bare
