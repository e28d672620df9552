"""DFE with fixed circuits and overlapping groups: every shot counts towards every pair that it can."""

from typing import Annotated

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.linear.shared import check_two_qubits
from gdfe_rl.estimators.linear.weighted_counts import WeightedCounts
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum.channels import to_average


class MinVarianceDFE(Schema):
    """The unbiased weighting of outcomes that has the least variance near the target, on one or two qubits.

    Attributes:
        max_circuits: None runs the circuits of the grouped plan. A number starts from all product-state circuits,
            and drops the least useful until no more than that many are left.
    """

    max_circuits: Annotated[int, between(1, 10**6)] | None = None

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> WeightedCounts:
        from gdfe_rl.estimators.linear.design import make_design  # SciPy takes a while to load

        check_two_qubits(target)
        dimension = len(target)
        design = make_design(target, mitigation, self.max_circuits and min(self.max_circuits, budget.shots))
        if self.max_circuits and len(design) > self.max_circuits:
            raise InputError(
                f"max_circuits={self.max_circuits} is too few for an unbiased estimate of this target; "
                f"the least that would do is {len(design)}"
            )
        return design.estimator(budget.shots, dimension / (dimension + 1), to_average(1 / dimension**2, dimension))
