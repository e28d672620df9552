"""Exact probabilities from transfer matrices, and multinomial counts drawn from them."""

from weakref import WeakKeyDictionary

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call, Request
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.error_model import ErrorModel, Truth
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.settings import Settings
from gdfe_rl.devices.simulator.fiducials import Fiducials
from gdfe_rl.devices.simulator.probabilities import Table
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.channels import Channels


class NumpyDevice(Device):
    """The fast simulator."""

    truth: Truth

    def __init__(self, gate: Gate, model: ErrorModel) -> None:
        super().__init__(gate.num_qubits, Truth(gate, model))
        # Small enough for a batch's arrays to stay in the processor's cache, or with many levels, in memory.
        self.batch = max(1, min(2**15 // 16**gate.num_qubits, 2**21 // gate.space.size**4))
        # Freeing one large block teaches glibc to keep memory. Otherwise it hands a batch's arrays back to the
        # system after every step, and the page faults make a step about a sixth slower.
        np.empty(2**21)
        self._fiducials = Fiducials(model, gate.space)
        self._tables: WeakKeyDictionary[Settings, Table] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[Gate, ErrorModel]]:
        return NumpyDevice, (self.truth.gate, self.truth.model)  # a copy starts with empty caches

    def run(self, call: Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        with meter.paying(call.cost):
            return self.sample(call.gates.values, call.requests, rng)

    def sample(self, values: Array, requests: list[Request], rng: np.random.Generator) -> list[Array]:
        """Each request's counts [gate, setting, eigenstate, outcome], at each gate's values."""
        channels = self.truth.channels(values)
        return [_counts(request.shots, self._probabilities(channels, request), rng) for request in requests]

    def probabilities(self, values: Array, settings: Settings, depth: int = 1) -> Array:
        """[gate, setting, eigenstate, outcome]."""
        shots = np.ones((len(values), len(settings), 2**self.num_qubits))
        return self._probabilities(self.truth.channels(values), Request(settings, shots, depth))

    def _probabilities(self, channels: Channels, request: Request) -> Array:
        if (table := self._tables.get(request.settings)) is None:
            table = self._tables[request.settings] = Table(self._fiducials, request.settings)
        probabilities = table.probabilities(channels, request.shots, request.depth)
        return np.abs(probabilities, out=probabilities)  # rounding leaves some just below 0


def _counts(shots: Array, probabilities: Array, rng: np.random.Generator) -> Array:
    if 4 * np.count_nonzero(shots) > shots.size:
        return _draw(shots, probabilities, rng)
    # Of a pool of sequences only a few run, and drawing no shots for all the others would take most of the time.
    counts, ran = np.zeros(probabilities.shape, dtype=np.int64), np.nonzero(shots)
    counts[ran] = _draw(shots[ran], probabilities[ran], rng)
    return counts


def _draw(shots: Array, probabilities: Array, rng: np.random.Generator) -> Array:
    try:
        return rng.multinomial(shots, probabilities)
    except ValueError:  # rounding left a sum just above 1, which NumPy finds before it draws anything
        return rng.multinomial(shots, probabilities / probabilities.sum(axis=-1, keepdims=True).clip(1))
