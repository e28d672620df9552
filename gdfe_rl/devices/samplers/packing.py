"""Circuits that each want their own number of shots, packed into jobs that have only one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array

JOB_SHOTS = 10**7  # IBM's limit on the shots of a job, over all its circuits

_CANDIDATES = 32  # shot counts of each of two kinds; the search tries every pair of them


class Job(NamedTuple):
    """Rows to run with `shots` shots each, in rising order. A row may come several times."""

    rows: Array
    shots: int


def a_job_for_each_count(shots: Array) -> list[Job]:
    """Jobs for shots [row] that repeat no row."""
    return [Job(np.flatnonzero(shots == count), count) for count in dict.fromkeys(shots.tolist())]


def few_jobs(shots: Array, most_rows: int | None = None, most_shots: int | None = None) -> Iterator[Job]:
    """Jobs that give each row exactly its shots [row]: at most three, unless they have to be split at a limit."""
    counts, repeats = _make_change(shots, min(most_shots or JOB_SHOTS, JOB_SHOTS))
    for count, times in zip(counts.tolist(), repeats.T, strict=True):
        rows, size = np.arange(len(shots)).repeat(times), min(most_rows or JOB_SHOTS, JOB_SHOTS // count)
        for start in range(0, len(rows), size):
            yield Job(rows[start : start + size], count)


def _make_change(amounts: Array, most: int) -> tuple[Array, Array]:
    """Three coins or fewer, worth up to `most`, and how many [amount, coin] pay each amount with few coins in all."""
    distinct, place, frequency = np.unique(amounts, return_inverse=True, return_counts=True)
    if len(distinct) <= 3 and distinct[-1] <= most:
        return distinct, place[:, None] == np.arange(len(distinct))
    divisor = int(np.gcd.reduce(distinct))
    unit = divisor if divisor <= most else 1
    units, largest = distinct // unit, min(distinct[-1], most) // unit
    # A good coin is a common amount, or an equal part of one that is too large, or else lies between 1 and those.
    common = units[np.argsort(-frequency, kind="stable")[:_CANDIDATES]]
    equal_parts = common // np.ceil(common / largest).astype(int)
    candidates = np.union1d(equal_parts, np.geomspace(1, largest, _CANDIDATES).round().astype(int))
    pairs = [(large, small) for large in candidates for small in candidates[candidates <= large]]
    large, small = min(pairs, key=lambda pair: _pay(units, *pair).sum(axis=1) @ frequency)
    return unit * np.array([large, small, 1]), _pay(units, large, small)[place]


def _pay(amounts: Array, large: int, small: int) -> Array:
    """How many coins of `large`, of `small` and of 1 pay each amount, taking the largest that fits first."""
    return np.column_stack([amounts // large, *np.divmod(amounts % large, small)])
