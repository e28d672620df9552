"""One round trip to a device: some tables of settings for a batch of gates, and the circuits that they come to."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.devices.settings import Settings, circuit_numbers


@dataclass(frozen=True, eq=False)
class Gates:
    """A batch of gates.

    Attributes:
        values: What the device plays for each, hidden errors included.
        names: Those of their parameters.
        parameters: [gate, parameter], as they were commanded. Gates with the same parameters and context share
            their circuits. By default all gates differ.
        contexts: [gate, entry], or None if there is only one.
    """

    values: Array
    names: tuple[str, ...] = ()
    parameters: Array | None = None
    contexts: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice) -> "Gates":
        parameters, contexts = (None if each is None else each[part] for each in (self.parameters, self.contexts))
        return Gates(self.values[part], self.names, parameters, contexts)

    def numbers(self) -> Array:
        """[2, gate]: a number for each gate's context, and a higher one for its parameters in that context."""
        contexts = [()] * len(self) if self.contexts is None else list(map(tuple, self.contexts.tolist()))
        parameters = range(len(self)) if self.parameters is None else map(tuple, self.parameters.tolist())
        numbers: dict[object, int] = {}
        keys = (contexts, zip(contexts, parameters, strict=True))
        return np.array([[numbers.setdefault(key, len(numbers)) for key in row] for row in keys])


class Request(NamedTuple):
    """A table, its shots [gate, setting, eigenstate], and how often the gate runs for each of a row's `repeats`."""

    settings: Settings
    shots: Array
    depth: int = 1

    @property
    def depths(self) -> Array:
        """How often each row runs the gate in a row."""
        return self.settings.repeats * self.depth


class Rows(NamedTuple):
    """Of the rows of several tables in turn."""

    circuits: Array  # a number for each, which rows with the same circuits share
    gate_uses: Array  # in a shot of each
    duplicates: Array  # the rows that share their circuits, set after set
    starts: Array  # where each set starts in `duplicates`
    has_idle: bool  # whether some row runs no gate


@dataclass(eq=False)
class Call:
    """What a device is asked for at once.

    A simulator splits a large batch into parts, for which a laboratory would need one call. Each part then gets a
    `Call` of its own, and only the first pays for the round trip.

    Attributes:
        numbers: `Gates.numbers`, taken over the whole batch.
        repeated: Which of the gates have a copy in the whole batch.
        raw: Whether outcomes with a leaked qubit stay apart, where the device can tell them.
        loaded: The keys of the circuits that earlier parts have loaded, as far as other gates may share them.
    """

    gates: Gates
    requests: list[Request]
    numbers: Array
    repeated: Array
    raw: bool = False
    is_first_part: bool = True
    loaded: set[int] = field(default_factory=set)

    @cached_property
    def shots(self) -> Array:
        """[gate, row, eigenstate], with the rows of all requests in turn."""
        return np.concatenate([request.shots for request in self.requests], axis=1)

    @cached_property
    def rows(self) -> Rows:
        return _rows(tuple((request.settings, request.depth) for request in self.requests))

    def split(self, counts: Array) -> list[Array]:
        """Counts [gate, row, eigenstate, outcome] for all rows, as those of each request."""
        return np.split(counts, np.cumsum([len(request.settings) for request in self.requests])[:-1], axis=1)

    def circuit_keys(self, cells: tuple[Array, ...], share_idle: bool = True) -> Array:
        """A key for each (gate, row, eigenstate), equal for identical circuits.

        Args:
            share_idle: Whether circuits that run no gate count as identical, whatever the gate's parameters.
        """
        gates, rows, states = cells
        column = (self.rows.gate_uses[rows] > 0) | (not share_idle)
        _, num_rows, num_states = self.shots.shape
        return (self.numbers[column.astype(int), gates] * num_rows + self.rows.circuits[rows]) * num_states + states

    @cached_property
    def gate_costs(self) -> Cost:
        """What each gate would cost by itself."""
        rows, per_row, ran = self.rows, np.einsum("gre->gr", self.shots), self.shots > 0
        configurations = circuits = ran.sum(axis=(1, 2))
        if rows.duplicates.size:
            merged = np.logical_or.reduceat(ran[:, rows.duplicates], rows.starts, axis=1)
            circuits = configurations - ran[:, rows.duplicates].sum(axis=(1, 2)) + merged.sum(axis=(1, 2))
        return Cost(
            shots=per_row.sum(axis=1),
            settings=(per_row > 0).sum(axis=1),
            configurations=configurations,
            circuits=circuits,
            gate_uses=per_row @ rows.gate_uses,
        )

    @cached_property
    def cost(self) -> Cost:
        """What all gates cost together, but for the seconds."""
        totals = {key: int(getattr(self.gate_costs, key).sum()) for key in REWARD_COSTS}
        if self.rows.has_idle or self.repeated.any():
            totals["circuits"] = self._new_circuits()
        return Cost(calls=int(self.is_first_part and totals["shots"] > 0), **totals)

    def _new_circuits(self) -> int:
        sharing = self.repeated | self.rows.has_idle
        before = len(self.loaded)
        self.loaded.update(np.unique(self.circuit_keys(np.nonzero(self.shots * sharing[:, None, None]))).tolist())
        return int(self.gate_costs.circuits[~sharing].sum()) + len(self.loaded) - before


def whole_call(gates: Gates, requests: list[Request]) -> Call:
    """The call for a batch that is not split."""
    numbers = gates.numbers()
    return Call(gates, requests, numbers, have_copies(numbers))


def have_copies(numbers: Array) -> Array:
    """From `Gates.numbers`, which gates occur more than once."""
    return np.bincount(numbers[1])[numbers[1]] > 1


@lru_cache(maxsize=16)
def _rows(tables: tuple[tuple[Settings, int], ...]) -> Rows:
    circuits = circuit_numbers(tables)
    order = np.argsort(circuits)
    duplicates = order[np.bincount(circuits)[circuits[order]] > 1]
    gate_uses = np.concatenate([table.uses * table.repeats * depth for table, depth in tables])
    starts = np.unique(circuits[duplicates], return_index=True)[1]
    return Rows(circuits, gate_uses, duplicates, starts, not gate_uses.all())
