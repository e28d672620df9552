"""Direct fidelity estimation by importance sampling, with and without joint grouping."""

import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.plan import CUTOFF, Cutoff, Grouping, partition, truncate
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_average, transfer_matrix

# A plan with up to this many (setting, eigenstate, outcome) cells is scored whole, once. Of a larger one, only the
# settings that were drawn are, and so many cells at a time.
_WHOLE_PLAN = 2**16
_BLOCK = 2**22


class StandardDFE(Schema):
    """Standard DFE: every draw is one Pauli pair.

    Attributes:
        cutoff: Pairs with a smaller |χ| are dropped, and the rest rescaled.
        median_of_means: With K above 1, the median of the means of K batches of draws, which is biased.
    """

    cutoff: Cutoff = CUTOFF
    median_of_means: Annotated[int, between(1, 1_000)] = 1

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> "ImportanceSampler":
        return self.compile_family(target[None], budget, mitigation)

    def compile_family(self, targets: Array, budget: Budget, mitigation: Array) -> "ImportanceSampler":
        return ImportanceSampler(targets, budget, mitigation, None, self.cutoff, self.median_of_means)


class GroupedDFE(StandardDFE):
    """Grouped DFE: every draw is a group of Pauli pairs that one setting measures together.

    Attributes:
        grouping: "greedy", or "minimum" for the fewest settings (up to two qubits).
        cutoff: Pairs with a smaller |χ| are dropped, and the rest rescaled.
        median_of_means: With K above 1, the median of the means of K batches of draws, which is biased.
    """

    grouping: Grouping = "greedy"

    def compile_family(self, targets: Array, budget: Budget, mitigation: Array) -> "ImportanceSampler":
        return ImportanceSampler(targets, budget, mitigation, self.grouping, self.cutoff, self.median_of_means)


class Weights(NamedTuple):
    """What sampling needs to know of each target. Arrays lead with the target axis.

    A draw's score is what it adds to the average gate fidelity beyond what a draw of the identity pair adds:
    (X − W / d²) · d / ((d + 1) ℓ).
    """

    probabilities: Array  # ‖u‖² / W for each setting, and last 1 / W for the identity pair; W is the kept weight
    repeats: Array  # s, each setting's shots per draw
    shots: Array  # the expected shots of an estimate
    coefficients: Array  # for each pair, what one shot adds to its draw's score, up to the sign
    shifts: Array  # for each setting, the identity pair's part, which each shot takes off that score
    baseline: Array  # the estimate if every draw were of the identity pair


class Block(NamedTuple):
    """Some settings, ready to run."""

    rows: Array | slice
    settings: Settings
    # A shot's score and its square, for each (setting, eigenstate, outcome): [cell, 2], or [target, cell, 2].
    powers: Array


class ImportanceSampler:
    """Draws settings by their weight in the target, and averages X = (W / d²) · u·B / ‖u‖² over the draws.

    B holds the products of input and output eigenvalues of the setting's pairs, averaged over the draw's shots.
    """

    def __init__(
        self, targets: Array, budget: Budget, mitigation: Array, grouping: str | None, cutoff: float, batches: int
    ) -> None:
        if batches > budget.draws:
            raise InputError(f"median_of_means={batches} needs as many draws, and there are {budget.draws}")
        self._budget, self._cutoff = budget, cutoff
        self._batches = [(budget.draws + batch) // batches for batch in range(batches)]
        self._dimension = dimension = targets.shape[-1]
        self._uniform = np.full(dimension, 1 / dimension)

        # A family is grouped once, by the root mean square of its coefficients.
        transfers = transfer_matrix(targets)
        self._plan = plan = partition(np.sqrt(np.mean(transfers**2, axis=0)), grouping, cutoff)
        # With one shot per draw, the eigenstate is drawn along with the setting, unless that table gets too long.
        self._single_shots = budget.shots_per_draw == 1 and len(plan) * dimension <= _WHOLE_PLAN
        self._labels = paulis.labels(plan.num_qubits)[plan.bases()]
        supports = paulis.supports(plan.num_qubits)
        self._output_masks, self._input_masks = supports[np.array(np.divmod(plan.pairs, dimension**2))]
        self._input_signs = paulis.eigenvalues(plan.num_qubits)
        self._output_signs = self._input_signs @ mitigation

        weights = self._weigh(transfers)
        self.expected_shots = float(weights.shots.mean())
        if self.expected_shots > limits.SHOTS:
            raise InputError(
                f"one estimate would take {self.expected_shots:.3g} shots, and the limit is {limits.SHOTS:,}; "
                "raise epsilon or delta, or lower shots_per_draw"
            )
        self._weights = weights
        small = len(plan) * dimension**2 <= _WHOLE_PLAN
        self._whole = self._block(slice(None), Settings(*self._labels), weights) if small else None

    def __call__(
        self, device: MeteredDevice, rng: np.random.Generator, targets: Array | None = None
    ) -> tuple[Array, Array]:
        weights = self._weights if targets is None else self._weigh(transfer_matrix(targets))
        # The identity pair comes last, and scores nothing.
        draws = [rng.multinomial(size, weights.probabilities, *device.shape)[:, :-1] for size in self._batches]
        sums: list[Any] = [None] * len(draws)
        for block in self._blocks(draws, weights):
            for batch, drawn in enumerate(draws):
                part = self._run(device, rng, block, drawn, weights)
                sums[batch] = part if sums[batch] is None else sums[batch] + part
        return self._aggregate(sums, weights)

    def _run(
        self, device: MeteredDevice, rng: np.random.Generator, block: Block, drawn: Array, weights: Weights
    ) -> Array:
        """For each gate, the sum of its draws' scores in this block, and the sum of their squares."""
        gates = len(drawn)
        if self._single_shots:
            shots = drawn.reshape(gates, -1, self._dimension)[:, block.rows]
        else:
            shots = rng.multinomial(drawn[:, block.rows] * weights.repeats[:, block.rows], self._uniform)
        counts = device.run(block.settings, shots).reshape(gates, -1).astype(float)
        sums = counts.dot(block.powers) if block.powers.ndim == 2 else (counts[:, None] @ block.powers)[:, 0]
        if not self._single_shots:
            sums[:, 1] += _cross_terms(counts, block.powers, shots.sum(axis=2), weights.repeats[:, block.rows])
        return sums

    def _aggregate(self, sums: list[Array], weights: Weights) -> tuple[Array, Array]:
        draws, pooled = float(self._budget.draws), sum(sums[1:], sums[0])
        mean, square = pooled[:, 0], pooled[:, 1]
        # A single draw shows no spread, so the bound E[X²] ≤ 1 stands in.
        variance = np.abs(square * draws - mean * mean) / (draws - 1) if draws > 1 else np.ones_like(mean)
        if len(sums) > 1:
            mean = np.median([total[:, 0] * draws / size for total, size in zip(sums, self._batches, strict=True)], 0)
            variance *= math.pi / 2  # a median of normal variables is that much less efficient than their mean
        return mean + weights.baseline, np.sqrt(variance)

    def _weigh(self, transfers: Array) -> Weights:
        plan, budget = self._plan, self._budget
        coefficients = truncate(transfers.reshape(len(transfers), -1)[:, plan.pairs], self._cutoff)
        weight = plan.sum(coefficients**2)
        kept = 1 + weight.sum(axis=1, keepdims=True)
        split = self._dimension if self._single_shots else 1
        probabilities = np.hstack([weight.repeat(split, axis=1) / split, np.ones_like(kept)]) / kept
        needs = weight / kept
        weight[weight == 0] = 1  # a setting that this member of the family lacks is never drawn
        if budget.shots_per_draw == "theorem":
            # s = ⌈2 (Σ |u| a)² ln(2/δ) / (ℓ ε² ‖u‖⁴)⌉, where a is how far mitigation can amplify a pair's ±1.
            amplification = np.abs(self._output_signs).max(axis=1)[self._output_masks]
            spread = (plan.sum(np.abs(coefficients) * amplification) / weight) ** 2
            needed = np.ceil(2 * spread * math.log(2 / budget.delta) / (budget.draws * budget.epsilon**2))
            repeats = needed.clip(1, limits.SHOTS).astype(np.int64)
        else:
            repeats = np.full(weight.shape, budget.shots_per_draw)
        identity = kept / (self._dimension * (self._dimension + 1) * budget.draws)
        coefficients *= (identity / (weight * repeats))[:, plan.setting]
        shots = budget.draws * np.sum(needs * repeats, axis=1)
        baseline = to_average(kept[:, 0] / self._dimension**2, self._dimension)
        # NumPy draws faster from one row of probabilities than from a table that has one row.
        return Weights(probabilities.squeeze(), repeats, shots, coefficients, identity / repeats, baseline)

    def _blocks(self, draws: list[Array], weights: Weights) -> Iterable[Block]:
        if not self._whole:
            return self._drawn_blocks(draws, weights)
        return [self._whole if weights is self._weights else self._block(slice(None), self._whole.settings, weights)]

    def _drawn_blocks(self, draws: list[Array], weights: Weights) -> Iterator[Block]:
        drawn = np.flatnonzero(sum(draws[1:], draws[0]).reshape(len(draws[0]), len(self._plan), -1).any((0, 2)))
        drawn = drawn if len(drawn) else np.zeros(1, dtype=int)  # with no shots, one setting costs nothing
        size = max(1, _BLOCK // (len(draws[0]) * self._dimension**2))
        for start in range(0, len(drawn), size):
            rows = drawn[start : start + size]
            yield self._block(rows, Settings(*self._labels[:, rows]), weights)

    def _block(self, rows: Array | slice, settings: Settings, weights: Weights) -> Block:
        """score[eigenstate, outcome] = Σ coefficient · λ(eigenstate) · μ(outcome), summed over a setting's pairs."""
        place = np.full(len(self._plan), -1)
        place[rows] = np.arange(len(settings))
        pairs = np.flatnonzero(place[self._plan.setting] >= 0)
        count, dimension = len(weights.coefficients), self._dimension
        table = np.zeros((count, len(settings), dimension, dimension))
        cells = place[self._plan.setting[pairs]], self._input_masks[pairs], self._output_masks[pairs]
        table[:, *cells] = weights.coefficients[:, pairs]
        table[:, :, 0, 0] = -weights.shifts[:, rows]
        scores = self._input_signs @ (table.reshape(-1, dimension) @ self._output_signs).reshape(table.shape)
        powers = np.empty((count, 2, scores[0].size))
        powers[:, 0] = scores.reshape(count, -1)
        np.square(powers[:, 0], out=powers[:, 1])
        return Block(rows, settings, powers.mT if count > 1 else powers[0].T)


def _cross_terms(counts: Array, powers: Array, shots: Array, repeats: Array) -> Array:
    """What products of two shots of one draw add to the sum of squared scores.

    Counts pool a setting's n shots, so which of them made a draw is lost. Any two were together with probability
    (s − 1) / (n − 1), and that expectation keeps the variance estimate unbiased.
    """
    settings = shots.shape[1]
    by_setting = counts.reshape(len(counts), settings, 1, -1) @ powers.reshape(*powers.shape[:-2], settings, -1, 2)
    products = by_setting[..., 0, 0] ** 2 - by_setting[..., 0, 1]
    return np.sum(products * (repeats - 1) / np.maximum(shots - 1, 1), axis=1)
