"""The estimator's only door to a device, and the place where costs are counted."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.settings import Settings, circuit_numbers
from gdfe_rl.errors import LOG, InputError, quote

COSTS = ("shots", "settings", "configurations", "circuits", "gate_uses")
CALIBRATION_SHOTS = 10_000


class MeteredDevice:
    """A batch of gates that an estimator can run but not look at.

    Attributes:
        shape: The leading axes of `shots` and counts: `(gates,)`, or `()` for an estimator that asked for
            one gate at a time.
    """

    def __init__(self, device: Device, values: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self._device, self._values, self._rng = device, values, rng
        self._ran: dict[Settings, Array] = {}
        self.shape = shape

    def run(self, settings: Settings, shots: ArrayLike) -> Array:
        """Run every gate of the batch, and return integer counts [gate, setting, eigenstate, outcome].

        Args:
            settings: The fiducials.
            shots: Whole numbers [gate, setting, eigenstate], or anything that broadcasts to that shape.
                A configuration with no shots is not run and costs nothing.
        """
        num_qubits, depth = self._device.num_qubits, self._device.depth
        if not isinstance(settings, Settings) or settings.num_qubits != num_qubits:
            raise InputError(f"run() needs Settings with labels of {num_qubits} letters, got {quote(settings)}")
        if settings.uses * depth > limits.DEPTH:
            raise InputError(
                f"a sequence of {settings.uses:,} uses at depth={depth} runs the gate {settings.uses * depth:,} times, "
                f"and the limit is {limits.DEPTH:,}; at this depth a sequence may have {limits.DEPTH // depth:,} uses"
            )
        shape = (len(settings), 2**num_qubits)
        wanted = _check_shots(shots, (*self.shape, *shape)).reshape(-1, *shape)
        counts = self._device.sample(self._values, settings, wanted, self._rng)
        self._ran[settings] = self._ran[settings] + wanted if settings in self._ran else wanted
        return counts if self.shape else counts[0]


def read_meter(device: MeteredDevice) -> Array:
    """What has been run for each gate: shape (costs, gates), in the order of `COSTS`."""
    if not device._ran:
        return np.zeros((len(COSTS), len(device._values)), dtype=np.int64)
    shots = np.concatenate(list(device._ran.values()), axis=1)
    uses, twins, starts = _rows(tuple(device._ran))
    per_row, ran = np.einsum("gre->gr", shots), shots > 0
    configurations = circuits = ran.sum(axis=(1, 2))
    if twins.size:
        merged = np.logical_or.reduceat(ran[:, twins], starts, axis=1)
        circuits = configurations - ran[:, twins].sum(axis=(1, 2)) + merged.sum(axis=(1, 2))
    gate_uses = per_row @ uses * device._device.depth
    return np.array([per_row.sum(axis=1), (per_row > 0).sum(axis=1), configurations, circuits, gate_uses])


def measure_readout(device: Device, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The assignment matrix A[reported, true], from every basis state with no gate, and what it cost."""
    meter = MeteredDevice(device.without_gate(), values[:1], rng, shape=())
    basis = ["Z" * device.num_qubits]
    assignment = meter.run(Settings(basis, basis), CALIBRATION_SHOTS)[0].T / CALIBRATION_SHOTS
    if (assignment.argmax(axis=0) != np.arange(len(assignment))).any():
        LOG.warning(
            "with no gate, the basis states are most often read as %s, and mitigate=True takes that for readout error; "
            "check that qubit 0 is the rightmost bit, and that an experiment of depth 0 does not run the gate",
            ", ".join(format(state, f"0{device.num_qubits}b") for state in assignment.argmax(axis=0)),
        )
    return assignment, read_meter(meter)[:, 0]


def _check_shots(shots: ArrayLike, shape: tuple[int, ...]) -> Array:
    wanted = np.asarray(shots)
    if wanted.dtype.kind not in "iu":
        raise InputError(f"run() needs whole numbers of shots, got {wanted.dtype}; round them and use .astype(int)")
    copy = np.empty(shape, dtype=np.int64)  # so that the estimator cannot change the bill later
    try:
        copy[...] = wanted
    except ValueError:
        raise InputError(f"run() needs shots that broadcast to the shape {shape}, got {wanted.shape}") from None
    if copy.min() < 0 or copy.max() > 10 * limits.SHOTS:
        raise InputError(f"run() needs 0 to {limits.SHOTS:,} shots, got {copy.min():,} to {copy.max():,}")
    return copy


@lru_cache(maxsize=16)
def _rows(tables: tuple[Settings, ...]) -> tuple[Array, Array, Array]:
    """Each row's uses of the gate; the rows that share their circuits, set by set; and where each set starts."""
    numbers = circuit_numbers(tables)
    order = np.argsort(numbers)
    twins = order[np.bincount(numbers)[numbers[order]] > 1]
    uses = np.concatenate([np.full(len(table), table.uses) for table in tables])
    return uses, twins, np.unique(numbers[twins], return_index=True)[1]
