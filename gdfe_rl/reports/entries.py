"""What the runs of one entry say together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.reports.intervals import Interval, bootstrap, chance_of_lower
from gdfe_rl.runs.store.folder import Run

THRESHOLDS = (1e-2, 1e-3, 1e-4)
_CURVE_POINTS = 200

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Entry:
    """The runs of a sweep that differ only in their seed and their instance.

    Attributes:
        settings: Its place on the sweep's further axes.
        runs: How many are finished, of `planned`.
        median: Of the final infidelity.
        interquartile_mean: The mean of the middle half of the final infidelities.
        rewards: The median cost of a run; likewise `shots`, `circuits` and `gate_uses`.
        shots_to_reach: For each threshold, the shots by which half of the runs had first come down to it;
            None if they never did.
        curves: For "infidelity", "rewards", "shots" and "circuits", the three quartiles along training: shape
            (3, points).
        leakage: The median of the final leakage; None where it is unknown.
        rows: The labels and figures of each finished run.
        sees_more: Whether the agent was shown more than rewards, their cost and their standard errors.
        measured: Whether the infidelity is an estimate, from a device that does not tell its true gate.
        baseline: Whether it is one of the benchmark's stored baselines, and not from this folder.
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
    gate_uses: float = 0
    leakage: float | None = None
    rows: list[Row] = field(default_factory=list, repr=False)
    sees_more: bool = False
    measured: bool = False
    baseline: bool = False

    @property
    def label(self) -> str:
        return ", ".join([self.agent, self.estimator, *(f"{key}={value}" for key, value in self.settings.items())])

    def beats(self, other: "Entry") -> Interval | None:
        """The probability that a run of this entry ends below one of `other` on the same instance.

        None if the two have no instance in common.
        """
        ours, theirs = _by_instance(self.rows), _by_instance(other.rows)
        contests = [(np.array(ours[key]), np.array(theirs[key])) for key in ours if key in theirs]
        return chance_of_lower(contests) if contests else None


def summarise(labels: Row, rows: list[Row], planned: int, **rest: Any) -> Entry:
    """The entry of some runs' rows. `rest` holds the attributes that rows do not tell."""
    from scipy.stats import trim_mean

    settings, final = dict(labels), np.array([row["infidelity"] for row in rows])
    return Entry(
        env=settings.pop("env"),
        agent=settings.pop("agent"),
        estimator=settings.pop("estimator"),
        settings=settings,
        runs=len(rows),
        planned=planned,
        median=bootstrap(final, np.median),
        interquartile_mean=bootstrap(final, partial(trim_mean, proportiontocut=0.25)),
        **{key: _median(rows, key) for key in ("rewards", "shots", "circuits", "gate_uses", "leakage")},
        rows=rows,
        **rest,
    )


def learning_curves(runs: Sequence[Run]) -> dict[str, Array]:
    """Quartiles over the runs, as far as the shortest goes."""
    length = min(run.summary.updates for run in runs)
    # Evenly spaced on a linear axis and on a logarithmic one, which needs the first updates.
    spaced = np.linspace(1, length, _CURVE_POINTS), np.geomspace(1, length, _CURVE_POINTS // 4)
    points = np.unique(np.concatenate(spaced).round().astype(int)) - 1
    return {
        key: np.quantile([run.history[key][points] for run in runs], [0.25, 0.5, 0.75], axis=0)
        for key in ("infidelity", "rewards", "shots", "circuits")
    }


def shots_to_reach(runs: Sequence[Run], threshold: float) -> float | None:
    needed = [min(run.history["shots"][run.history["infidelity"] <= threshold], default=np.inf) for run in runs]
    half = float(np.sort(needed)[(len(runs) - 1) // 2])
    return half if np.isfinite(half) else None


def peers(entry: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Those that an entry is ranked with, itself included: the ones that are shown as much as it is."""
    return [other for other in entries if other.sees_more == entry.sees_more]


def rank(entry: Entry, among: Sequence[Entry]) -> int:
    """Its place by the median, from 1. Equal entries share a place."""
    return 1 + sum(other.median.value < entry.median.value for other in among)


def _median(rows: list[Row], key: str) -> Any:
    values = [row[key] for row in rows]
    return None if None in values else float(np.median(values))


def _by_instance(rows: list[Row]) -> dict[int | None, list[float]]:
    finals = defaultdict(list)
    for row in rows:
        finals[row.get("instance")].append(row["infidelity"])
    return finals
