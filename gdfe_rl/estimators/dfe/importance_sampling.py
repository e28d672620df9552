"""Direct fidelity estimation by importance sampling, with and without joint grouping."""

import math
from functools import partial
from typing import Annotated

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.dfe.draw_rule import draw_rule
from gdfe_rl.estimators.dfe.plan import CUTOFF, Cutoff, Grouping, partition
from gdfe_rl.estimators.dfe.tally import Tally
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum.channels import transfer_matrix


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


class ImportanceSampler:
    """The paper's estimator.

    A setting with target coefficients u is drawn with probability ‖u‖² / W, where W is the weight that the cutoff
    keeps. Each of the ℓ draws runs random eigenstates of the setting's input basis, and gives X = (W / d²) u·B / ‖u‖².
    B holds the products of input and output eigenvalues of the setting's pairs, averaged over the draw's shots. The
    mean of X estimates the entanglement fidelity.
    """

    def __init__(
        self, targets: Array, budget: Budget, mitigation: Array, grouping: str | None, cutoff: float, batches: int
    ) -> None:
        if batches > budget.draws:
            raise InputError(f"median_of_means={batches} needs as many draws, and there are {budget.draws}")
        self._draws, self._batches = budget.draws, [(budget.draws + batch) // batches for batch in range(batches)]
        # A family is grouped once, by the root mean square of its coefficients.
        transfers = transfer_matrix(targets)
        groups = partition(np.sqrt(np.mean(transfers**2, axis=0)), grouping, cutoff)
        self._rule_for = partial(draw_rule, groups, budget, mitigation, cutoff)
        self._rule = self._rule_for(transfers)
        self.expected_shots = float(self._rule.expected_shots.mean())
        if self.expected_shots > limits.SHOTS:
            raise InputError(
                f"one estimate would take {self.expected_shots:.3g} shots, and the limit is {limits.SHOTS:,}; "
                "raise epsilon or delta, or lower shots_per_draw"
            )
        self._tally = Tally(groups, mitigation, self._rule)

    def __call__(
        self, device: MeteredDevice, rng: np.random.Generator, targets: Array | None = None
    ) -> tuple[Array, Array]:
        rule = self._rule if targets is None else self._rule_for(transfer_matrix(targets))
        # The identity pair comes last. Its X is known, so it needs no shot.
        chances = rule.probabilities[0] if targets is None else rule.probabilities
        drawn = [rng.multinomial(size, chances, device.shape)[:, :-1] for size in self._batches]
        sums = self._tally(device, rng, drawn, rule)

        mean, square = sums.sum(axis=0).T
        # A single draw shows no spread, so the bound E[X²] ≤ 1 stands in.
        variance = np.abs(square * self._draws - mean**2) / (self._draws - 1) if self._draws > 1 else np.ones_like(mean)
        if len(self._batches) > 1:
            mean = np.median(sums[..., 0] * self._draws / np.array(self._batches)[:, None], axis=0)
            variance *= math.pi / 2  # a median of normal variables is that much less efficient than their mean
        return rule.baseline + mean, np.sqrt(variance)
