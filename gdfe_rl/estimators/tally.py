"""Runs the settings that DFE has drawn, and adds up the scores of their shots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.estimators.plan import Partition
from gdfe_rl.estimators.weights import Weights
from gdfe_rl.quantum import paulis

# A plan with up to this many (setting, eigenstate, outcome) cells is scored whole, once. Of a larger one, only the
# settings that were drawn are, and so many cells at a time.
_WHOLE_PLAN = 2**16
_BLOCK = 2**22


class Block(NamedTuple):
    """Some of a plan's settings, ready to run."""

    rows: Array
    settings: Settings
    scores: Array  # of one shot: [target, setting, eigenstate and outcome]


class Tally:
    def __init__(self, plan: Partition, mitigation: Array, weights: Weights) -> None:
        self._plan, self._weights, self._dimension = plan, weights, len(mitigation)
        self._labels, self._masks = paulis.labels(plan.num_qubits)[plan.bases()], plan.masks()
        self._input_signs = paulis.eigenvalues(plan.num_qubits)
        self._output_signs = self._input_signs @ mitigation
        small = len(plan) * self._dimension**2 <= _WHOLE_PLAN
        self._whole = self._block(np.arange(len(plan)), Settings(*self._labels), weights) if small else None

    def __call__(
        self, device: MeteredDevice, rng: np.random.Generator, drawn: Array, weights: Weights
    ) -> tuple[Array, Array]:
        """The sums of the draws' scores and of their squares, [batch of draws, gate], for draws [the same, choice]."""
        drawn = drawn.reshape(*drawn.shape[:2], len(self._plan), -1)
        sums, squares = np.zeros((2, *drawn.shape[:2]))
        for rows, settings, scores in self._blocks(drawn, weights):
            repeats = weights.repeats[:, rows]
            for batch, shots in enumerate(drawn.take(rows, axis=2)):
                if not weights.draws_eigenstates:
                    shots = rng.multinomial(shots[..., 0] * repeats, np.full(self._dimension, 1 / self._dimension))
                scored = device.run(settings, shots).reshape(*shots.shape[:2], -1) * scores
                sums[batch] += scored.sum(axis=(1, 2))
                squares[batch] += np.einsum("gsc,gsc->g", scored, scores)
                if not weights.draws_eigenstates:
                    squares[batch] += _cross_terms(scored, scores, shots.sum(axis=2), repeats)
        return sums, squares

    def _blocks(self, drawn: Array, weights: Weights) -> Iterator[Block]:
        if self._whole:
            yield self._whole if weights is self._weights else self._block(*self._whole[:2], weights)
            return
        needed = np.flatnonzero(drawn.any(axis=(0, 1, 3)))
        size = max(1, _BLOCK // (drawn.shape[1] * self._dimension**2))
        for start in range(0, len(needed), size):
            rows = needed[start : start + size]
            yield self._block(rows, Settings(*self._labels[:, rows]), weights)

    def _block(self, rows: Array, settings: Settings, weights: Weights) -> Block:
        """score[eigenstate, outcome] = Σ coefficient · λ(eigenstate) · μ(outcome), summed over a setting's pairs."""
        place = np.full(len(self._plan), -1)
        place[rows] = np.arange(len(rows))
        pairs = np.flatnonzero(place[self._plan.setting] >= 0)
        table = np.zeros((len(weights.coefficients), len(rows), self._dimension, self._dimension))
        table[:, place[self._plan.setting[pairs]], *self._masks[:, pairs]] = weights.coefficients[:, pairs]
        table[:, :, 0, 0] = -weights.shifts[:, rows]
        scores = self._input_signs @ (table.reshape(-1, self._dimension) @ self._output_signs).reshape(table.shape)
        return Block(rows, settings, scores.reshape(*scores.shape[:2], -1))


def _cross_terms(scored: Array, scores: Array, shots: Array, repeats: Array) -> Array:
    """What products of two shots of one draw add to the sum of squared scores.

    Counts pool a setting's n shots, so which of them made a draw is lost. Any two were together with probability
    (s − 1) / (n − 1), and that expectation keeps the variance estimate unbiased.
    """
    products = scored.sum(axis=2) ** 2 - np.sum(scored * scores, axis=2)
    return np.sum(products * (repeats - 1) / np.maximum(shots - 1, 1), axis=1)
