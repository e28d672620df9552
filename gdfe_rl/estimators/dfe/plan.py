"""Which Pauli pairs a target needs, and which of them share a setting."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.dfe.grouping import first_fit, minimum_cover
from gdfe_rl.inputs.schema import Number, one_of, validate_argument
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.readers.operators import as_unitary

CUTOFF = 1e-4
Cutoff = Annotated[Number, Field(ge=0, lt=1)]
Grouping = Annotated[str, one_of("grouping", "greedy", "minimum")]

# Coefficients are compared to this many places, so that rounding error neither breaks a tie nor counts as support.
PLACES = 12


@dataclass(frozen=True)
class Plan:
    """The figures of a plan. The identity pair costs nothing, and is left out of all of them.

    Attributes:
        num_pairs: |Ω|, the Pauli pairs whose coefficient χ in the target reaches the cutoff.
        num_settings: M, the groups. For standard DFE, each pair is its own.
        compression: R_C = |Ω| / M.
        shot_improvement: I_G = |Ω| / Σ κ, where a group with coefficients u has κ = ‖u‖₁² / ‖u‖₂².
        discarded_weight: Σ χ² / d² below the cutoff. Its square root bounds the bias of the entanglement fidelity.
        inputs: Each setting's input basis, as a label such as "XZ".
        outputs: Each setting's output basis.
        weights: Each setting's ‖u‖₂² / d², in proportion to which it is drawn.
    """

    num_pairs: int
    num_settings: int
    compression: float
    shot_improvement: float
    discarded_weight: float
    inputs: tuple[str, ...] = field(repr=False)
    outputs: tuple[str, ...] = field(repr=False)
    weights: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Partition:
    """Pauli pairs, as output · 4ⁿ + input, listed setting by setting."""

    num_qubits: int
    pairs: Array
    setting: Array  # of each pair
    starts: Array  # each setting's first pair

    def __len__(self) -> int:
        return len(self.starts)

    def sum(self, values: Array) -> Array:
        """Sums over each setting's pairs: shape (..., pairs) to (..., settings)."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def masks(self) -> Array:
        """The qubits on which each pair's input and its output are not I, as bit masks: shape (2, pairs)."""
        return paulis.supports(self.num_qubits)[np.array(np.divmod(self.pairs, 4**self.num_qubits)[::-1])]

    def bases(self) -> Array:
        """The input and the output basis of each setting, as Pauli indices: shape (2, settings)."""
        outputs, inputs = np.divmod(np.bitwise_or.reduceat(self.pairs, self.starts), 4**self.num_qubits)
        return paulis.bases(self.num_qubits)[np.array([inputs, outputs])]


def make_plan(target: Any, method: str = "grouped", grouping: str = "greedy", cutoff: float = CUTOFF) -> Plan:
    """Plan a direct fidelity estimate of `target`.

    Args:
        target: A unitary on 1 to 5 qubits: an array, a Qiskit `Operator`, gate or circuit, a name such as "cz",
            or a file.
        method: "grouped", or "standard" for one setting per pair.
        grouping: "greedy", or "minimum" for the fewest settings (up to two qubits).
        cutoff: Pairs with a smaller |χ| are dropped.
    """
    method = validate_argument("method", Annotated[str, one_of("method", "grouped", "standard")], method)
    grouping, cutoff = validate_argument("grouping", Grouping, grouping), validate_argument("cutoff", Cutoff, cutoff)
    transfer = transfer_matrix(as_unitary(target))
    groups = partition(transfer, grouping if method == "grouped" else None, cutoff)
    coefficients = transfer.ravel()[groups.pairs]
    weights = groups.sum(coefficients**2)
    effective_sizes = groups.sum(np.abs(coefficients)) ** 2 / weights
    inputs, outputs = map(tuple, paulis.labels(groups.num_qubits).astype(object)[groups.bases()])
    return Plan(
        num_pairs=len(coefficients),
        num_settings=len(groups),
        compression=len(coefficients) / len(groups),
        shot_improvement=float(len(coefficients) / effective_sizes.sum()),
        discarded_weight=float(np.sum((transfer - truncate(transfer, cutoff)).round(PLACES) ** 2) / len(transfer)),
        inputs=inputs,
        outputs=outputs,
        weights=tuple((weights / len(transfer)).tolist()),
    )


def truncate(coefficients: Array, cutoff: float) -> Array:
    """Coefficients with those below the cutoff set to zero."""
    return np.where(np.abs(coefficients).round(PLACES) >= max(cutoff, 10.0**-PLACES), coefficients, 0.0)


def partition(transfer: Array, grouping: str | None, cutoff: float) -> Partition:
    """Group the support of a transfer matrix. With no `grouping`, each pair is a setting of its own."""
    num_qubits = paulis.count_qubits(transfer) // 2
    sizes = np.abs(truncate(transfer, cutoff)).round(PLACES).ravel()
    pairs = np.flatnonzero(sizes)[1:]  # the first is the identity pair
    if not len(pairs):
        raise InputError(f"cutoff={cutoff} drops every Pauli pair of the target; lower it")
    # Ties keep the order of the integers: by output label, then input label.
    pairs = pairs[np.argsort(-sizes[pairs], kind="stable")]
    if grouping is None:
        setting = np.arange(len(pairs))
    else:
        setting = {"greedy": first_fit, "minimum": minimum_cover}[grouping](pairs, num_qubits)
    order = np.argsort(setting, kind="stable")
    return Partition(num_qubits, pairs[order], setting[order], np.flatnonzero(np.diff(setting[order], prepend=-1)))
