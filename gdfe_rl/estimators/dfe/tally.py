"""Runs the settings that DFE has drawn, and adds up the scores of their shots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.estimators.dfe.plan import Partition
from gdfe_rl.estimators.dfe.weights import Weights
from gdfe_rl.quantum import paulis

# A plan with up to this many (setting, eigenstate, outcome) cells is scored whole, once. Of a larger one, only the
# settings that were drawn are, and so many cells at a time.
_WHOLE_PLAN = 2**16
_BLOCK = 2**22


class Block(NamedTuple):
    """Some of a plan's settings, ready to run."""

    rows: Array | slice
    settings: Settings
    powers: Array  # a shot's score and its square: [target, setting and eigenstate and outcome, 2]


class Tally:
    def __init__(self, plan: Partition, mitigation: Array, weights: Weights) -> None:
        self._plan, self._weights, self._dimension = plan, weights, len(mitigation)
        self._labels, self._masks = paulis.labels(plan.num_qubits)[plan.bases()], plan.masks()
        self._input_signs = paulis.eigenvalues(plan.num_qubits)
        self._output_signs = self._input_signs @ mitigation
        small = len(plan) * self._dimension**2 <= _WHOLE_PLAN
        self._whole = self._block(slice(None), Settings(*self._labels), weights) if small else None

    def __call__(self, device: MeteredDevice, rng: np.random.Generator, drawn: list[Array], weights: Weights) -> Array:
        """The sums of scores and of their squares, [batch, gate, 2], for each batch of draws [gate, choice]."""
        gates = len(drawn[0])
        drawn, sums = [each.reshape(gates, len(self._plan), -1) for each in drawn], np.zeros((len(drawn), gates, 2))
        for block in self._blocks(drawn, weights):
            for batch, draws in enumerate(drawn):
                sums[batch] += self._run(device, rng, block, draws[:, block.rows], weights)
        return sums

    def _run(
        self, device: MeteredDevice, rng: np.random.Generator, block: Block, draws: Array, weights: Weights
    ) -> Array:
        if weights.draws_eigenstates:
            return (device.run(block.settings, draws).reshape(len(draws), 1, -1) @ block.powers)[:, 0]
        repeats, evenly = weights.repeats[:, block.rows], np.full(self._dimension, 1 / self._dimension)
        shots = draws[..., 0] * repeats
        counts = device.run(block.settings, rng.multinomial(shots, evenly)).reshape(*shots.shape, 1, -1)
        sums = (counts @ block.powers.reshape(len(block.powers), shots.shape[1], -1, 2))[:, :, 0]
        # The square of a draw's score also holds the products of two of its shots. Counts pool a setting's n shots,
        # but any two were in one draw with probability (s − 1) / (n − 1), which keeps the variance estimate unbiased.
        sums[..., 1] += (sums[..., 0] ** 2 - sums[..., 1]) * (repeats - 1) / np.maximum(shots - 1, 1)
        return sums.sum(axis=1)

    def _blocks(self, drawn: list[Array], weights: Weights) -> Iterator[Block]:
        if self._whole:
            yield self._whole if weights is self._weights else self._block(*self._whole[:2], weights)
            return
        needed = np.flatnonzero(np.any(drawn, axis=(0, 1, 3)))
        size = max(1, _BLOCK // (len(drawn[0]) * self._dimension**2))
        for start in range(0, len(needed), size):
            rows = needed[start : start + size]
            yield self._block(rows, Settings(*self._labels[:, rows]), weights)

    def _block(self, rows: Array | slice, settings: Settings, weights: Weights) -> Block:
        """score[eigenstate, outcome] = Σ coefficient · λ(eigenstate) · μ(outcome), summed over a setting's pairs."""
        place = np.full(len(self._plan), -1)
        place[rows] = np.arange(len(settings))
        pairs = np.flatnonzero(place[self._plan.setting] >= 0)
        table = np.zeros((len(weights.coefficients), len(settings), self._dimension, self._dimension))
        inputs, outputs = self._masks[:, pairs]
        table[:, place[self._plan.setting[pairs]], inputs, outputs] = weights.coefficients[:, pairs]
        table[:, :, 0, 0] = -weights.shifts[:, rows]
        scores = self._input_signs @ (table.reshape(-1, self._dimension) @ self._output_signs).reshape(table.shape)
        scores = scores.reshape(len(scores), -1)
        return Block(rows, settings, np.stack([scores, scores**2], axis=1).mT)
