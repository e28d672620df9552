"""Measuring actions within a budget of seconds, and keeping what was seen."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost
from gdfe_rl.estimators.amplified.figures import COVARIANCE, DECAY, DECAY_ERROR, LEAKAGE, LEAKAGE_ERROR, POPULATIONS
from gdfe_rl.estimators.linear.error_vector import VECTOR

Forecast = Callable[..., Cost]
INFO_KEYS = (VECTOR, COVARIANCE, DECAY, DECAY_ERROR, POPULATIONS)

# The share of a shallow call's shots that go to the populations, and about how well a readout tells 11 from the rest.
_POPULATION_SHARE, _CONTRAST = 0.7, 0.85
# A task with fewer shots than this has none to spare for the populations.
_SHOTS_TO_SHARE = 1_500
# Fewer shots on a circuit make the estimator drop its deepest circuits.
_LEAST_SHOTS = 32
# A rough call has this share of a deep one's least shots, but enough for the first depth.
_ROUGH, _FIRST_DEPTH_SHOTS = 0.45, 450
# A budget of more than this many of the cheapest calls does not make the calls any larger.
_USEFUL_CALLS = 60


class Points(NamedTuple):
    """Measured actions, one a row.

    Attributes:
        vectors: The error vectors h, in radians.
        decays: The infidelity per use that no unitary correction removes. It lacks leakage that comes back.
        leakages: What one use leaks, beside a constant from the readout. It is NaN where that does not show.
        calls: The number of the call that measured it.
        is_deep: Whether the gate was repeated.
    """

    actions: Array
    infidelities: Array
    vectors: Array
    covariances: Array
    decays: Array
    decay_errors: Array
    leakages: Array
    leakage_errors: Array
    calls: Array
    is_deep: Array

    def where(self, rows: Any) -> "Points":
        return Points(*(column[rows] for column in self))


class Prices:
    """What a call costs, from forecasts of a few.

    Args:
        shots: The most that an action may get. By default, the task's.
        **options: Those of the estimator.
    """

    def __init__(self, forecast: Forecast, shots: int | None = None, **options: Any) -> None:
        self.options, most = options, forecast(1, **options, **({"shots": shots} if shots else {}))
        self._circuits, self._share = most.configurations, options.get("population_share", 0)
        self.most_shots = most.shots
        self.least_shots = min(round(_LEAST_SHOTS * self._circuits / (1 - 0.8 * self._share)), most.shots)
        one, two = (forecast(actions, shots=self.least_shots, **options).seconds for actions in (1, 2))
        self._call, self._action = 2 * one - two, two - one
        self._shot = (most.seconds - one) / max(self.most_shots - self.least_shots, 1)

    def seconds(self, actions: int, shots: int = 0) -> float:
        """By default with the least shots."""
        more = np.clip(shots, self.least_shots, self.most_shots) - self.least_shots
        return float(self._call + actions * (self._action + self._shot * more))

    def shots(self, actions: int, seconds: float) -> int:
        """The most for each action that `seconds` pay for, within the limits."""
        more = (seconds - self.seconds(actions)) / (actions * self._shot) if self._shot > 0 else np.inf
        return int(np.clip(self.least_shots + more, self.least_shots, self.most_shots))

    def population_shots(self, shots: int, states: int) -> float:
        """Those of each circuit behind the populations."""
        return shots * (self._share / states + (1 - self._share) / self._circuits)


class Measurements:
    """A vector environment with the estimator `amplified`, and all that it has shown.

    Attributes:
        deep: The prices with all depths.
        rough: With so few shots that the estimator leaves out its deepest circuits.
        shallow: With one use of the gate in each circuit, and most shots on the populations.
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

    @property
    def shows_leakage(self) -> bool:
        return bool(np.isfinite(self.points.leakages[0]))

    def affords(self, actions: int, calls: int = 1, spare: int = 0) -> bool:
        """Whether so many deep calls with so many actions can be paid for, and then `spare` calls with one."""
        return calls * self.deep.seconds(actions) + spare * self.deep.seconds(1) <= self.seconds_left

    def take(self, actions: Array, prices: Prices, seconds: float = 0) -> Points:
        """Measure in one call of about `seconds`, or with the least shots if those cost more."""
        shots = prices.shots(len(actions), min(seconds, self.seconds_left))
        rewards, info = self._env.measure(actions, shots=shots, **prices.options)
        labels = np.full(len(actions), self._calls), np.full(len(actions), prices is not self.shallow)
        leakages = _leakages(info, prices.population_shots(shots, info[POPULATIONS].shape[-1]))
        fitted = info[VECTOR], info[COVARIANCE], info[DECAY], info[DECAY_ERROR]
        new = Points(actions, 1 - rewards, *fitted, *leakages, *labels)
        self.points = Points(*map(np.concatenate, zip(self.points, new, strict=True))) if self._calls else new
        self._calls += 1
        if self._calls == 1:
            self._ask_prices()  # the first call may have had to measure the readout
        return new

    def _ask_prices(self) -> None:
        self.deep = Prices(self._env.forecast)
        least = self.deep.least_shots
        self.rough = Prices(self._env.forecast, round(max(_ROUGH * least, min(least, _FIRST_DEPTH_SHOTS))))
        share = _POPULATION_SHARE if self.deep.most_shots >= _SHOTS_TO_SHARE else 0.0
        self.shallow = Prices(self._env.forecast, max_depth=1, population_share=share)


def _leakages(info: dict[str, Array], shots: float) -> tuple[Array, Array]:
    """From a third outcome if there is one, or else from how often 11 is read, summed over the four basis states.

    No unitary changes that sum. Two transmons leak from 11 to 20 or 02, which is read as 10 or 01.
    """
    if LEAKAGE in info:
        return info[LEAKAGE], info[LEAKAGE_ERROR]
    ones = info[POPULATIONS][:, :, -1]
    if ones.shape[1] == 2:
        return np.full(len(ones), np.nan), np.full(len(ones), np.inf)
    smoothed = (ones * shots + 1) / (shots + 2)
    errors = np.sqrt(np.sum(smoothed * (1 - smoothed), axis=1) / shots)
    return (1 - ones.sum(axis=1)) / (4 * _CONTRAST), errors / (4 * _CONTRAST)
