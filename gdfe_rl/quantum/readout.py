"""Readout error: each qubit's bit is misreported on its own."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.schema import Probability, Schema, validate_argument

# Below this determinant, inversion amplifies shot noise more than a thousandfold per qubit.
_LEAST_CONTRAST = 1e-3

PerQubit = Annotated[
    tuple[Probability, ...],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple | np.ndarray) else (value,)),
    Field(min_length=1),
]


class Readout(Schema):
    """Misreading probabilities: one number for all qubits, or one per qubit from qubit 0.

    Attributes:
        p1_given_0: The probability of reporting 1 for a 0.
        p0_given_1: The probability of reporting 0 for a 1.
    """

    p1_given_0: PerQubit = (0.0,)
    p0_given_1: PerQubit = (0.0,)

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        if len({len(self.p1_given_0), len(self.p0_given_1)} - {1}) > 1:
            raise InputError(f"{self!r} lists different numbers of qubits; give both the same length")
        return self

    def matrices(self, num_qubits: int) -> Array:
        """P(reported | true) for each qubit, indexed [qubit, reported, true]."""
        listed = max(len(self.p1_given_0), len(self.p0_given_1))
        if listed not in (1, num_qubits):
            raise InputError(
                f"{self!r} describes {listed} qubits, but the gate has {num_qubits}; "
                "give one probability for all qubits, or one for each"
            )
        up, down = np.resize(self.p1_given_0, num_qubits), np.resize(self.p0_given_1, num_qubits)
        return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def as_readout(value: Any) -> Readout:
    """A `Readout` from itself, from its table in a file, or from one symmetric flip probability."""
    if isinstance(value, Readout):
        return value
    if isinstance(value, dict):
        return Readout(**value)
    flip = validate_argument("a flip probability (or a Readout)", Probability, value)
    return Readout(p1_given_0=flip, p0_given_1=flip)


def invert(assignment: Array) -> Array:
    """A⁻¹, which maps reported frequencies to true ones, for an assignment matrix A[reported, true]."""
    num_qubits = len(assignment).bit_length() - 1
    if np.linalg.svd(assignment, compute_uv=False)[-1] < max(_LEAST_CONTRAST**num_qubits, 1e-9):
        raise InputError(
            f"mitigate=True cannot invert a readout that reports all zeros as {assignment[:, 0].round(3).tolist()} "
            f"and all ones as {assignment[:, -1].round(3).tolist()}: a qubit's two error probabilities add up to 1 "
            "(as with readout_error=0.5), so its bit says nothing. Lower them, or set mitigate=False"
        )
    return np.linalg.inv(assignment)
