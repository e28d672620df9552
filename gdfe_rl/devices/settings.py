"""What an estimator asks a device to run."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, quote
from gdfe_rl.quantum import paulis

# A qubit is prepared by ry(polar) then rz(azimuth), and measured after rz(−azimuth) then ry(−polar of bit 0).
# Rows are the letters I, X, Y, Z; the columns of POLAR are the bit, with 0 for the eigenvalue +1.
POLAR = np.array([[0, 1], [0.5, -0.5], [0.5, -0.5], [0, 1]]) * np.pi
AZIMUTH = np.array([0, 0, 0.5, 0]) * np.pi


class Settings:
    """A table of input-output settings. Build it once, when compiling: a device keeps its work on each table.

    Row m prepares an eigenstate of `inputs[m]`, runs the gate, and measures in the basis of `outputs[m]`.
    Eigenstates and outcomes are numbered by their bits, with 0 for the eigenvalue +1 and qubit 0 lowest.

    Args:
        inputs: Pauli labels such as "XZ", with qubit 0 rightmost. An I is prepared and measured as Z.
        outputs: As many labels again.
        before: Optionally a unitary per row, shape (rows, d, d), to run just before the gate. It is compiled
            to native gates, and suffers their noise.
        after: The same, just after the gate.
        between: Optionally k layers per row, shape (rows, k, d, d). The gate then runs k + 1 times, with these
            unitaries between. A layer of one-qubit gates is played as such, and every layer suffers the noise.
        repeats: Optionally a whole number per row: how often the gate runs in place of once. With 0 it does not run.
        phases: Optionally an angle per row and qubit, with qubit 0 at index 0. After each repetition, the last one
            too, level k of qubit q gets the phase exp(i·k·phases[q]). That turn is virtual: noiseless and instant.
    """

    def __init__(
        self,
        inputs: Sequence[str] | Array,
        outputs: Sequence[str] | Array,
        before: ArrayLike | None = None,
        after: ArrayLike | None = None,
        between: ArrayLike | None = None,
        repeats: ArrayLike | None = None,
        phases: ArrayLike | None = None,
    ) -> None:
        if isinstance(inputs, str) or isinstance(outputs, str) or not 0 < len(inputs) == len(outputs):
            raise InputError(f"Settings needs two equally long lists of labels, got {quote(inputs)}, {quote(outputs)}")
        self.num_qubits = len(str(inputs[0]))
        self.inputs = _basis_indices(inputs, self.num_qubits)
        self.outputs = _basis_indices(outputs, self.num_qubits)
        self.before = self._unitaries("before", before)
        self.after = self._unitaries("after", after)
        layers = self._unitaries("between", between, layered=True)
        self.between = layers if layers is not None and layers.size else None
        self.repeats = np.ones(len(self), dtype=np.int64) if repeats is None else self._repeats(repeats)
        self.phases = None if phases is None else self._phases(phases)
        if self.phases is not None and self.between is not None:
            raise InputError("Settings: a row has phases or between, not both; send two tables with run_all")

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def uses(self) -> int:
        """How often a shot runs the gate, at a depth of 1 and without `repeats`."""
        return 1 if self.between is None else self.between.shape[1] + 1

    def _repeats(self, value: ArrayLike) -> Array:
        repeats = _real_array(value)
        if repeats is None or repeats.shape != (len(self),) or (repeats != repeats.round()).any() or repeats.min() < 0:
            raise InputError(f"Settings: repeats must be {len(self)} whole numbers from 0 up, got {quote(value)}")
        if repeats.max() > limits.DEPTH:
            raise InputError(f"Settings: repeats go up to {repeats.max():,.0f}, and the limit is {limits.DEPTH:,}")
        return repeats.astype(np.int64)

    def _phases(self, value: ArrayLike) -> Array | None:
        phases, shape = _real_array(value), (len(self), self.num_qubits)
        if phases is None or phases.shape != shape:
            raise InputError(
                f"Settings: phases must be finite angles of shape {shape}, by row and qubit; got {quote(value)}"
            )
        return phases + 0.0 if phases.any() else None  # adding 0.0 turns −0.0 into 0.0

    def _unitaries(self, name: str, value: ArrayLike | None, layered: bool = False) -> Array | None:
        if value is None:
            return None
        rows, dimension = len(self), 2**self.num_qubits
        expected = f"Settings: {name} must be unitaries of shape ({rows}, {'k, ' * layered}{dimension}, {dimension})"
        try:
            stack = np.array(value, dtype=complex)
        except (TypeError, ValueError):
            fix = "; give each length of sequence its own Settings" * layered
            raise InputError(f"{expected}, got {quote(value)}{fix}") from None
        if layered and stack.shape == (rows, 0):
            return None
        if stack.ndim != 3 + layered or (len(stack), *stack.shape[-2:]) != (rows, dimension, dimension):
            raise InputError(f"{expected}, got shape {stack.shape}")
        if layered and stack.shape[1] >= limits.DEPTH:
            raise InputError(
                f"Settings: {stack.shape[1]:,} layers run the gate {stack.shape[1] + 1:,} times, and the limit on "
                f"depth is {limits.DEPTH:,}; use at most {limits.DEPTH - 1:,} layers"
            )
        wrong = ~np.isclose(stack @ stack.conj().mT, np.eye(dimension)).all(axis=(-2, -1))
        if wrong.any():
            raise InputError(f"{expected}, but {name}{np.argwhere(wrong)[0].tolist()} is not unitary")
        return stack


def circuit_numbers(tables: Sequence[tuple[Settings, int]]) -> Array:
    """A number from 0 up for each row of the tables in turn, each table at its depth. Equal circuits share theirs."""
    numbers: dict[tuple[object, ...], int] = {}
    keys: list[tuple[object, ...]] = []
    for table, depth in tables:
        depths = table.repeats * depth
        phases = np.zeros((len(table), table.num_qubits)) if table.phases is None else table.phases
        columns = [table.inputs.tolist(), table.outputs.tolist(), depths.tolist()]
        for stack in (table.before, table.after, table.between, np.where(depths[:, None] > 0, phases, 0.0)):
            columns.append([None] * len(table) if stack is None else [row.tobytes() for row in stack])
        keys += zip(*columns, strict=True)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _real_array(value: ArrayLike) -> Array | None:
    try:
        array = np.array(value)
    except ValueError:
        return None
    return array.astype(float) if array.dtype.kind in "iuf" and np.isfinite(array).all() else None


def _basis_indices(labels: Sequence[str] | Array, num_qubits: int) -> Array:
    known = _basis_of_label(num_qubits) if 1 <= num_qubits <= limits.QUBITS else {}
    try:
        return np.array([known[label] for label in labels])
    except KeyError as error:
        raise InputError(
            f"Settings: {error} is not a label; all need the same 1 to {limits.QUBITS} letters from I, X, Y and Z"
        ) from None


@cache
def _basis_of_label(num_qubits: int) -> dict[str, int]:
    return dict(zip(paulis.labels(num_qubits).tolist(), paulis.bases(num_qubits).tolist(), strict=True))
