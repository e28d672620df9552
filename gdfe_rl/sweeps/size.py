"""How much a sweep has left to do, without doing any of it."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from gdfe_rl.runs.loop import Training
from gdfe_rl.sweeps.folder import POOLED_AXES, is_finished
from gdfe_rl.sweeps.plan import PlannedRun

_COSTS = ("rewards", "calls", "circuits", "shots", "seconds")


def sweep_size(planned: list[PlannedRun], folder: Path | None) -> dict[str, Any]:
    """The `runs`, how many are still `to_do`, and roughly what those cost: in all, and for each of the `entries`."""
    groups = defaultdict(list)
    for run in planned:
        groups[run.labels["env"], run.labels["agent"], run.labels["estimator"]].append(run)
    entries = [
        {"env": env, "agent": agent, "estimator": estimator, **_size(runs, folder)}
        for (env, agent, estimator), runs in groups.items()
    ]
    return {key: sum(entry[key] for entry in entries) for key in ("runs", "to_do", *_COSTS)} | {"entries": entries}


def _size(runs: list[PlannedRun], folder: Path | None) -> dict[str, Any]:
    by_place = defaultdict(list)
    for run in runs:
        if not (folder and is_finished(folder / run.folder)):
            by_place[str({axis: run.labels[axis] for axis in run.labels if axis not in POOLED_AXES})].append(run)
    # Runs that differ only in their seed and instance plan to spend the same.
    costs = [(len(alike), Training(alike[0].config, alike[0].seed).plan[1]) for alike in by_place.values()]
    totals = {key: sum(count * getattr(cost, key) for count, cost in costs) for key in _COSTS}
    return {"runs": len(runs), "to_do": sum(map(len, by_place.values())), **totals}
