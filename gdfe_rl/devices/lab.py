"""A user's own control stack as a device."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.settings import Settings, circuit_numbers
from gdfe_rl.errors import DeviceInputError, InputError, error_line, quote
from gdfe_rl.inputs.user_functions import UserFunction
from gdfe_rl.quantum import paulis

_EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}


@dataclass(frozen=True, eq=False)
class Experiment:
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


class LabDevice(Device):
    """Its values are each gate's parameters, followed by its context if there is one."""

    batch = limits.BATCH

    def __init__(self, run: UserFunction, names: tuple[str, ...], num_qubits: int, depth: int) -> None:
        super().__init__(num_qubits, depth, truth=None)
        self._run, self._names = run, names

    def sample(self, values: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        if shots.sum() > limits.SAMPLER_SHOTS:
            raise InputError(
                f"this batch needs {shots.sum():,} shots, and the limit in a laboratory is {limits.SAMPLER_SHOTS:,}; "
                "lower shots or the batch, or raise epsilon"
            )
        counts = np.zeros((*shots.shape, shots.shape[-1]), dtype=np.int64)
        cells = np.argwhere(shots)
        gate_of, circuit_of = np.unique(values, axis=0, return_inverse=True)[1], circuit_numbers([settings])
        merged: dict[tuple[int, int, int], list[tuple[int, int, int]]] = {}
        for gate, row, state in cells.tolist():
            merged.setdefault((gate_of[gate], circuit_of[row], state), []).append((gate, row, state))
        experiments = [
            self._experiment(values[gate], settings, row, state, int(sum(shots[cell] for cell in sharing)))
            for sharing in merged.values()
            for gate, row, state in sharing[:1]
        ]
        for sharing, found in zip(merged.values(), self._counts(experiments), strict=True):
            # An experiment's shots are interchangeable, so those who share it draw theirs without replacement.
            for cell in sharing[1:]:
                counts[cell] = rng.multivariate_hypergeometric(found, shots[cell])
                found = found - counts[cell]
            counts[sharing[0]] = found
        return counts

    def _experiment(self, values: Array, settings: Settings, row: int, state: int, shots: int) -> Experiment:
        labels, size = paulis.labels(self.num_qubits), len(self._names)
        bits = format(state, f"0{self.num_qubits}b")
        letters = (_EIGENSTATES[basis][int(bit)] for basis, bit in zip(labels[settings.inputs[row]], bits, strict=True))
        layers = (settings.before, settings.after, settings.between)
        return Experiment(
            dict(zip(self._names, values[:size].tolist(), strict=True)),
            "".join(letters),
            str(labels[settings.outputs[row]]),
            shots,
            self.depth,
            values[size:].copy() if len(values) > size else None,
            *(None if stack is None else stack[row].copy() for stack in layers),
        )

    def _counts(self, experiments: list[Experiment]) -> list[Array]:
        if not experiments:
            return []
        called = f"the laboratory {self._run.name}, given {len(experiments):,} experiments"
        try:
            results = self._run.call(list(experiments))
            listed = list(results) if hasattr(results, "__iter__") and not isinstance(results, Mapping | str) else None
        except Exception as error:
            raise DeviceInputError(
                f"{called} that start with {experiments[0]}, failed ({error_line(error)})"
            ) from error
        if listed is None or len(listed) != len(experiments):
            got = quote(results) if listed is None else f"{len(listed):,} results"
            raise DeviceInputError(
                f"{called} that start with {experiments[0]}, returned {got}; expected a list with one dictionary of "
                "counts for each experiment, in their order"
            )
        counts = []
        for number, (experiment, result) in enumerate(zip(experiments, listed, strict=True)):
            try:
                counts.append(_read_counts(result, experiment))
            except InputError as error:
                raise DeviceInputError(f"{called}, returned {error}. That is number {number}: {experiment}") from None
        return counts


def _read_counts(result: Any, experiment: Experiment) -> Array:
    width = len(experiment.measure)
    if not isinstance(result, Mapping):
        raise InputError(
            f"{quote(result)} for one; expected a dictionary such as {{'{'0' * width}': {experiment.shots}}}"
        )
    counts = [0] * 2**width
    for bits, count in result.items():
        if not isinstance(bits, str) or len(bits) != width or bits.strip("01"):
            raise InputError(
                f"the outcome {quote(bits)} for one; expected text of {width} bits, with qubit 0 rightmost"
            )
        if not isinstance(count, Real) or not float(count).is_integer() or float(count) < 0:
            raise InputError(f"the count {quote(count)} for one; expected whole numbers of shots, not frequencies")
        counts[int(bits, 2)] = int(float(count))
    if sum(counts) != experiment.shots:
        raise InputError(f"counts with a total of {sum(counts):,} shots for one that asked for {experiment.shots:,}")
    return np.array(counts)
