"""Exact probabilities from transfer matrices, and multinomial counts drawn from them."""

from weakref import WeakKeyDictionary

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.error_model import ErrorModel, Truth
from gdfe_rl.devices.settings import Settings
from gdfe_rl.devices.simulator.fiducials import Fiducials
from gdfe_rl.devices.simulator.probabilities import Sequences, SingleUseTable
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.channels import Channels


class NumpyDevice(Device):
    """The fast simulator."""

    truth: Truth

    def __init__(self, gate: Gate, depth: int, model: ErrorModel) -> None:
        super().__init__(gate.num_qubits, depth, Truth(gate, model, depth))
        # Small enough for a batch's arrays to stay in the processor's cache, or with many levels, in memory.
        self.batch = max(1, min(2**15 // 16**gate.num_qubits, 2**21 // gate.space.size**4))
        # Freeing one large block teaches glibc to keep memory. Otherwise it hands a batch's arrays back to the
        # system after every step, and the page faults cost as much as the arithmetic.
        np.empty(2**21)
        self._fiducials = Fiducials(model, gate.space)
        self._tables: WeakKeyDictionary[Settings, SingleUseTable | Sequences] = WeakKeyDictionary()
        self._latest: tuple[Array, Channels] | None = None

    def __reduce__(self) -> tuple[type, tuple[Gate, int, ErrorModel]]:
        return NumpyDevice, (self.truth.gate, self.depth, self.truth.model)  # a copy starts with empty caches

    def sample(self, values: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        probabilities = self.probabilities(values, settings, shots)
        if 4 * np.count_nonzero(shots) > shots.size:
            return _draw(shots, probabilities, rng)
        # Of a pool of sequences only a few run, and drawing no shots for all the others would take most of the time.
        counts, ran = np.zeros(probabilities.shape, dtype=np.int64), np.nonzero(shots)
        counts[ran] = _draw(shots[ran], probabilities[ran], rng)
        return counts

    def probabilities(self, values: Array, settings: Settings, shots: Array | None = None) -> Array:
        """[gate, setting, eigenstate, outcome], for at least the configurations that have shots; by default for all."""
        if (table := self._tables.get(settings)) is None:
            kind = SingleUseTable if settings.between is None else Sequences
            table = self._tables[settings] = kind(self._fiducials, settings)
        shots = np.ones((len(values), len(settings), 2**self.num_qubits)) if shots is None else shots
        return np.abs(table.probabilities(self._channels(values), shots))  # rounding leaves some a hair below 0

    def _channels(self, values: Array) -> Channels:
        """An estimator may run several tables on one batch, whose gates are then simulated only once."""
        latest = self._latest
        if latest is None or latest[0] is not values:
            latest = self._latest = values, self.truth.channels(values)
        return latest[1]


def _draw(shots: Array, probabilities: Array, rng: np.random.Generator) -> Array:
    try:
        return rng.multinomial(shots, probabilities)
    except ValueError:  # rounding left a sum a hair above 1, which NumPy finds before it draws anything
        return rng.multinomial(shots, probabilities / probabilities.sum(axis=-1, keepdims=True).clip(1))
