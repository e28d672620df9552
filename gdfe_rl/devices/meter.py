"""The estimator's only door to a device, and the place where costs are counted."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.settings import Settings, circuit_numbers
from gdfe_rl.errors import InputError, quote

COSTS = ("shots", "settings", "configurations", "circuits")


class Layout(NamedTuple):
    """What counting needs to know of some tables of settings."""

    bits: Array  # one for each eigenstate
    each_setting: Array  # ones, because a dot product starts up faster than a sum
    each_configuration: Array
    merging: tuple[Array, Array] | None  # an order that joins rows with the same circuits, and where each set starts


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
        wanted = _check_shots(shots, (*self.shape, len(settings), 2**num_qubits))
        wanted = wanted if self.shape else wanted[None]
        counts = self._device.sample(self._angles, settings, wanted, self._rng)
        self._ran[settings] = self._ran[settings] + wanted if settings in self._ran else wanted
        return counts if self.shape else counts[0]


def read_meter(device: MeteredDevice) -> Array:
    """What has been run for each gate: shape (4, gates), in the order of `COSTS`."""
    gates, tables = len(device._angles), tuple(device._ran)
    if not tables:
        return np.zeros((len(COSTS), gates), dtype=np.int64)
    shots = device._ran[tables[0]] if len(tables) == 1 else np.concatenate(list(device._ran.values()), axis=1)
    bits, each_setting, each_configuration, merging = _layout(tables)
    # A bit per eigenstate that got a shot makes a setting's configurations one integer.
    ran = np.sign(shots)
    used = ran.dot(bits)
    circuits = configurations = ran.reshape(gates, -1).dot(each_configuration)
    if merging:
        order, starts = merging
        circuits = np.bitwise_count(np.bitwise_or.reduceat(used[:, order], starts, axis=1)).sum(axis=1, dtype=np.int64)
    total, settings = shots.reshape(gates, -1).dot(each_configuration), np.sign(used).dot(each_setting)
    return np.array([total, settings, configurations, circuits])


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
    if wanted.item(wanted.argmin()) < 0 or wanted.item(wanted.argmax()) > 10 * limits.SHOTS:
        raise InputError(f"run() needs 0 to {limits.SHOTS:,} shots, got {wanted.min():,} to {wanted.max():,}")
    return wanted


@lru_cache(maxsize=16)
def _layout(tables: tuple[Settings, ...]) -> Layout:
    numbers, dimension = circuit_numbers(tables), 2 ** tables[0].num_qubits
    order = np.argsort(numbers)
    starts = np.unique(numbers[order], return_index=True)[1]
    ones, merging = np.ones(len(numbers), dtype=np.int64), (order, starts) if len(starts) < len(order) else None
    return Layout(1 << np.arange(dimension), ones, ones.repeat(dimension), merging)
