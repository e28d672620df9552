"""What the runs of one entry say together."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.reports.intervals import Interval, bootstrap, chance_of_lower
from gdfe_rl.runs.store.folder import Run

THRESHOLDS = (1e-2, 1e-3, 1e-4)
_CURVE_POINTS = 200
_COSTS = ("rewards", "shots", "circuits", "calls", "seconds")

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
        calls: The same, and likewise `seconds`; None if a run does not store them.
        shots_to_reach: For each threshold, the shots by which half of the runs had first come down to it;
            None if they never did.
        seconds_to_reach: The same in seconds, if the runs had a budget in seconds; else empty.
        curves: For "infidelity", "rewards", "shots" and "circuits", and for "calls" and "seconds" if they are known,
            the three quartiles along training: shape (3, points).
        verdicts: How many runs ended "improved", "unchanged" and "worse", for the verdicts that occur.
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
    calls: float | None = None
    seconds: float | None = None
    seconds_to_reach: dict[float, float | None] = field(default_factory=dict)
    verdicts: dict[str, int] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return ", ".join([self.agent, self.estimator, *(f"{key}={value}" for key, value in self.settings.items())])

    @property
    def finals(self) -> Array:
        """The final infidelity of each finished run."""
        return np.array([row["infidelity"] for row in self.rows])

    @cached_property
    def _finals_by_instance(self) -> dict[int | None, Array]:
        finals = defaultdict(list)
        for row in self.rows:
            finals[row.get("instance")].append(row["infidelity"])
        return {instance: np.array(values) for instance, values in finals.items()}

    def beats(self, other: "Entry") -> Interval | None:
        """The probability that a run of this entry ends below one of `other` on the same instance.

        None if the two have no instance in common.
        """
        ours, theirs = self._finals_by_instance, other._finals_by_instance
        shared = [(ours[instance], theirs[instance]) for instance in ours if instance in theirs]
        return chance_of_lower(shared) if shared else None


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
        **{key: _median(rows, key) for key in (*_COSTS, "gate_uses", "leakage")},
        verdicts=dict(Counter(sorted(row["verdict"] for row in rows if row.get("verdict")))),
        rows=rows,
        **rest,
    )


def learning_curves(runs: Sequence[Run]) -> dict[str, Array]:
    """Quartiles over the runs, update by update. A run that has ended keeps its last values."""
    length = max(run.summary.updates for run in runs)
    # Evenly spaced on a linear axis and on a logarithmic one, which needs the first updates.
    spaced = np.linspace(1, length, _CURVE_POINTS), np.geomspace(1, length, _CURVE_POINTS // 4)
    points = np.unique(np.concatenate(spaced).round().astype(int)) - 1
    known = [cost for cost in _COSTS if all(getattr(run.summary, cost) is not None for run in runs)]
    return {
        key: np.quantile([run.history[key].take(points, mode="clip") for run in runs], [0.25, 0.5, 0.75], axis=0)
        for key in ("infidelity", *known)
    }


def cost_to_reach(runs: Sequence[Run], cost: str) -> dict[float, float | None]:
    """For each threshold, the cost by which half of the runs had first come down to it, or None."""
    result = {}
    for threshold in THRESHOLDS:
        needed = [min(run.history[cost][run.history["infidelity"] <= threshold], default=np.inf) for run in runs]
        half = float(np.sort(needed)[(len(runs) - 1) // 2])
        result[threshold] = half if np.isfinite(half) else None
    return result


def _median(rows: list[Row], key: str) -> Any:
    values = [row.get(key) for row in rows]
    return None if None in values else float(np.median(np.array(values)))
