"""Circuits that use the gate equally often, in the form that the model runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix

STATES, AXES = "+-rl01", "XYZ"


@dataclass(frozen=True, eq=False)
class Circuits:
    """Each prepares a product state, alternates known layers with the gate, and measures along product axes.

    Attributes:
        prepare: [circuit, qubit], places in `STATES`.
        measure: [circuit, qubit], places in `AXES`.
        layers: Transfer matrices [circuit, depth + 1, d², d²]: one before the first use, and one after each use.
    """

    prepare: Array
    measure: Array
    layers: Array

    @classmethod
    def repeating(cls, prepare: Array, measure: Array, depth: int, phases: Array) -> Self:
        """The gate `depth` times, each time followed by the virtual Z turns `phases` [circuit, qubit]."""
        turns = transfer_matrix(virtual_turns(phases))
        layers = np.repeat(turns[:, None], depth + 1, axis=1)
        layers[:, 0] = np.eye(turns.shape[-1])
        return cls(prepare, measure, layers)

    def __len__(self) -> int:
        return len(self.prepare)

    @property
    def depth(self) -> int:
        return int(self.layers.shape[1]) - 1

    @cached_property
    def has_layer(self) -> Array:
        """For each place of a layer, whether any circuit has more than the identity there."""
        return np.abs(self.layers - np.eye(self.layers.shape[-1])).max(axis=(0, 2, 3)) > 1e-12


def virtual_turns(phases: Array) -> Array:
    """diag(1, exp(i phases[q])) on each qubit q: shape (..., n) to (..., d, d)."""
    factors = np.zeros((*phases.shape, 2, 2), dtype=complex)
    factors[..., 0, 0], factors[..., 1, 1] = 1, np.exp(1j * phases)
    return paulis.tensor_each(factors)
