"""Checks on what a laboratory tells."""

from collections.abc import Mapping
from typing import Any

from gdfe_rl.devices.experiment import Experiment, read_counts
from gdfe_rl.errors import InputError, quote
from gdfe_rl.readers.experiments import Counts, Fields
from gdfe_rl.tasks.user_tasks import LabTask

# Another machine may round differently. This is relative to a parameter's range, and absolute for angles and matrices.
_ROUNDING = 1e-6


def as_results(results: Any, number: int, asked: str) -> list[Any]:
    """A list with one result for each of the `number` experiments or circuits."""
    if not hasattr(results, "__iter__") or isinstance(results, Mapping | str | bytes):
        raise InputError(f"expected a list with a result for each of the {number:,} {asked}; got {quote(results)}")
    if len(listed := list(results)) != number:
        raise InputError(
            f"got {len(listed):,} results for the {number:,} {asked} that were asked; give one for each, in their order"
        )
    return listed


def checked_counts(result: Any, experiment: Experiment, task: LabTask) -> Counts:
    """One experiment's result, held to the same rules as that of a laboratory's function."""
    try:
        read_counts(result, experiment, task.levels, task.lost_shots)
    except InputError as error:
        raise InputError(f"the laboratory returned {error}") from None
    return {bits: int(count) for bits, count in result.items() if count}


def is_same_experiment(ours: Fields, theirs: Mapping[str, Any], task: LabTask) -> bool:
    """Whether two experiments in JSON agree, up to rounding, in all the fields that `theirs` has."""
    if ours == theirs:
        return True
    ranges = {name: high - low for name, (low, high) in task.parameters.items()}
    return all(_is_close(ours.get(key), value, ranges if key == "parameters" else {}) for key, value in theirs.items())


def _is_close(ours: Any, theirs: Any, ranges: Mapping[str, float], tolerance: float = _ROUNDING) -> bool:
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        return all(_is_close(ours[key], theirs[key], {}, _ROUNDING * ranges.get(key, 1)) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return all(_is_close(one, other, {}) for one, other in zip(ours, theirs, strict=True))
    if isinstance(ours, float) and isinstance(theirs, int | float):
        return abs(ours - theirs) <= tolerance
    return bool(ours == theirs)
