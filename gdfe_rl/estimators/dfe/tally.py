"""Runs the settings that DFE has drawn, and adds up what their shots are worth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.estimators.dfe.draw_rule import DrawRule
from gdfe_rl.estimators.dfe.plan import Partition
from gdfe_rl.quantum import paulis

# A plan with up to this many (setting, eigenstate, outcome) cells is worked out whole, once. Of a larger one, only the
# settings that were drawn are, and so many cells at a time.
_WHOLE_PLAN = 2**16
_BLOCK = 2**22


class Block(NamedTuple):
    """Some of a plan's settings, ready to run."""

    rows: Array | slice
    settings: Settings
    powers: Array  # a shot's value and its square: [target, setting and eigenstate and outcome, 2]


class Tally:
    def __init__(self, groups: Partition, mitigation: Array, rule: DrawRule) -> None:
        self._groups, self._rule, self._dimension = groups, rule, len(mitigation)
        self._labels, self._masks = paulis.labels(groups.num_qubits)[groups.bases()], groups.masks()
        self._input_signs = paulis.eigenvalues(groups.num_qubits)
        self._output_signs = self._input_signs @ mitigation
        small = len(groups) * self._dimension**2 <= _WHOLE_PLAN
        self._whole = self._block(slice(None), Settings(*self._labels), rule) if small else None

    def __call__(self, device: MeteredDevice, rng: np.random.Generator, drawn: list[Array], rule: DrawRule) -> Array:
        """The sums of shot values and their squares, [batch, gate, 2], for each batch of draws [gate, choice]."""
        gates = len(drawn[0])
        drawn, sums = [each.reshape(gates, len(self._groups), -1) for each in drawn], np.zeros((len(drawn), gates, 2))
        for block in self._blocks(drawn, rule):
            for batch, draws in enumerate(drawn):
                sums[batch] += self._run(device, rng, block, draws[:, block.rows], rule)
        return sums

    def _run(
        self, device: MeteredDevice, rng: np.random.Generator, block: Block, draws: Array, rule: DrawRule
    ) -> Array:
        if rule.draws_eigenstates:
            return (device.run(block.settings, draws).reshape(len(draws), 1, -1) @ block.powers)[:, 0]
        shots_per_draw, evenly = rule.shots_per_draw[:, block.rows], np.full(self._dimension, 1 / self._dimension)
        shots = draws[..., 0] * shots_per_draw
        counts = device.run(block.settings, rng.multinomial(shots, evenly)).reshape(*shots.shape, 1, -1)
        sums = (counts @ block.powers.reshape(len(block.powers), shots.shape[1], -1, 2))[:, :, 0]
        # The square of a draw's value also holds the products of two of its shots. Counts pool a setting's n shots,
        # but any two were in one draw with probability (s − 1) / (n − 1), which keeps the variance estimate unbiased.
        sums[..., 1] += (sums[..., 0] ** 2 - sums[..., 1]) * (shots_per_draw - 1) / np.maximum(shots - 1, 1)
        return sums.sum(axis=1)

    def _blocks(self, drawn: list[Array], rule: DrawRule) -> Iterator[Block]:
        if self._whole:
            yield self._whole if rule is self._rule else self._block(*self._whole[:2], rule)
            return
        needed = np.flatnonzero(np.any(drawn, axis=(0, 1, 3)))
        size = max(1, _BLOCK // (len(drawn[0]) * self._dimension**2))
        for start in range(0, len(needed), size):
            rows = needed[start : start + size]
            yield self._block(rows, Settings(*self._labels[:, rows]), rule)

    def _block(self, rows: Array | slice, settings: Settings, rule: DrawRule) -> Block:
        """value[eigenstate, outcome] = Σ coefficient · λ(eigenstate) · μ(outcome), summed over a setting's pairs."""
        place = np.full(len(self._groups), -1)
        place[rows] = np.arange(len(settings))
        pairs = np.flatnonzero(place[self._groups.setting] >= 0)
        table = np.zeros((len(rule.coefficients), len(settings), self._dimension, self._dimension))
        inputs, outputs = self._masks[:, pairs]
        table[:, place[self._groups.setting[pairs]], inputs, outputs] = rule.coefficients[:, pairs]
        table[:, :, 0, 0] = -rule.shifts[:, rows]
        shot_values = self._input_signs @ (table.reshape(-1, self._dimension) @ self._output_signs).reshape(table.shape)
        shot_values = shot_values.reshape(len(shot_values), -1)
        return Block(rows, settings, np.stack([shot_values, shot_values**2], axis=1).mT)
