"""A circuit as a laboratory sees it, and the distinct circuits of a call."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Call
from gdfe_rl.errors import InputError, quote
from gdfe_rl.quantum import paulis

# The fields that most estimators leave at None, so that a function can ignore them without its author noticing.
OPTIONAL_FIELDS = ("before", "after", "between", "phases")
# Copying, listing and pickling go through these, and read every field.
_WHOLE = frozenset({"__dict__", "__getstate__", "__reduce__", "__reduce_ex__"})
_EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}


class _Watched:
    """Strikes each attribute that is read from the set `_unread`, which is a slot so that `vars` does not show it."""

    __slots__ = ("_unread",)

    def __getattribute__(self, name: str) -> Any:
        if (name in OPTIONAL_FIELDS or name in _WHOLE) and (unread := getattr(self, "_unread", None)):
            unread -= set(OPTIONAL_FIELDS) if name in _WHOLE else {name}
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(frozen=True, eq=False)
class Experiment(_Watched):
    """One circuit to run: prepare, play the gate `depth` times, and measure. In text, qubit 0 is rightmost.

    Attributes:
        parameters: The gate's values, by name.
        prepare: Each qubit's state: 0 and 1 for Z, + and - for X, r and l for Y.
        measure: Each qubit's basis: X, Y or Z. The bit 0 stands for the eigenvalue +1.
        shots: How often to run it.
        depth: How often the gate is repeated. It is 0 while the readout is measured.
        context: The episode's row of `contexts`, or None if there are none.
        before: None, or a unitary to play after the preparation.
        after: None, or a unitary to play before the measurement.
        between: None, or k unitaries. The gate, with its repetitions, then runs k + 1 times with these between.
        phases: None, or an angle for each qubit, with qubit 0 at index 0. After each repetition, the last one too,
            qubit q gets the virtual turn diag(1, exp(i·phases[q])).
    """

    parameters: dict[str, float]
    prepare: str
    measure: str
    shots: int
    depth: int
    context: Array | None = None
    before: Array | None = field(default=None, repr=False)
    after: Array | None = field(default=None, repr=False)
    between: Array | None = field(default=None, repr=False)
    phases: tuple[float, ...] | None = field(default=None, repr=False)


def watch(experiments: list[Experiment]) -> set[str]:
    """The optional fields that some experiment has. Each leaves this set once it is read from any of them."""
    unread = {name for name in OPTIONAL_FIELDS if any(getattr(each, name) is not None for each in experiments)}
    for experiment in experiments:
        object.__setattr__(experiment, "_unread", unread)
    return unread


class Circuits:
    """The distinct circuits of a call, in the order of its gates, rows and eigenstates.

    Attributes:
        cells: For each circuit, the (gate, row, eigenstate) that share it.
        shots: What they ask for together.
        gate_uses: In one shot of each circuit.
    """

    def __init__(self, call: Call, share_idle: bool = True) -> None:
        self._call, cells = call, np.nonzero(call.shots)
        shared: dict[int, list[tuple[int, int, int]]] = {}
        keys = call.circuit_keys(cells, share_idle).tolist()
        for key, cell in zip(keys, np.transpose(cells).tolist(), strict=True):
            shared.setdefault(key, []).append(tuple(cell))
        self.cells = list(shared.values())
        self.shots = np.array([sum(call.shots[cell] for cell in cells) for cells in self.cells], dtype=np.int64)
        self.gate_uses = call.rows.gate_uses[[cells[0][1] for cells in self.cells]]

    def experiments(self, shots: Array) -> list[Experiment]:
        """One for each circuit that has any of these shots."""
        return [self._experiment(*self.cells[index][0], int(shots[index])) for index in np.flatnonzero(shots)]

    def merge(self, counts: list[Array]) -> list[dict[str, int]]:
        """Each circuit's counts by outcome, from those of each request."""
        whole, width = np.concatenate(counts, axis=1), self._call.requests[0].settings.num_qubits
        return [as_dictionary(np.sum([whole[cell] for cell in cells], axis=0), width) for cells in self.cells]

    @cached_property
    def _places(self) -> list[tuple[Any, int]]:
        return [(request, row) for request in self._call.requests for row in range(len(request.settings))]

    def _experiment(self, gate: int, place: int, state: int, shots: int) -> Experiment:
        gates, ((settings, _, depth), row) = self._call.gates, self._places[place]
        labels, bits = paulis.labels(settings.num_qubits), format(state, f"0{settings.num_qubits}b")
        letters = (_EIGENSTATES[basis][int(bit)] for basis, bit in zip(labels[settings.inputs[row]], bits, strict=True))
        values = [] if gates.parameters is None else gates.parameters[gate].tolist()
        depth *= int(settings.repeats[row])
        layers = {name: getattr(settings, name) for name in ("before", "after", "between")}
        is_turned = depth and settings.phases is not None and settings.phases[row].any()
        return Experiment(
            dict(zip(gates.names, values, strict=True)),
            "".join(letters),
            str(labels[settings.outputs[row]]),
            shots,
            depth,
            None if gates.contexts is None else gates.contexts[gate].copy(),
            **{name: stack[row].copy() for name, stack in layers.items() if stack is not None},
            phases=tuple(settings.phases[row].tolist()) if is_turned else None,
        )


def read_counts(result: Any, experiment: Experiment, levels: int = 2, lost_shots: bool = False) -> Array:
    """One experiment's dictionary of counts, as an array by outcome in base `levels`.

    The message of an error goes on from "the laboratory returned".
    """
    width, digits = len(experiment.measure), "012"[:levels]
    if not isinstance(result, Mapping):
        raise InputError(
            f"{quote(result)} for one; expected a dictionary such as {{'{'0' * width}': {experiment.shots}}}"
        )
    counts = [0] * levels**width
    for outcome, count in result.items():
        if not isinstance(outcome, str) or len(outcome) != width or outcome.strip(digits):
            has_leaked = isinstance(outcome, str) and len(outcome) == width and not outcome.strip("012")
            raise InputError(
                f"the outcome {quote(outcome)} for one; expected text of {width} bits, with qubit 0 rightmost"
                + "; if a 2 stands for a leaked qubit, give levels=3" * has_leaked
            )
        if not isinstance(count, Real) or not float(count).is_integer() or float(count) < 0:
            raise InputError(f"the count {quote(count)} for one; expected whole numbers of shots, not frequencies")
        counts[int(outcome, levels)] = int(float(count))
    total = sum(counts)
    if total > experiment.shots or (total < experiment.shots and not lost_shots):
        raise InputError(
            f"counts with a total of {total:,} shots for one that asked for {experiment.shots:,}"
            + "; if shots can be lost, as by post-selection, give lost_shots=True" * (total < experiment.shots)
        )
    return np.array(counts)


def as_dictionary(counts: Iterable[int], width: int, levels: int = 2) -> dict[str, int]:
    """The inverse of `read_counts`."""
    return {np.base_repr(outcome, levels).zfill(width): int(count) for outcome, count in enumerate(counts) if count}
