"""Circuits that each want their own number of shots, packed into jobs that have only one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from gdfe_rl.arrays import Array
from gdfe_rl.devices.samplers.providers import JobLimits
from gdfe_rl.errors import DeviceInputError

# IBM's guide "Job limits" counts these control instructions for an operation, and 50 to start a circuit.
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_START, _ONE_QUBIT_GATE, _WIDER_GATE = 50, 2, 5
_CANDIDATES = 32  # how many common shot counts, and how many evenly spread ones, the search tries


class ShotGroup(NamedTuple):
    """The rows of one job, in rising order, to run with `shots` shots each. A row may come several times."""

    rows: Array
    shots: int


def a_job_for_each_count(shots: Array) -> list[ShotGroup]:
    """Jobs for shots [row] that repeat no row."""
    return [ShotGroup(np.flatnonzero(shots == count), count) for count in dict.fromkeys(shots.tolist())]


def few_jobs(shots: Array, instructions: Array, limits: JobLimits) -> Iterator[ShotGroup]:
    """Jobs that give each row exactly its shots [row]: at most three, unless a limit calls for more.

    Args:
        instructions: Each row's `count_instructions`.
    """
    if limits.least_shots > 1:
        counts, repeats = _equal_parts(shots, limits)
    else:
        counts, repeats = _choose_shot_counts(shots, limits.most_shots)
    for count, times in zip(counts.tolist(), repeats.T, strict=True):
        rows = np.arange(len(shots)).repeat(times)
        most_rows = min(limits.rows or len(rows), limits.total_shots // count)
        while len(rows):
            size = max(1, np.count_nonzero(instructions[rows[:most_rows]].cumsum() <= limits.instructions))
            yield ShotGroup(rows[:size], count)
            rows = rows[size:]


def count_instructions(circuit: QuantumCircuit) -> int:
    """The control instructions that one run of a circuit puts on its busiest qubit."""
    counts = dict.fromkeys(circuit.qubits, _START)
    for step in circuit.data:
        for qubit in step.qubits:
            counts[qubit] += _INSTRUCTIONS.get(step.name, _ONE_QUBIT_GATE if len(step.qubits) == 1 else _WIDER_GATE)
    return max(counts.values())


def _choose_shot_counts(shots: Array, most: int) -> tuple[Array, Array]:
    """Up to three shot counts of at most `most`, and how often [row, count] a row is run with each.

    With the counts 11, 3 and 1, a row that needs 26 shots is run 2, 1 and 1 times. The smallest count divides every
    row's shots, and the other two are searched for, so that there are few repeats in all.
    """
    distinct, place, frequency = np.unique(shots, return_inverse=True, return_counts=True)
    if len(distinct) <= 3 and distinct[-1] <= most:
        return distinct, place[:, None] == np.arange(len(distinct))
    divisor = int(np.gcd.reduce(distinct))
    unit = divisor if divisor <= most else 1
    units, largest = distinct // unit, min(distinct[-1], most) // unit
    # Try what many rows need, cut into equal parts where it is above the limit, and a geometric ladder of counts.
    common = units[np.argsort(-frequency, kind="stable")[:_CANDIDATES]]
    equal_parts = common // np.ceil(common / largest).astype(int)
    candidates = np.union1d(equal_parts, np.geomspace(1, largest, _CANDIDATES).round().astype(int))
    pairs = [(large, small) for large in candidates for small in candidates[candidates <= large]]
    large, small = min(pairs, key=lambda pair: _repeats(units, *pair).sum(axis=1) @ frequency)
    return unit * np.array([large, small, 1]), _repeats(units, large, small)[place]


def _repeats(shots: Array, large: int, small: int) -> Array:
    """How many runs of `large`, of `small` and of 1 shot make up each row's shots, taking the largest first."""
    return np.column_stack([shots // large, *np.divmod(shots % large, small)])


def _equal_parts(shots: Array, limits: JobLimits) -> tuple[Array, Array]:
    """Like `_choose_shot_counts`, for a backend that takes no small counts: a row is cut only where it must be."""
    parts = -(-shots // limits.most_shots)
    size, larger = np.divmod(shots, parts)
    if size.min() < limits.least_shots:
        raise DeviceInputError(
            f"the backend takes at least {limits.least_shots:,} shots of a circuit, and one is to get {size.min():,}; "
            "raise shots, or choose an estimator with few circuits, such as 'cafe' or 'amplified'"
        )
    counts = np.union1d(size, size[larger > 0] + 1)
    return counts, (size[:, None] == counts) * (parts - larger)[:, None] + (size[:, None] + 1 == counts) * larger[
        :, None
    ]
