"""How often DFE draws each setting, how many shots a draw gets, and what a shot is worth."""

import math
from typing import NamedTuple

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.estimators.dfe.plan import Partition, truncate
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_average

# With one shot per draw, the eigenstate is drawn along with the setting, unless there are more of both than this.
_CONFIGURATIONS = 2**16


class DrawRule(NamedTuple):
    """What sampling needs to know of each target. Arrays lead with the target axis.

    A draw's value is what it adds to the average gate fidelity beyond what a draw of the identity pair adds:
    (X − W / d²) · d / ((d + 1) ℓ).
    """

    probabilities: Array  # ‖u‖² / W for each setting, or shared among its eigenstates; last, 1 / W for the identity
    draws_eigenstates: bool
    shots_per_draw: Array  # s, each setting's shots per draw
    expected_shots: Array  # of an estimate
    coefficients: Array  # for each pair, what one shot adds to its draw's value, up to the sign
    shifts: Array  # for each setting, the identity pair's part, which each shot takes off that value
    baseline: Array  # the estimate if every draw were of the identity pair


def draw_rule(groups: Partition, budget: Budget, mitigation: Array, cutoff: float, transfers: Array) -> DrawRule:
    """The rule for targets with the transfer matrices [target, d², d²]."""
    dimension = len(mitigation)
    coefficients = truncate(transfers.reshape(len(transfers), -1)[:, groups.pairs], cutoff)
    weight = groups.sum(coefficients**2)
    kept = 1 + weight.sum(axis=1, keepdims=True)
    draws_eigenstates = budget.shots_per_draw == 1 and len(groups) * dimension <= _CONFIGURATIONS
    split = dimension if draws_eigenstates else 1
    divisor = np.where(weight > 0, weight, 1)  # a setting that a member of a family lacks is never drawn
    if budget.shots_per_draw == "theorem":
        shots_per_draw = _theorems_shots(groups, budget, mitigation, coefficients, divisor)
    else:
        shots_per_draw = np.full(weight.shape, budget.shots_per_draw)
    identity = kept / (dimension * (dimension + 1) * budget.draws)
    return DrawRule(
        probabilities=np.hstack([weight.repeat(split, axis=1) / split, np.ones_like(kept)]) / kept,
        draws_eigenstates=draws_eigenstates,
        shots_per_draw=shots_per_draw,
        expected_shots=budget.draws * np.sum(weight / kept * shots_per_draw, axis=1),
        coefficients=coefficients * (identity / (divisor * shots_per_draw))[:, groups.setting],
        shifts=identity / shots_per_draw,
        baseline=to_average(kept[:, 0] / dimension**2, dimension),
    )


def _theorems_shots(groups: Partition, budget: Budget, mitigation: Array, coefficients: Array, weight: Array) -> Array:
    """s = ⌈2 (Σ |u| a)² ln(2/δ) / (ℓ ε² ‖u‖⁴)⌉, where a is how far mitigation can amplify a pair's ±1."""
    amplification = np.abs(paulis.eigenvalues(groups.num_qubits) @ mitigation).max(axis=1)[groups.masks()[1]]
    spread = (groups.sum(np.abs(coefficients) * amplification) / weight) ** 2
    needed = np.ceil(2 * spread * math.log(2 / budget.delta) / (budget.draws * budget.epsilon**2))
    return needed.clip(1, limits.SHOTS).astype(np.int64)
