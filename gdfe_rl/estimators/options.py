"""The arguments that every estimate takes: the estimator, its budget and the device."""

import math
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.options import DeviceOptions
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.dfe import GroupedDFE
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.estimators.registry import Exact, choose_estimator
from gdfe_rl.inputs.names import find_name
from gdfe_rl.inputs.numbers import to_integer
from gdfe_rl.inputs.schema import Fraction, between


def _read_shots_per_draw(value: Any) -> int | str:
    if find_name(value, ["theorem"]):
        return "theorem"
    try:
        if 1 <= (number := to_integer(value)) <= limits.SHOTS:
            return number
    except InputError:
        pass
    raise InputError(f"expected 'theorem' or a whole number from 1 to {limits.SHOTS:,}, got {quote(value)}")


class RewardOptions(DeviceOptions):
    """`docs/tasks.md` describes each."""

    estimator: Annotated[Any, BeforeValidator(choose_estimator)] = choose_estimator("grouped")
    epsilon: Fraction = 0.1
    delta: Fraction = 0.1
    shots_per_draw: Annotated[int | str, BeforeValidator(_read_shots_per_draw)] = 1
    shots: Annotated[int, between(1, limits.SHOTS)] | None = None
    mitigate: bool = False

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        repeats = self.shots_per_draw if isinstance(self.shots_per_draw, int) else 1
        if self.shots is None and self.epsilon**2 * self.delta * limits.SHOTS < repeats * (1 - 1e-9):
            raise InputError(
                f"epsilon={self.epsilon:g}, delta={self.delta:g} and shots_per_draw={self.shots_per_draw} ask for more "
                f"than the limit of {limits.SHOTS:,} shots per estimate; raise epsilon or delta"
            )
        if isinstance(self.estimator.estimator, Exact) and not self.truth_is_known:
            raise InputError("the estimator 'exact' needs the true gate, which a BackendV2 or NoiseModel does not tell")
        return self


def make_budget(options: RewardOptions, targets: Array, mitigation: Array) -> Budget:
    """ℓ = ⌈1 / (ε² δ)⌉ draws, unless `shots` overrides it with that many single-shot draws."""
    epsilon, delta = options.epsilon, options.delta
    if options.shots is not None:
        return Budget(options.shots, 1, epsilon, delta, _one_per_draw)
    draws = math.ceil(round(1 / (epsilon**2 * delta), 6))
    return Budget(draws, options.shots_per_draw, epsilon, delta, partial(_grouped_shots, targets, mitigation))


def _one_per_draw(budget: Budget) -> int:
    return budget.draws


def _grouped_shots(targets: Array, mitigation: Array, budget: Budget) -> int:
    return math.floor(round(GroupedDFE().compile_family(targets, budget, mitigation).expected_shots, 6))
