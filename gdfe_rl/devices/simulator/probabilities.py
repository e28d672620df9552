"""A table of settings, compiled so that a batch of channels quickly gives P(outcome) = effect · channel · state."""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.settings import Settings
from gdfe_rl.devices.simulator.fiducials import Fiducials
from gdfe_rl.quantum import one_qubit_gates
from gdfe_rl.quantum.channels import Channels
from gdfe_rl.quantum.space import PAULIS

# The most outcomes, over all measurement bases, whose probabilities are found in one matrix product.
_OUTCOMES = 80


class Table:
    """Any settings. Rows with the same `phases` and `repeats` see the same channel, and are worked out together."""

    def __init__(self, fiducials: Fiducials, settings: Settings) -> None:
        kind = SingleUseTable if settings.between is None else SequenceTable
        phases = np.zeros((len(settings), settings.num_qubits)) if settings.phases is None else settings.phases
        groups: dict[tuple[tuple[float, ...], int], list[int]] = {}
        for row, key in enumerate(zip(map(tuple, phases.tolist()), settings.repeats.tolist(), strict=True)):
            groups.setdefault(key, []).append(row)
        self._groups = [(*key, rows, kind(fiducials, _some_rows(settings, rows))) for key, rows in groups.items()]

    def probabilities(self, channels: Channels, shots: Array, depth: int) -> Array:
        """[gate, setting, eigenstate, outcome], for at least the configurations that have shots."""
        cycles = {phases: channels.turned(phases) for phases in {group[0] for group in self._groups}}
        if len(self._groups) == 1:
            phases, repeats, _, table = self._groups[0]
            return table.probabilities(cycles[phases].power(repeats * depth), shots)
        result = np.empty((*shots.shape, shots.shape[-1]))
        for phases, repeats, rows, table in self._groups:
            result[:, rows] = table.probabilities(cycles[phases].power(repeats * depth), shots[:, rows])
        return result


def _some_rows(settings: Settings, rows: list[int]) -> Settings:
    part = copy.copy(settings)
    vars(part).update({key: value[rows] for key, value in vars(settings).items() if isinstance(value, np.ndarray)})
    return part


class RowBlock(NamedTuple):
    """Some rows of a table. Their probabilities are entries of effects · channel · states."""

    rows: Array | slice
    effects: Array  # [measurement and outcome, seen operator]
    states: Array | slice  # which of the table's it needs
    entries: Array  # for each row, eigenstate and outcome, the place in that product


class SingleUseTable:
    """Settings that use the gate once. Each distinct preparation and measurement is worked out once."""

    def __init__(self, fiducials: Fiducials, settings: Settings) -> None:
        states, preparation = fiducials.states(settings)
        self._states, self._seen = states.reshape(-1, states.shape[-1]).T, fiducials.space.measured_width
        self._blocks = list(_row_blocks(*fiducials.effects(settings), preparation))

    def probabilities(self, channels: Channels, shots: Array) -> Array:
        """[gate, setting, eigenstate, outcome]."""
        transfers, result = channels.transfer(self._seen, PAULIS), np.empty(shots.shape + shots.shape[-1:])
        for rows, effects, states, entries in self._blocks:
            product = (effects @ transfers).reshape(-1, len(self._states)) @ self._states[:, states]
            result[:, rows] = product.reshape(len(result), -1).take(entries, axis=1)
        return result


class SequenceTable:
    """Settings with layers between uses of the gate. Only states that get a shot are followed, on all levels."""

    def __init__(self, fiducials: Fiducials, settings: Settings) -> None:
        assert settings.between is not None
        states, preparation = fiducials.states(settings)
        effects, measurement = fiducials.effects(settings)
        self._states, self._effects = states[preparation], effects[measurement]
        local, rotations = one_qubit_gates.split(settings.between)
        transfers = fiducials.one_qubit_transfers(rotations.reshape(-1, *rotations.shape[2:]))
        self._local = transfers.reshape(*local.shape, *transfers.shape[1:])  # [row, layer, qubit, output, input]
        self._local[~local] = np.eye(fiducials.space.full_width)
        self._entangler_of = np.full(local.shape, -1)
        if not local.all():
            distinct, self._entangler_of[~local] = np.unique(settings.between[~local], axis=0, return_inverse=True)
            self._entanglers = fiducials.layers(distinct, fiducials.space.full_width)

    def probabilities(self, channels: Channels, shots: Array) -> Array:
        """[gate, setting, eigenstate, outcome]. A configuration without shots may be left at 0."""
        space, flat = channels.space, shots.reshape(len(shots), -1)
        # Every gate follows equally many configurations, so that one matrix product serves the batch.
        followed = np.argsort(flat == 0, axis=1, kind="stable")[:, : max(1, np.count_nonzero(flat, axis=1).max())]
        rows, eigenstates = np.divmod(followed, shots.shape[-1])
        states = self._states[rows, eigenstates] @ channels.whole[..., space.indices(PAULIS)].mT
        for layer in range(self._local.shape[1]):
            states = self._apply(layer, rows, states) @ channels.whole.mT
        result = np.zeros((*shots.shape, shots.shape[-1]))
        outcomes = self._effects[rows] @ states[..., space.indices(space.measured_width), None]
        result[np.arange(len(shots))[:, None], rows, eigenstates] = outcomes[..., 0]
        return result

    def _apply(self, layer: int, rows: Array, states: Array) -> Array:
        for transfers in np.moveaxis(self._local[:, layer], 1, 0):
            # This acts on the last qubit and moves its axis to the front, so a full round restores their order.
            states = (transfers[rows] @ states.reshape(*rows.shape, -1, transfers.shape[-1]).mT).reshape(states.shape)
        entanglers = self._entangler_of[rows, layer]
        for number in np.unique(entanglers[entanglers >= 0]):
            states[entanglers == number] @= self._entanglers[number].T
        return states


def _row_blocks(effects: Array, measurement: Array, preparation: Array) -> Iterator[RowBlock]:
    """Split a table by measurement basis. On two qubits one block holds it all; on five, that is too large."""
    dimension = effects.shape[1]
    step, bits = max(1, _OUTCOMES // dimension), np.arange(dimension)
    for start in range(0, len(effects), step):
        rows = np.flatnonzero(measurement // step == start // step)
        preparations, place = np.unique(preparation[rows], return_inverse=True)
        outcomes = (measurement[rows, None, None] - start) * dimension + bits
        entries = (outcomes * len(preparations) + place[:, None, None]) * dimension + bits[:, None]
        chosen = effects[start : start + step].reshape(-1, effects.shape[-1])
        if len(effects) <= step:
            yield RowBlock(slice(None), chosen, slice(None), entries)
        else:
            yield RowBlock(rows, chosen, (preparations[:, None] * dimension + bits).ravel(), entries)
