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
    """

    def __init__(
        self,
        inputs: Sequence[str] | Array,
        outputs: Sequence[str] | Array,
        before: ArrayLike | None = None,
        after: ArrayLike | None = None,
        between: ArrayLike | None = None,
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

    def __len__(self) -> int:
        return len(self.inputs)

    @property
    def uses(self) -> int:
        """How often a shot runs the gate, at a depth of 1."""
        return 1 if self.between is None else self.between.shape[1] + 1

    @property
    def is_local(self) -> bool:
        """Whether it has nothing but the single-qubit fiducials."""
        return self.before is None and self.after is None and self.between is None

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


def circuit_numbers(tables: Sequence[Settings]) -> Array:
    """A number from 0 up for each row of the tables in turn. Rows that run the same circuits share theirs."""
    keys = np.concatenate([table.inputs * 4**table.num_qubits + table.outputs for table in tables])
    if not all(table.is_local for table in tables):
        boundaries = [
            tuple(
                None if stack is None else stack[row].tobytes() for stack in (table.before, table.after, table.between)
            )
            for table in tables
            for row in range(len(table))
        ]
        numbers = {boundary: number for number, boundary in enumerate(dict.fromkeys(boundaries))}
        keys = keys * len(numbers) + [numbers[boundary] for boundary in boundaries]
    return np.unique(keys, return_inverse=True)[1]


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
