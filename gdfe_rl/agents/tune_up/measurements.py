"""Measuring actions within a budget of seconds, and keeping what was seen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost

Forecast = Callable[..., Cost]
INFO_KEYS = ("error_vector", "error_vector_covariance", "loss", "loss_std_error", "decay", "decay_std_error")

# Fewer shots on a circuit make the estimator drop its deepest circuits.
_LEAST_SHOTS = 30
# A budget of more than this many of the cheapest calls does not make the calls any larger.
_USEFUL_CALLS = 60


class Points(NamedTuple):
    """Measured actions, one a row.

    Attributes:
        vectors: The error vectors h, in radians.
        losses: The infidelity that no unitary correction removes, as one use of the gate shows it.
        decays: The same as repetitions show it: far less noisy, but without leakage that comes back.
        calls: The number of the call that measured it.
        is_deep: Whether the gate was repeated.
    """

    actions: Array
    infidelities: Array
    vectors: Array
    covariances: Array
    losses: Array
    loss_errors: Array
    decays: Array
    decay_errors: Array
    calls: Array
    is_deep: Array

    def where(self, rows: Any) -> "Points":
        return Points(*(column[rows] for column in self))


class Prices:
    """What a call costs, from forecasts of a few. The task's `shots` are the most that an action may get.

    Args:
        **options: Those of the estimator.
    """

    def __init__(self, forecast: Forecast, **options: Any) -> None:
        self.options, most = options, forecast(1, **options)
        self._circuits = most.configurations
        self.most_shots = most.shots
        self.least_shots = min(_LEAST_SHOTS * self._circuits, most.shots)
        one, two = (forecast(actions, shots=self.least_shots, **options).seconds for actions in (1, 2))
        self._call, self._action = 2 * one - two, two - one
        self._shot = (most.seconds - one) / max(self.most_shots - self.least_shots, 1)

    def seconds(self, actions: int, shots: int = 0) -> float:
        """By default with the least shots."""
        more = np.clip(shots, self.least_shots, self.most_shots) - self.least_shots
        return float(self._call + actions * (self._action + self._shot * more))

    def shots(self, actions: int, seconds: float) -> int:
        """The most for each action that `seconds` pay for, within the limits, and as many for each circuit."""
        more = (seconds - self.seconds(actions)) / (actions * self._shot) if self._shot > 0 else np.inf
        shots = np.clip(self.least_shots + more, self.least_shots, self.most_shots)
        return int(shots // self._circuits * self._circuits)


class Measurements:
    """A vector environment with the estimator `amplified`, and all that it has shown.

    Attributes:
        deep: The prices with all depths.
        shallow: The prices with one use of the gate in each circuit.
        scale: The seconds of which a call takes a share: the budget, unless that is more than can be of use.
    """

    points: Points

    def __init__(self, env: Any) -> None:
        self._env, self._calls = env, 0
        self._ask_prices()
        self.scale = min(self.seconds_left, _USEFUL_CALLS * self.deep.seconds(1))

    @property
    def seconds_left(self) -> float:
        return getattr(self._env, "seconds_left", np.inf) - 1e-9

    @property
    def least_decay(self) -> float:
        """About the loss that no action avoids."""
        return max(float(np.quantile(self.points.decays[self.points.is_deep], 0.25)), 0)

    def affords(self, actions: int, calls: int = 1, spare: int = 0) -> bool:
        """Whether so many deep calls with so many actions can be paid for, and then `spare` calls with one."""
        return calls * self.deep.seconds(actions) + spare * self.deep.seconds(1) <= self.seconds_left

    def take(self, actions: Array, seconds: float, deep: bool = True) -> Points:
        """Measure in one call of about `seconds`, or with the least shots if those cost more."""
        prices = self.deep if deep else self.shallow
        shots = prices.shots(len(actions), min(seconds, self.seconds_left))
        rewards, info = self._env.measure(actions, shots=shots, **prices.options)
        labels = np.full(len(actions), self._calls), np.full(len(actions), deep)
        new = Points(actions, 1 - rewards, *(info[key] for key in INFO_KEYS), *labels)
        self.points = Points(*map(np.concatenate, zip(self.points, new, strict=True))) if self._calls else new
        self._calls += 1
        if self._calls == 1:
            self._ask_prices()  # the first call may have had to measure the readout
        return new

    def _ask_prices(self) -> None:
        self.deep, self.shallow = Prices(self._env.forecast), Prices(self._env.forecast, max_depth=1)
