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
        self._ran[settings] = self._ran[settings] + wanted if settings in self._ran else wanted
        return counts if self.shape else counts[0]


def read_meter(device: MeteredDevice) -> Array:
    """What has been run for each gate: shape (4, gates), in the order of `COSTS`."""
    gates, tables = len(device._angles), tuple(device._ran)
    cost = np.zeros((len(COSTS), gates), dtype=np.int64)
    if not tables:
        return cost
    shots = device._ran[tables[0]] if len(tables) == 1 else np.concatenate(list(device._ran.values()), axis=1)
    bits, merging = _layout(tables)
    # A bit per eigenstate that got a shot makes a setting's configurations one integer.
    ran = np.sign(shots)
    used = ran @ bits
    np.add.reduce(shots.reshape(gates, -1), axis=1, out=cost[0])
    np.add.reduce(np.sign(used), axis=1, out=cost[1])
    cost[3] = np.add.reduce(ran.reshape(gates, -1), axis=1, out=cost[2])
    if merging:
        order, starts = merging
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
    wanted = wanted.astype(np.int64)  # a copy, so that the estimator cannot change the bill later
    # Seen as unsigned, a negative number is huge, so one pass checks both ends.
    if np.maximum.reduce(wanted.view(np.uint64), axis=None) > 10 * limits.SHOTS:
        raise InputError(f"run() needs 0 to {limits.SHOTS:,} shots, got {wanted.min():,} to {wanted.max():,}")
    return wanted


@lru_cache(maxsize=16)
def _layout(tables: tuple[Settings, ...]) -> tuple[Array, tuple[Array, Array] | None]:
    """Each eigenstate's bit; and, if rows share circuits, an order that joins those rows and where each set starts."""
    numbers = circuit_numbers(tables)
    order = np.argsort(numbers)
    starts = np.unique(numbers[order], return_index=True)[1]
    return 1 << np.arange(2 ** tables[0].num_qubits), (order, starts) if len(starts) < len(order) else None
