"""Layers between uses of a gate: which are made of one-qubit gates, and the rotations that play those."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import polar
from gdfe_rl.quantum.program import Program, Step

# How every one-qubit gate of a layer is played. The ry runs even at an angle of 0, so all such gates are equally noisy.
EULER = Program(1, (Step("rz", (0,), 1.0, slot=0), Step("ry", (0,), 1.0, slot=1), Step("rz", (0,), 1.0, slot=2)))


def split(unitaries: Array) -> tuple[Array, Array]:
    """Which unitaries (..., d, d) are products of one-qubit gates, and those gates (..., qubit, 2, 2).

    Each gate is a `rotation`. Where a unitary entangles, they are identities.
    """
    num_qubits, dimension = paulis.count_qubits(unitaries), unitaries.shape[-1]
    stack = unitaries.reshape(-1, dimension, dimension)
    # In a product, the entries that differ from the largest in one qubit alone are that qubit's gate, up to a factor.
    row, column = np.divmod(np.abs(stack).reshape(len(stack), -1).argmax(axis=1), dimension)
    masks = 1 << np.arange(num_qubits)[:, None]
    rows, columns = ((index[:, None, None] & ~masks) | masks * [0, 1] for index in (row, column))
    blocks = stack[np.arange(len(stack))[:, None, None, None], rows[..., None], columns[..., None, :]]
    gates = rotation(polar(blocks))
    product = paulis.tensor_each(gates)
    phase = np.sum(product.conj() * stack, axis=(1, 2), keepdims=True) / dimension
    local = np.abs(stack - phase * product).max(axis=(1, 2)) < 1e-7
    gates[~local] = np.eye(2)
    return local.reshape(unitaries.shape[:-2]), gates.reshape(*unitaries.shape[:-2], num_qubits, 2, 2)


def rotation(unitaries: Array) -> Array:
    """Unitaries (..., d, d) with the phase that gives a determinant of 1 and brings them nearest to the identity.

    That phase matters only against a level that the unitary leaves alone. On one qubit, the result is the shortest
    rotation exp(−iθ n·σ/2) with that effect.
    """
    dimension = unitaries.shape[-1]
    phases = np.exp(
        -1j * (np.angle(np.linalg.det(unitaries))[..., None] + 2 * np.pi * np.arange(dimension)) / dimension
    )
    best = (phases * np.trace(unitaries, axis1=-2, axis2=-1)[..., None]).real.round(9).argmax(axis=-1)
    return unitaries * np.take_along_axis(phases, best[..., None], axis=-1)[..., None]


def euler_angles(rotations: Array) -> Array:
    """The angles (..., 3) at which `EULER` plays rotations (..., 2, 2)."""
    stay, move = rotations[..., 1, 1], rotations[..., 1, 0]
    total, difference = (np.where(np.abs(entry) > 1e-9, np.angle(entry), 0) for entry in (stay, move))
    return np.stack([total - difference, 2 * np.arctan2(np.abs(move), np.abs(stay)), total + difference], axis=-1)
