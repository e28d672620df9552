"""The arguments that choose an estimator and its budget."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.options import DeviceOptions
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.dfe.importance_sampling import GroupedDFE
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.estimators.registry import choose_estimator
from gdfe_rl.inputs.names import find_name, unknown
from gdfe_rl.inputs.numbers import to_integer
from gdfe_rl.inputs.schema import Fraction, Schema, between, override


def _read_shots_per_draw(value: Any) -> int | str:
    if find_name(value, ["theorem"]):
        return "theorem"
    try:
        if 1 <= (number := to_integer(value)) <= limits.SHOTS:
            return number
    except InputError:
        pass
    raise InputError(f"expected 'theorem' or a whole number from 1 to {limits.SHOTS:,}, got {quote(value)}")


class RewardOptions(Schema):
    """How a reward is estimated.

    Attributes:
        estimator: A built-in estimator, or package.module:factory.
        epsilon: The precision asked for. With `delta`, it sets the number of draws to ⌈1 / (ε² δ)⌉.
        delta: The chance of missing that precision.
        shots_per_draw: A number, or "theorem" for the paper's allocation.
        shots: A budget of so many single-shot draws, in place of the three keys above.
        mitigate: Whether to undo readout error, by inverting its matrix.
    """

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
        return self

    def changed(self, changes: Mapping[str, Any]) -> "RewardOptions":
        """With other values. A dotted key, such as `estimator.max_depth`, changes an option of the estimator."""
        values = dict(self)
        if "estimator" not in changes and any(key.startswith("estimator.") for key in changes):
            if self.estimator.table is None:
                raise InputError(f"the estimator {self.estimator.name!r} is a Python object, whose options are fixed")
            values["estimator"] = self.estimator.table
        return RewardOptions(**override(values, changes))


def split_options(
    arguments: dict[str, Any], known: Collection[str] = ()
) -> tuple[DeviceOptions, RewardOptions, dict[str, Any]]:
    """A user's flat arguments as the device's options, the reward's, and the rest, which must be among `known`."""
    device, reward = DeviceOptions.model_fields, RewardOptions.model_fields
    rest = {key: value for key, value in arguments.items() if key not in device and key not in reward}
    for key in rest:
        if key not in known:
            raise unknown("key", key, [*device, *reward, *known])
    return (
        DeviceOptions(**{key: value for key, value in arguments.items() if key in device}),
        RewardOptions(**{key: value for key, value in arguments.items() if key in reward}),
        rest,
    )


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
