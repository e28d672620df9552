"""Exact probabilities from transfer matrices, and multinomial counts drawn from them."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.settings import AZIMUTH, POLAR, Settings
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import multiply, transfer_matrix
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.readout import Readout
from gdfe_rl.quantum.simulation import Gate, Simulation

# The most outcomes, over all measurement bases, whose probabilities are found in one matrix product.
_OUTCOMES = 80


class Piece(NamedTuple):
    """Some rows of a table of settings. Their probabilities are entries of effects · χ · states."""

    effects: Array  # [measurement and outcome, Pauli]
    states: Array | None  # which of the table's states it needs, unless it needs all
    entries: Array  # for each row, eigenstate and outcome, the place in that product


class Fiducials(NamedTuple):
    """A table of settings as vectors of Pauli coefficients, each distinct preparation and measurement once."""

    states: Array  # [Pauli, preparation and eigenstate]
    pieces: list[Piece]
    places: Array  # of each row, once the pieces are joined


class NumpyDevice(Device):
    """The fast simulator."""

    noise: DeviceNoise

    def __init__(self, gate: Gate, depth: int, noise: DeviceNoise, readout_error: Readout) -> None:
        super().__init__(gate, depth, noise, readout_error)
        # Small enough for a batch's arrays to stay in the processor's cache.
        self.batch = max(1, 2**15 // 16**self.num_qubits)
        # Freeing one large block teaches glibc to keep memory. Otherwise it hands a batch's arrays back to the
        # system after every step, and the page faults cost as much as the arithmetic.
        np.empty(2**21)
        self._fiducials: WeakKeyDictionary[Settings, Fiducials] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_fiducials": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state, _fiducials=WeakKeyDictionary())

    def sample(self, angles: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        probabilities = self.probabilities(angles, settings)
        try:
            return rng.multinomial(shots, probabilities)
        except ValueError:  # rounding left a sum a hair above 1, which NumPy finds before it draws anything
            return rng.multinomial(shots, probabilities / probabilities.sum(axis=-1, keepdims=True))

    def probabilities(self, angles: Array, settings: Settings) -> Array:
        """P(outcome) = effect · χ · state, indexed [gate, setting, eigenstate, outcome]."""
        fiducials = self._fiducials.get(settings) or self._fiducials.setdefault(settings, self._compile(settings))
        transfers, dimension = self.noisy_gate(angles).squeeze(), 2**self.num_qubits
        parts = []
        for effects, needed, entries in fiducials.pieces:
            states = fiducials.states if needed is None else fiducials.states[:, needed]
            product = multiply(effects, transfers).reshape(-1, dimension**2).dot(states)
            parts.append(product.reshape(len(angles), -1).take(entries, axis=1))
        result = parts[0] if len(parts) == 1 else np.hstack(parts)[:, fiducials.places]
        return np.abs(result, result)  # rounding leaves some a hair below 0

    def _compile(self, settings: Settings) -> Fiducials:
        local_states, local_effects = self._local_fiducials
        states, preparation = self._products([local_states] * self.num_qubits, settings.inputs)
        assert self.readouts is not None
        effects, measurement = self._products([readout @ local_effects for readout in self.readouts], settings.outputs)
        if settings.before is not None:
            states = np.array(
                [states[row] @ self._boundary(gate).T for row, gate in zip(preparation, settings.before, strict=True)]
            )
            preparation = np.arange(len(settings))
        if settings.after is not None:
            effects = np.array(
                [effects[row] @ self._boundary(gate) for row, gate in zip(measurement, settings.after, strict=True)]
            )
            measurement = np.arange(len(settings))
        rows, pieces = zip(*_pieces(effects, measurement, preparation), strict=True)
        return Fiducials(states.reshape(-1, states.shape[-1]).T, list(pieces), np.argsort(np.concatenate(rows)))

    def _products(self, local: list[Array], bases: Array) -> tuple[Array, Array]:
        """Tensor products of per-qubit vectors [letter, bit, Pauli] for the distinct bases, and each row's place."""
        distinct, place = np.unique(bases, return_inverse=True)
        letters = paulis.digits(distinct, self.num_qubits)
        products = [paulis.tensor([table[letter] for table, letter in zip(local, row, strict=True)]) for row in letters]
        return np.array(products), place

    @cached_property
    def _local_fiducials(self) -> tuple[Array, Array]:
        """One qubit's noisy states and effects, each indexed [letter, bit, Pauli]."""
        ry, rz = Step("ry", (0,), 1.0, slot=0), Step("rz", (0,), 1.0, slot=1)
        poles = np.array([[1, 0, 0, 1], [1, 0, 0, -1]])
        prepare = Simulation(Program(1, (ry, rz)), self.noise)(np.column_stack([POLAR.ravel(), AZIMUTH.repeat(2)]))
        measure = Simulation(Program(1, (rz, ry)), self.noise)(-np.column_stack([POLAR[:, 0], AZIMUTH]))
        return (prepare @ poles[0]).reshape(4, 2, 4), poles / 2 @ measure

    def _boundary(self, unitary: Array) -> Array:
        """The transfer matrix of an entangling fiducial. Only under noise does it matter how it is compiled."""
        if self.noise.replace(readout=0) == DeviceNoise():
            return transfer_matrix(unitary)
        from gdfe_rl.gates.translation import synthesise

        return Simulation(synthesise(unitary), self.noise)(np.empty((1, 0)))[0]


def _pieces(effects: Array, measurement: Array, preparation: Array) -> Iterator[tuple[Array, Piece]]:
    """Split a table by measurement basis. On two qubits one piece holds it all; on five, that would be too large."""
    dimension = effects.shape[1]
    step, bits = max(1, _OUTCOMES // dimension), np.arange(dimension)
    for start in range(0, len(effects), step):
        rows = np.flatnonzero(measurement // step == start // step)
        preparations, place = np.unique(preparation[rows], return_inverse=True)
        outcomes = (measurement[rows, None, None] - start) * dimension + bits
        entries = (outcomes * len(preparations) + place[:, None, None]) * dimension + bits[:, None]
        chosen = effects[start : start + step].reshape(-1, dimension**2)
        needed = (preparations[:, None] * dimension + bits).ravel() if len(effects) > step else None
        yield rows, Piece(chosen, needed, entries)
