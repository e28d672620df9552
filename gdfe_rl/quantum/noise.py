"""A device's noise on its native gates."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.schema import NonNegative, Number, Positive, Probability, Schema, added
from gdfe_rl.quantum.readout import Readout, as_readout

Lifetime = Annotated[Positive | None, BeforeValidator(lambda value: None if value == math.inf else value)]


class DeviceNoise(Schema):
    """After each rx, ry and rzz: relaxation for the gate's duration, then a coherent residual. rz is noiseless.

    Times are in seconds and angles in radians. The default is a perfect device.

    Attributes:
        t1: The energy relaxation time, or None for no decay.
        t2: The coherence time, at most 2·T1. None means 2·T1: no dephasing beyond what T1 brings.
        one_qubit_time: The duration of rx and ry.
        two_qubit_time: The duration of rzz.
        rz_residual: The angle of the stray rz after each rx and ry.
        rzz_residual: The angle of the stray rzz after each rzz.
        readout: A `Readout`, or a symmetric flip probability.
        excited_population: The chance that a qubit starts in 1 rather than 0.
        over_rotation: The share by which each ry of a preparation or a measurement turns too far.
    """

    t1: Lifetime = None
    t2: Lifetime = None
    one_qubit_time: NonNegative = 0.0
    two_qubit_time: NonNegative = 0.0
    rz_residual: Number = 0.0
    rzz_residual: Number = 0.0
    readout: Annotated[Readout, BeforeValidator(as_readout)] = Readout()
    excited_population: Probability = added(0.0)
    over_rotation: Number = added(0.0)

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise InputError(f"t2={self.t2:g} is above 2·t1={2 * self.t1:g}, which no qubit allows; T2 is at most 2·T1")
        if (self.t1 or self.t2) and not (self.one_qubit_time or self.two_qubit_time):
            raise InputError("t1 and t2 do nothing to gates that take no time; give one_qubit_time and two_qubit_time")
        return self

    @classmethod
    def paper(cls, num_qubits: int = 2) -> Self:
        """The paper's noise table. It describes two qubits' readout, which further qubits repeat in turn."""
        return cls(
            t1=100e-6,
            t2=80e-6,
            one_qubit_time=40e-9,
            two_qubit_time=250e-9,
            rz_residual=0.01,
            rzz_residual=0.10,
            readout=Readout(p1_given_0=((0.004, 0.003) * 3)[:num_qubits], p0_given_1=((0.006, 0.005) * 3)[:num_qubits]),
        )

    @classmethod
    def lab(cls) -> Self:
        """The paper's relaxation without its residuals, and the flawed fiducials and readout of a usual laboratory."""
        readout = Readout(p1_given_0=(0.02,), p0_given_1=(0.05,))
        flaws = {"readout": readout, "excited_population": 0.015, "over_rotation": 0.015}
        return cls.paper().replace(rz_residual=0, rzz_residual=0, **flaws)
