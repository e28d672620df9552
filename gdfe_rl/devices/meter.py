"""The estimator's only door to a device, and the place where costs are counted."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl import limits
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.settings import Settings, circuit_numbers
from gdfe_rl.errors import InputError, quote
from gdfe_rl.quantum.paulis import Array

COSTS = ("shots", "settings", "configurations", "circuits")


class MeteredDevice:
    """A batch of gates that an estimator can run but not look at.

    Attributes:
        shape: The leading axes of `shots` and counts: `(gates,)`, or `()` for an estimator that asked for
            one gate at a time.
    """

    def __init__(self, device: Device, angles: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        self._device, self._angles, self._rng = device, angles, rng
        self._ran: dict[Settings, Array] = {}
        self.shape = shape

    def run(self, settings: Settings, shots: ArrayLike) -> Array:
        """Run every gate of the batch, and return integer counts [gate, setting, eigenstate, outcome].

        Args:
            settings: The fiducials.
            shots: Whole numbers [gate, setting, eigenstate], or anything that broadcasts to that shape.
                A configuration with no shots is not run and costs nothing.
        """
        num_qubits = self._device.num_qubits
        if not isinstance(settings, Settings) or settings.num_qubits != num_qubits:
            raise InputError(f"run() needs Settings with labels of {num_qubits} letters, got {quote(settings)}")
        shape = (len(settings), 2**num_qubits)
        wanted = _check_shots(shots, (*self.shape, *shape)).reshape(-1, *shape)
        counts = self._device.sample(self._angles, settings, wanted, self._rng)
        self._ran[settings] = self._ran.get(settings, 0) + wanted
        return counts if self.shape else counts[0]


def read_meter(device: MeteredDevice) -> Array:
    """What has been run for each gate: shape (4, gates), in the order of `COSTS`."""
    gates = len(device._angles)
    cost = np.zeros((len(COSTS), gates), dtype=np.int64)
    if not device._ran:
        return cost
    tables = list(device._ran.values())
    shots = tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)
    # A bit per eigenstate that got a shot makes a setting's configurations one integer.
    used = (shots > 0) @ _bits(shots.shape[-1])
    shots.reshape(gates, -1).sum(axis=1, out=cost[0])
    (used > 0).sum(axis=1, out=cost[1])
    cost[2:] = np.bitwise_count(used).sum(axis=1)
    order, starts = _merging(tuple(device._ran))
    if len(starts) < len(order):
        cost[3] = np.bitwise_count(np.bitwise_or.reduceat(used[:, order], starts, axis=1)).sum(axis=1)
    return cost


def _check_shots(shots: ArrayLike, shape: tuple[int, ...]) -> Array:
    wanted = np.asarray(shots)
    if wanted.dtype.kind not in "iu":
        raise InputError(f"run() needs whole numbers of shots, got {wanted.dtype}; round them and use .astype(int)")
    if wanted.shape != shape:
        try:
            wanted = np.broadcast_to(wanted, shape)
        except ValueError:
            raise InputError(f"run() needs shots that broadcast to the shape {shape}, got {wanted.shape}") from None
    wanted = wanted.astype(np.int64, copy=False)
    # Seen as unsigned, a negative number is huge, so one pass checks both ends.
    if wanted.view(np.uint64).max() > 10 * limits.SHOTS:
        raise InputError(f"run() needs 0 to {limits.SHOTS:,} shots, got {wanted.min():,} to {wanted.max():,}")
    return wanted


@lru_cache
def _bits(dimension: int) -> Array:
    return 1 << np.arange(dimension)


@lru_cache(maxsize=16)
def _merging(tables: tuple[Settings, ...]) -> tuple[Array, Array]:
    """An order of the rows that puts identical circuits side by side, and where each run of them starts."""
    numbers = circuit_numbers(tables)
    order = np.argsort(numbers)
    return order, np.unique(numbers[order], return_index=True)[1]
