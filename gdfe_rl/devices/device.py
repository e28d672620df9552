"""What every device is: a way to run fiducials around a gate."""

from abc import ABC, abstractmethod

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.error_model import Truth
from gdfe_rl.devices.meter import Meter
from gdfe_rl.errors import DeviceInputError


class Device(ABC):
    """A gate on some hardware or simulator.

    Attributes:
        truth: The true gate, or None where nobody knows it, as on hardware.
        readouts: P(reported | true) for each qubit, or None where it has to be measured.
        batch: How many gates it should be given at a time.
        levels: How many levels of a qubit its readout tells apart.
        equal_shots: Whether all circuits of a call run equally often.
        is_simulated: Whether the parts of a batch count as one call, since no real round trip is made for each.
    """

    batch: int
    levels = 2
    equal_shots = False

    def __init__(self, num_qubits: int, truth: Truth | None) -> None:
        self.num_qubits, self.truth = num_qubits, truth
        self.readouts = None if truth is None else truth.model.readouts
        self.is_simulated = truth is not None

    @abstractmethod
    def run(self, call: Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        """Pay for the call, and return each request's counts [gate, setting, eigenstate, outcome]."""

    def cost(self, call: Call, meter: Meter) -> Cost:
        """What `run` is expected to pay."""
        return call.cost


def check_call_shots(shots: int, place: str) -> None:
    """Where shots are taken one by one, a call must not ask for more than can ever come back."""
    if shots > limits.SAMPLER_SHOTS:
        raise DeviceInputError(
            f"this batch needs {shots:,} shots, and the limit {place} is {limits.SAMPLER_SHOTS:,}; "
            "lower shots or the batch, or raise epsilon"
        )
