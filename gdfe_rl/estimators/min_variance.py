"""DFE with fixed circuits and overlapping groups: every shot counts towards every pair that it can."""

from typing import Annotated

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.fixed import WeightedCounts, apportion
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_average

MAX_QUBITS = 2


class MinVarianceDFE(Schema):
    """The unbiased weighting of outcomes that has the least variance near the target, on one or two qubits.

    Attributes:
        max_circuits: None runs the circuits of the grouped plan. A number starts from all product-state circuits,
            and drops the least useful until no more than that many are left.
    """

    max_circuits: Annotated[int, between(1, 10**6)] | None = None

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> WeightedCounts:
        from gdfe_rl.estimators.design import make_design  # SciPy takes a while to load

        num_qubits, dimension = paulis.count_qubits(target), len(target)
        if num_qubits > MAX_QUBITS:
            raise InputError(f"it takes up to {MAX_QUBITS} qubits, and the target has {num_qubits}; use 'grouped'")
        design = make_design(target, mitigation, self.max_circuits and min(self.max_circuits, budget.shots))
        if self.max_circuits and len(design) > self.max_circuits:
            raise InputError(
                f"max_circuits={self.max_circuits} is too few for an unbiased estimate of this target; "
                f"the least that would do is {len(design)}"
            )
        if len(design) > budget.shots:
            raise InputError(
                f"shots={budget.shots} is too few for an unbiased estimate, which needs a shot on every circuit; "
                f"the least that would do is {len(design)}"
            )
        allocation = apportion(design.shares, budget.shots)
        worth = design.outcome_weights(allocation) * dimension / (dimension + 1)

        bases, rows = np.unique([design.inputs, design.outputs], axis=1, return_inverse=True)
        shots, weights = np.zeros((bases.shape[1], dimension), dtype=int), np.zeros((bases.shape[1], *target.shape))
        expected = np.zeros(shots.shape)
        circuits = rows.ravel(), design.states
        shots[circuits], weights[circuits] = allocation, worth
        expected[circuits] = np.sum(worth * design.probabilities, axis=1)
        settings = Settings(*paulis.labels(num_qubits)[bases])
        return WeightedCounts(settings, shots, weights, to_average(1 / dimension**2, dimension), expected)
