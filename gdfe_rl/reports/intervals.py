"""Statistics of final infidelities, and how sure each is."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.arrays import Array

# Fewer runs than this have too few resamples for a 95% interval.
ENOUGH_RUNS = 5
_RESAMPLES = 2_000
_Z = 1.959964  # the normal distribution's 97.5% point
# Below this, an infidelity is rounding error. It also stands for 0 wherever a logarithm is taken.
SMALLEST = 1e-12


class Interval(NamedTuple):
    """A statistic with its 95% interval. For the infidelity of under five runs, the ends are the best and worst run."""

    value: float
    low: float
    high: float


def bootstrap(values: Array, statistic: Callable[..., Any]) -> Interval:
    """A statistic of the runs, with its percentile-bootstrap interval."""
    low, high = values.min(), values.max()
    if len(values) >= ENOUGH_RUNS:
        # Sorted and with a fixed seed, so that the same runs always give the same report.
        resamples = np.random.default_rng(0).choice(np.sort(values), (_RESAMPLES, len(values)))
        low, high = np.quantile(statistic(resamples, axis=1), [0.025, 0.975])
    return Interval(float(statistic(values, axis=0)), float(low), float(high))


def geometric_mean_of_medians(tasks: Sequence[Array]) -> Interval:
    """Over tasks, each given as its runs' values. The bootstrap resamples each task's runs apart from the others'."""
    low, high = np.log(np.maximum([(values.min(), values.max()) for values in tasks], SMALLEST)).mean(axis=0)
    if min(map(len, tasks)) >= ENOUGH_RUNS:
        rng = np.random.default_rng(0)
        medians = [_log_median(rng.choice(np.sort(values), (_RESAMPLES, len(values)))) for values in tasks]
        low, high = np.quantile(np.mean(medians, axis=0), [0.025, 0.975])
    return Interval(*np.exp([np.mean([_log_median(values) for values in tasks]), low, high]).tolist())


def _log_median(values: Array) -> Array:
    return np.log(np.maximum(np.median(values, axis=-1), SMALLEST))


def chance_of_lower(instances: Iterable[tuple[Array, Array]]) -> Interval:
    """The probability that a run of one side ends below a run of the other, where a tie counts half.

    `instances` holds both sides' values on each instance, where every pair is compared. With m and n values, the
    share of wins varies no more than that of min(m, n) independent trials, so the instance counts as that many.
    The interval is Wilson's, which keeps a width when one side always wins.
    """
    wins, trials = 0.0, 0
    for ours, theirs in instances:
        count = min(len(ours), len(theirs))
        wins += count * float(np.mean(1 + np.sign(theirs - ours[:, None]))) / 2
        trials += count
    share = wins / trials
    centre = (wins + _Z**2 / 2) / (trials + _Z**2)
    half_width = _Z * (wins * (1 - share) + _Z**2 / 4) ** 0.5 / (trials + _Z**2)
    return Interval(share, min(max(centre - half_width, 0), share), max(min(centre + half_width, 1), share))


def scientific(number: float, digits: int = 1) -> str:
    """As in 1.2e-3."""
    return f"{number:.{digits}e}".replace("e-0", "e-").replace("e+0", "e")
