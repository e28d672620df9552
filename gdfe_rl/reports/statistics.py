"""What the seeds of one entry say together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.runs.folder import Run

THRESHOLDS = (1e-2, 1e-3, 1e-4)
_RESAMPLES = 2_000
_CURVE_POINTS = 200


class Interval(NamedTuple):
    """A statistic, with its 95% percentile-bootstrap interval over the seeds."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Entry:
    """The runs of a sweep that differ only in their seed.

    Attributes:
        settings: Its place on the sweep's further axes.
        runs: How many are finished, of `planned`.
        median: Of the final infidelity.
        interquartile_mean: The mean of the middle half of the final infidelities.
        rewards: The median cost of a run; likewise `shots` and `circuits`.
        shots_to_reach: For each threshold, the shots by which half of the runs had first come down to it;
            None if they never did.
        curves: For "infidelity", "shots" and "circuits", the three quartiles along training: shape (3, points).
    """

    env: str
    agent: str
    estimator: str
    settings: dict[str, Any]
    runs: int
    planned: int
    median: Interval
    interquartile_mean: Interval
    rewards: float
    shots: float
    circuits: float
    shots_to_reach: dict[float, float | None]
    curves: dict[str, Array] = field(repr=False)

    @property
    def label(self) -> str:
        return ", ".join([self.agent, self.estimator, *(f"{key}={value}" for key, value in self.settings.items())])


def summarise(labels: dict[str, Any], runs: Sequence[Run], planned: int) -> Entry:
    from scipy.stats import trim_mean

    settings = dict(labels)
    final = np.array([run.summary.infidelity for run in runs])
    costs = {
        key: float(np.median([getattr(run.summary, key) for run in runs])) for key in ("rewards", "shots", "circuits")
    }
    length = min(run.summary.updates for run in runs)
    points = np.unique(np.linspace(0, length - 1, _CURVE_POINTS).astype(int))
    return Entry(
        env=settings.pop("env"),
        agent=settings.pop("agent"),
        estimator=settings.pop("estimator"),
        settings=settings,
        runs=len(runs),
        planned=planned,
        median=_bootstrap(final, np.median),
        interquartile_mean=_bootstrap(final, partial(trim_mean, proportiontocut=0.25)),
        **costs,
        shots_to_reach={threshold: _shots_to_reach(runs, threshold) for threshold in THRESHOLDS},
        curves={
            key: np.quantile([run.history[key][points] for run in runs], [0.25, 0.5, 0.75], axis=0)
            for key in ("infidelity", "shots", "circuits")
        },
    )


def _bootstrap(values: Array, statistic: Callable[..., Any]) -> Interval:
    # Sorted and with a fixed seed, so that the same runs always give the same report.
    resamples = np.random.default_rng(0).choice(np.sort(values), (_RESAMPLES, len(values)))
    low, high = np.quantile(statistic(resamples, axis=1), [0.025, 0.975]).tolist()
    return Interval(float(statistic(values, axis=0)), low, high)


def _shots_to_reach(runs: Sequence[Run], threshold: float) -> float | None:
    needed = [min(run.history["shots"][run.history["infidelity"] <= threshold], default=np.inf) for run in runs]
    half = float(np.sort(needed)[(len(runs) - 1) // 2])
    return half if np.isfinite(half) else None
