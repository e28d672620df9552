"""What running circuits costs, and how long that takes in a laboratory."""

from dataclasses import dataclass
from typing import Any

from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.schema import NonNegative, Schema

Count = Any  # a whole number, or an array with one for each reward of a batch

# The costs that each reward has by itself, in the order in which journals store them. A batch shares the others.
REWARD_COSTS = ("shots", "settings", "configurations", "circuits", "gate_uses")


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What was spent, or would be. Costs can be added and subtracted.

    Attributes:
        rewards: Estimates that were given to an agent.
        calls: Round trips to the device.
        circuits: Circuits that were loaded. Identical ones of one call count once.
        shots: Measurements.
        settings: Rows of an estimator's tables that got a shot.
        configurations: (setting, input eigenstate) pairs that got a shot.
        gate_uses: How often the gate ran.
        seconds: The time of the calls, circuits and shots, by a `Timing`.
    """

    rewards: Count = 0
    calls: Count = 0
    circuits: Count = 0
    shots: Count = 0
    settings: Count = 0
    configurations: Count = 0
    gate_uses: Count = 0
    seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(**{key: value + getattr(other, key) for key, value in vars(self).items()})

    def __sub__(self, other: "Cost") -> "Cost":
        return Cost(**{key: value - getattr(other, key) for key, value in vars(self).items()})


class Timing(Schema):
    """A laboratory's prices, in seconds. Time is worked out from them, never measured, so equal seeds give equal runs.

    Attributes:
        call: One round trip: a call of a laboratory's function, or a set of jobs that is awaited.
        circuit: Loading one circuit.
        shot: Running it once, with its reset and readout.
    """

    call: NonNegative = 1.0
    circuit: NonNegative = 0.01
    shot: NonNegative = 250e-6

    def seconds(self, cost: Cost) -> float:
        """The time that a cost's calls, circuits and shots take."""
        return self.call * cost.calls + self.circuit * cost.circuits + self.shot * cost.shots


def as_timing(value: Any) -> Timing:
    """A `Timing` from itself, or from its table in a file."""
    if not isinstance(value, Timing | dict):
        raise InputError(f"expected a Timing, or a table of seconds for call, circuit and shot; got {quote(value)}")
    return value if isinstance(value, Timing) else Timing(**value)
