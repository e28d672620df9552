"""Rewards from random sequences: cross-entropy benchmarking (XEB), and the survival of inverted sequences (ORBIT)."""

from abc import abstractmethod
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.protocol import Budget, Compiled
from gdfe_rl.estimators.sequences.decay import fit_decay, fit_slope
from gdfe_rl.inputs.schema import Schema, between
from gdfe_rl.quantum import paulis

# By default a sequence gets about this many shots.
_SHOTS = 20
# The eigenstates of X, Y and Z as columns.
_EIGENSTATES = np.array([[[1, 1], [1, -1]], [[1, 1], [1j, -1j]], np.sqrt(2) * np.eye(2)]) / np.sqrt(2)


def _two_or_more(depths: tuple[int, ...]) -> tuple[int, ...]:
    if len(set(depths)) < max(2, len(depths)):
        raise InputError(f"a decay needs two or more depths, each listed once; got {list(depths)}")
    return depths


Depths = Annotated[tuple[Annotated[int, between(1, limits.DEPTH)], ...], AfterValidator(_two_or_more)]


class Pool(NamedTuple):
    """Sequences of one depth, and their outcomes' probabilities [sequence, eigenstate, outcome] on a perfect gate."""

    settings: Settings
    ideal: Array


class Draw(NamedTuple):
    """The sequences of a pool that one batch runs: their index into `shots` [gate, sequence, eigenstate]."""

    pool: Pool
    chosen: tuple[Array, Array, Array]
    shots: Array


class RandomSequences(Schema):
    """Runs the gate m times with random one-qubit layers between, and fits how the signal decays with m.

    The sequences are drawn once, into a pool for each depth, so that a device compiles them once. Every estimate
    then runs its own random few of them, each from a random eigenstate.

    Attributes:
        depths: The numbers m of uses of the gate.
        sequences: How many run at each depth. By default, as many as give each about 20 shots, up to a whole pool.
    """

    depths: Depths = (1, 2, 4, 8, 16)
    sequences: Annotated[int, between(2, limits.SEQUENCES)] | None = None

    bias: ClassVar[str]
    pool_size: ClassVar[int]

    @abstractmethod
    def pool(self, target: Array, depth: int, size: int, rng: np.random.Generator) -> Pool: ...

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> Compiled:
        dimension, depths = len(target), sorted(self.depths, reverse=True)
        if dimension > 4:
            raise InputError(
                f"it takes one or two qubits, and the target has {paulis.count_qubits(target)}; use 'grouped'"
            )
        count = self.sequences or int(np.clip(budget.shots // (_SHOTS * len(depths)), 2, self.pool_size))
        if budget.shots < count * len(depths):
            raise InputError(
                f"shots={budget.shots} is too few for {count} sequences at each of {len(depths)} depths; "
                f"the least that would do is {count * len(depths)}"
            )
        pools = [self.pool(target, depth, max(count, self.pool_size), np.random.default_rng(depth)) for depth in depths]
        shots = (budget.shots + np.arange(len(depths) * count).reshape(len(depths), count)) // (len(depths) * count)

        def estimate(device: MeteredDevice, rng: np.random.Generator) -> tuple[Array, Array]:
            draws = [_draw(pool, each, device.shape[0], rng) for pool, each in zip(pools, shots, strict=True)]
            counts = device.run_all((draw.pool.settings, draw.shots) for draw in draws)
            points = [_signal(draw, each, mitigation) for draw, each in zip(draws, counts, strict=True)]
            decay, std_error = fit_decay(np.array(depths), *np.stack(points, axis=-1))
            scale = (dimension - 1) / dimension  # a depolarising cycle that keeps p of a state has F = p + (1 − p) / d
            return 1 - scale * (1 - decay), scale * std_error

        return estimate


class Xeb(RandomSequences):
    """Linear cross-entropy benchmarking (Arute et al., 2019): how much of the ideal outcomes' unevenness is left."""

    bias = (
        "it fits one exponential to a cycle that includes a random layer, which is exact for depolarising errors only; "
        "a coherent error also shifts the cross-entropy to first order"
    )
    pool_size = 256

    def pool(self, target: Array, depth: int, size: int, rng: np.random.Generator) -> Pool:
        kept: list[tuple[Array, ...]] = []
        while len(kept) < size:
            inputs, outputs = _random_bases(target, (2, size), rng)
            layers, whole = _sequences(target, depth, size, rng)
            ideal = np.abs(_eigenstates(outputs).conj().mT @ whole @ _eigenstates(inputs)).mT ** 2
            # Outcomes that are all equally likely look the same whether or not the gate works.
            telling = np.sum(ideal**2, axis=2).min(axis=1) > 1.02 / len(target)
            kept += zip(inputs[telling], outputs[telling], layers[telling], ideal[telling], strict=True)
        inputs, outputs, layers, ideal = map(np.array, zip(*kept[:size], strict=True))
        return Pool(Settings(_labels(inputs), _labels(outputs), between=layers), ideal)


class Orbit(RandomSequences):
    """ORBIT (Kelly et al., 2014): how often a state survives a sequence and the inverse of the whole ideal sequence."""

    bias = (
        "it fits one exponential to a cycle that includes a random layer, which is exact for depolarising errors only; "
        "one-qubit layers do not fully randomise a coherent error"
    )
    # Each has an inverse of its own for a noisy device to compile.
    pool_size = 64

    def pool(self, target: Array, depth: int, size: int, rng: np.random.Generator) -> Pool:
        labels, (layers, whole) = _labels(_random_bases(target, (size,), rng)), _sequences(target, depth, size, rng)
        survives = np.broadcast_to(np.eye(len(target)), whole.shape)
        return Pool(Settings(labels, labels, after=whole.conj().mT, between=layers), survives)


def _draw(pool: Pool, shots: Array, gates: int, rng: np.random.Generator) -> Draw:
    size, dimension, _ = pool.ideal.shape
    rows = rng.random((gates, size)).argsort(axis=1)[:, : len(shots)]
    chosen = np.arange(gates)[:, None], rows, rng.integers(dimension, size=rows.shape)
    table = np.zeros((gates, size, dimension), dtype=int)
    table[chosen] = shots
    return Draw(pool, chosen, table)


def _signal(draw: Draw, counts: Array, mitigation: Array) -> Array:
    """At one depth, the slope of Σ f·p − 1/d against Σ p·p − 1/d over the sequences, and its variance: [2, gate].

    Here p are a sequence's ideal probabilities, and f its measured frequencies.
    """
    frequencies = counts[draw.chosen] @ mitigation.T / draw.shots[draw.chosen][..., None]
    ideal, dimension = draw.pool.ideal[draw.chosen[1:]], len(mitigation)
    return fit_slope(np.sum(ideal**2, axis=2) - 1 / dimension, np.sum(frequencies * ideal, axis=2) - 1 / dimension)


def _sequences(target: Array, depth: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Layers of Haar-random one-qubit gates [sequence, depth − 1, d, d], and each ideal sequence's unitary."""
    # A random point on the sphere in four dimensions gives a Haar-random a·I + i(b·X + c·Y + d·Z).
    points = rng.normal(size=(size, depth - 1, paulis.count_qubits(target), 4))
    points = points / np.linalg.norm(points, axis=-1, keepdims=True) * np.array([1, 1j, 1j, 1j])
    layers = paulis.tensor_each(np.tensordot(points, paulis.matrices(1), axes=1))
    whole = np.broadcast_to(target, (size, *target.shape))
    for layer in layers.swapaxes(0, 1):
        whole = target @ layer @ whole
    return layers, whole


def _random_bases(target: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """0, 1 or 2 for X, Y or Z: (*shape, qubit)."""
    return rng.integers(3, size=(*shape, paulis.count_qubits(target)))


def _eigenstates(bases: Array) -> Array:
    return paulis.tensor_each(_EIGENSTATES[bases])


def _labels(bases: Array) -> list[str]:
    return ["".join("XYZ"[basis] for basis in reversed(row)) for row in bases]
