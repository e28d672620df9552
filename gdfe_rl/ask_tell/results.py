"""Checks on what a laboratory tells."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from gdfe_rl.devices.experiment import Experiment, read_counts
from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.numbers import to_number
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


def difference(ours: Fields, theirs: Mapping[str, Any], task: LabTask) -> str | None:
    """How an experiment in JSON differs from ours by more than rounding, in the fields that it has."""
    if ours == theirs:
        return None
    ranges = {name: high - low for name, (low, high) in task.parameters.items()}
    for key, value in theirs.items():
        if not _is_close(ours.get(key), value, ranges if key == "parameters" else {}):
            return f"it has {key}={quote(value)}, and the one that was asked has {quote(ours.get(key))}"
    return None


def _is_close(ours: Any, theirs: Any, ranges: Mapping[str, float], tolerance: float = _ROUNDING) -> bool:
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys():
        return all(_is_close(ours[key], theirs[key], {}, _ROUNDING * ranges.get(key, 1)) for key in ours)
    if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        return all(_is_close(one, other, {}) for one, other in zip(ours, theirs, strict=True))
    if isinstance(ours, int | float):
        with suppress(InputError):
            return abs(ours - to_number(theirs)) <= tolerance
    return bool(ours == theirs)
