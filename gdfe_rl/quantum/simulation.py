"""The transfer matrices that a gate really has, for a batch of angles at once."""

import math
from functools import cache, lru_cache

import numpy as np

from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import Channel, transfer_matrix
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.paulis import Array
from gdfe_rl.quantum.program import Program, lower

Gate = Program | Channel


class Simulation:
    """A gate under noise, repeated `depth` times.

    The transfer matrix of a rotation is A + B cos θ + C sin θ. Fixed gates and all noise are folded into those
    three terms once, so a batch costs one matrix product per free rotation, with or without noise.
    """

    def __init__(self, gate: Gate, noise: DeviceNoise, depth: int = 1) -> None:
        self._depth = depth
        factors, slots, slopes = [], [], []
        if isinstance(gate, Channel):
            fixed = gate.transfer
        else:
            fixed = identity = np.eye(4**gate.num_qubits)
            for step in (rotation for step in gate.steps for rotation in lower(step)):
                terms = gate_noise(step.name, noise) @ _rotation_terms(step.name)
                if step.slot is None:
                    fixed = _apply(_at(terms, step.angle), step.qubits, fixed)
                else:
                    factors.append([_apply(term, step.qubits, fixed) for term in terms])
                    slots.append(step.slot)
                    slopes.append(step.angle)
                    fixed = identity
        self._fixed = fixed
        if factors:
            factors[-1] = [fixed @ term for term in factors[-1]]
        self._factors = np.reshape(factors, (len(factors), 3, fixed.size))
        self._slots = np.array(slots, dtype=int)
        self._slopes = np.reshape(slopes, (-1, 1))

    def __call__(self, angles: Array) -> Array:
        """Shape (batch, free angles) to (batch, d², d²)."""
        shape = (len(angles), *self._fixed.shape)
        if not len(self._slots):
            return np.broadcast_to(np.linalg.matrix_power(self._fixed, self._depth), shape)
        turns = angles.T[self._slots] * self._slopes
        harmonics = np.ones((*turns.shape, 3))
        np.cos(turns, out=harmonics[..., 1])
        np.sin(turns, out=harmonics[..., 2])
        product, *later = (harmonics @ self._factors).reshape(-1, *shape)
        for factor in later:
            product = factor @ product
        return product if self._depth == 1 else np.linalg.matrix_power(product, self._depth)


@lru_cache(maxsize=64)
def gate_noise(name: str, noise: DeviceNoise) -> Array:
    """The transfer matrix of the noise that follows a native gate, on that gate's qubits."""
    if name == "rz":
        return np.eye(4)
    if name == "rzz":
        idle = _relaxation(noise, noise.two_qubit_time)
        return _at(_rotation_terms("rzz"), noise.rzz_residual) @ np.kron(idle, idle)
    return _at(_rotation_terms("rz"), noise.rz_residual) @ _relaxation(noise, noise.one_qubit_time)


def _relaxation(noise: DeviceNoise, duration: float) -> Array:
    """X and Y shrink by exp(−t/T2), and Z decays towards +1 as exp(−t/T1)."""
    t1 = noise.t1 or math.inf
    population, coherence = math.exp(-duration / t1), math.exp(-duration / (noise.t2 or 2 * t1))
    matrix = np.diag([1, coherence, coherence, population])
    matrix[3, 0] = 1 - population
    return matrix


@cache
def _rotation_terms(name: str) -> Array:
    """A, B and C of the rotation exp(−iθP/2), read off its transfer matrix at θ = 0, π and π/2."""
    axis = name[1:].upper()
    generator = paulis.matrices(len(axis))[list(paulis.labels(len(axis))).index(axis)]
    identity = np.eye(len(generator))
    none, half, quarter = transfer_matrix(np.array([identity, generator, (identity - 1j * generator) / np.sqrt(2)]))
    return np.round([(none + half) / 2, (none - half) / 2, quarter - (none + half) / 2])


def _at(terms: Array, angle: float) -> Array:
    return terms[0] + terms[1] * math.cos(angle) + terms[2] * math.sin(angle)


def _apply(local: Array, qubits: tuple[int, ...], transfer: Array) -> Array:
    """`transfer` followed by a channel on a few of its qubits."""
    num_qubits = paulis.count_qubits(transfer) // 2
    axes = [num_qubits - 1 - qubit for qubit in reversed(qubits)]
    moved = np.moveaxis(transfer.reshape((4,) * num_qubits + (-1,)), axes, range(len(axes)))
    result = (local @ moved.reshape(len(local), -1)).reshape(moved.shape)
    return np.moveaxis(result, range(len(axes)), axes).reshape(transfer.shape)
