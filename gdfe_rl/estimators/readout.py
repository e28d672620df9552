"""Measuring a device's readout, and the noise that this measurement adds to a mitigated estimate."""

import math
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates, Request, whole_call
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import LOG

# For each basis state. Under a budget in seconds there are fewer, so that they take about a tenth of it.
READOUT_SHOTS, _FEWEST_SHOTS, _SHARE_OF_BUDGET = 10_000, 200, 0.1
_MOST_DIRECTIONS = 64


class MeasuredReadout(NamedTuple):
    """The assignment matrix A[reported, true], and the shots behind each of its columns."""

    assignment: Array
    shots: int

    def deviations(self) -> Array:
        """Changes [direction, reported, true] of A, whose outer products add up to its covariance.

        A column p has the covariance Σ_i p_i (e_i − p)(e_i − p)ᵀ / shots. Past three qubits that makes too many
        directions, and random combinations stand in for them.
        """
        identity = np.eye(size := len(self.assignment))
        columns = self.assignment.T
        spread = np.sqrt(columns / self.shots)[:, :, None] * (identity - columns[:, None, :])
        directions = np.einsum("tir,ts->tirs", spread, identity).reshape(-1, size, size)
        if len(directions) <= _MOST_DIRECTIONS:
            return directions
        mixing = np.random.default_rng(0).normal(size=(_MOST_DIRECTIONS, len(directions)))
        return np.tensordot(mixing / math.sqrt(_MOST_DIRECTIONS), directions, axes=1)


def measure_readout(
    device: Device, gates: Gates, meter: Meter, rng: np.random.Generator, limit: float
) -> tuple[MeasuredReadout, Cost]:
    """Read every basis state with no gate, for a run of `limit` seconds. Also returns the cost, as one reward's."""
    size, basis = 2**device.num_qubits, ["Z" * device.num_qubits]
    affordable = _SHARE_OF_BUDGET * limit / (size * meter.timing.shot) if meter.timing.shot else math.inf
    shots = int(np.clip(affordable, _FEWEST_SHOTS, READOUT_SHOTS))
    call = whole_call(gates[:1], [Request(Settings(basis, basis), np.full((1, 1, size), shots), depth=0)])
    assignment = device.run(call, meter, rng)[0][0, 0].T / shots
    if (assignment.argmax(axis=0) != np.arange(size)).any():
        LOG.warning(
            "with no gate, the basis states are most often read as %s, and mitigate=True takes that for readout error; "
            "check that qubit 0 is the rightmost bit, and that an experiment of depth 0 does not run the gate",
            ", ".join(format(state, f"0{device.num_qubits}b") for state in assignment.argmax(axis=0)),
        )
    return MeasuredReadout(assignment, shots), call.gate_costs
