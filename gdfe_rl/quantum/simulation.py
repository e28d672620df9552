"""The transfer matrices that a gate really has, for a batch of angles at once."""

import math
from functools import cache, lru_cache, reduce
from itertools import chain

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step, lower

# A transfer matrix as Σ C_f exp(i f·angles): the matrix C_f of each frequency vector f.
Series = dict[tuple[float, ...], Array]


class Simulation:
    """A program under noise.

    The transfer matrix of a rotation is A + B cos θ + C sin θ, so that of a stretch of gates, with all their noise,
    is a short Fourier series in the free angles. Those series are worked out once. A batch then costs one matrix
    product per stretch, with or without noise; the fSim ansatz has three.
    """

    def __init__(self, program: Program, noise: DeviceNoise) -> None:
        self._size = 4**program.num_qubits
        stretches = _stretches(program, noise)
        terms, num_angles = max(map(len, stretches)), len(next(iter(stretches[0])))
        self._frequencies = np.zeros((num_angles, len(stretches) * terms))
        self._matrices = [np.zeros((terms, self._size**2)) for _ in stretches]
        for index, series in enumerate(stretches):
            for term, (frequency, matrix) in enumerate(series.items()):
                # Hartley's form of a real series, Σ √2 (Re C − Im C) cos(f·angles − π/4), needs no sines.
                self._frequencies[:, index * terms + term] = frequency
                self._matrices[index][term] = math.sqrt(2) * (matrix.real - matrix.imag).ravel()

    def __call__(self, angles: Array) -> Array:
        """Shape (batch, free angles) to (batch, d², d²)."""
        harmonics = np.cos(angles @ self._frequencies - math.pi / 4).reshape(len(angles), len(self._matrices), -1)
        shape = (len(angles), self._size, self._size)
        stretches = ((harmonics[:, index] @ terms).reshape(shape) for index, terms in enumerate(self._matrices))
        return reduce(lambda earlier, later: later @ earlier, stretches)


def _stretches(program: Program, noise: DeviceNoise) -> list[Series]:
    # Longer series save matrix products, but past two qubits their matrices are too large to be worth it.
    most_terms = 9 if program.num_qubits <= 2 else 3
    identity = {(0.0,) * program.num_angles: np.eye(4**program.num_qubits)}
    stretches = [identity]
    for step in chain.from_iterable(map(lower, program.steps)):
        longer = _followed_by(stretches[-1], step, noise)
        if len(longer) <= most_terms:
            stretches[-1] = longer
        else:
            stretches.append(_followed_by(identity, step, noise))
    return stretches


def _followed_by(series: Series, step: Step, noise: DeviceNoise) -> Series:
    """A series with one more lowered step after it."""
    if step.slot is None:
        transfer = _fixed_step(step, noise)
        return {frequency: _apply(transfer, step.qubits, matrix) for frequency, matrix in series.items()}
    constant, cosine, sine = gate_noise(step.name, noise) @ _rotation_terms(step.name)
    parts = [(0, constant), (step.angle, (cosine - 1j * sine) / 2), (-step.angle, (cosine + 1j * sine) / 2)]
    result: Series = {}
    for frequency, matrix in series.items():
        for shift, part in parts:
            shifted = tuple(value + shift * (slot == step.slot) for slot, value in enumerate(frequency))
            result[shifted] = result.get(shifted, 0) + _apply(part, step.qubits, matrix)
    return result


def _fixed_step(step: Step, noise: DeviceNoise) -> Array:
    if step.channel is not None:
        return step.channel.transfer
    if step.name == "delay":
        return relaxation(noise, step.angle)
    return _at(gate_noise(step.name, noise) @ _rotation_terms(step.name), step.angle)


@lru_cache(maxsize=64)
def gate_noise(name: str, noise: DeviceNoise) -> Array:
    """The transfer matrix of the noise that follows a native gate, on that gate's qubits."""
    if name == "rz":
        return np.eye(4)
    if name == "rzz":
        idle = relaxation(noise, noise.two_qubit_time)
        return _at(_rotation_terms("rzz"), noise.rzz_residual) @ np.kron(idle, idle)
    return _at(_rotation_terms("rz"), noise.rz_residual) @ relaxation(noise, noise.one_qubit_time)


def relaxation(noise: DeviceNoise, duration: float) -> Array:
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
