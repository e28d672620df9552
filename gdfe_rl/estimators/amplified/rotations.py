"""From error vectors to unitaries, and back."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis


def rotation(vectors: Array) -> Array:
    """exp(−i h·P/2): shape (..., d² − 1) to (..., d, d)."""
    values, basis = np.linalg.eigh(_hamiltonian(vectors))
    return (basis * np.exp(-1j * values)[..., None, :]) @ basis.conj().mT


def rotation_fidelity(vector: Array) -> float:
    """The entanglement fidelity |tr exp(−i h·P/2) / d|² of a gate whose only error is this vector."""
    unitary = rotation(vector)
    return float(abs(np.trace(unitary) / len(unitary)) ** 2)


def shortest_vector(unitaries: Array) -> Array:
    """The shortest h for which exp(−i h·P/2) is the unitary, up to a phase: shape (..., d, d) to (..., d² − 1)."""
    return equivalent_vectors(unitaries)[..., 0, :]


def equivalent_vectors(unitaries: Array) -> Array:
    """d vectors that all give the unitary, the shortest first: shape (..., d, d) to (..., d, d² − 1).

    The circle of eigenvalues can be cut open below any one of them, and each cut gives another logarithm.
    """
    dimension = unitaries.shape[-1]
    values, basis = np.linalg.eig(unitaries)
    angles = -np.angle(values)
    cuts = angles[..., None, :] + 2 * np.pi * (angles[..., None, :] < angles[..., :, None])
    cuts = np.take_along_axis(cuts, cuts.var(axis=-1).argsort(axis=-1)[..., None], axis=-2)
    by_angle = np.einsum("...ki,pij,...jk->...kp", np.linalg.inv(basis), _paulis(dimension), basis).real
    return cuts @ by_angle * 2 / dimension


def vector_derivative(vectors: Array) -> Array:
    """dh/dx, where a further small rotation exp(−i x·P/2) follows exp(−i h·P/2): shape (..., d² − 1, d² − 1)."""
    values, basis = np.linalg.eigh(_hamiltonian(vectors))
    dimension = values.shape[-1]
    gaps = values[..., None, :, None] - values[..., None, None, :]
    turned = basis.conj().mT[..., None, :, :] @ _paulis(dimension) @ basis[..., None, :, :]
    stretched = turned * np.exp(0.5j * gaps) / np.sinc(gaps / (2 * np.pi))
    flat = (*vectors.shape, dimension**2)
    return (turned.conj().reshape(flat) @ stretched.reshape(flat).mT).real / dimension


def _hamiltonian(vectors: Array) -> Array:
    return np.tensordot(vectors, _paulis(round((vectors.shape[-1] + 1) ** 0.5)), 1) / 2


def _paulis(dimension: int) -> Array:
    return paulis.matrices(dimension.bit_length() - 1)[1:]
