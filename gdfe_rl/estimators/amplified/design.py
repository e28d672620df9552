"""Which circuits to run: those that tell most about the error vector, at depths 1, 2, 4 and so on.

Over m uses, the part of an error that commutes with the cycle adds up m times, while errors of the fiducials do not.
A virtual Z turn after each use changes the cycle, and so which part adds up. This is Floquet calibration.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.model.circuits import AXES, STATES, Circuits, virtual_turns
from gdfe_rl.estimators.amplified.model.probabilities import Model, ideal_probabilities
from gdfe_rl.estimators.amplified.rotations import rotation
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix

# By the number of qubits. Depths 0 and 1 also run every basis state along Z, which shows the readout and leakage.
_DISTINGUISHING_CIRCUITS, _SINGLE_USE_CIRCUITS = {1: 2, 2: 5}, {1: 4, 2: 19}
_CIRCUITS_PER_DEPTH = {1: 4, 2: 10}
_TURN_SETS = {1: 3, 2: 8}
_TURN_ANGLES, _TURN_DEPTH = 48, 32
_CANDIDATES = 400
MOST_CIRCUITS = 100
# The loss counts as much as this share of all entries of h: at depth 1, and deeper.
_LOSS_WEIGHT = (0.5, 0.25)
# Circuits are chosen to serve gates whose entries of h are off by about these angles, so the target counts twice.
_ERROR_SIZES = (0.0, 0.0, 0.02, 0.08, 0.25)
# What the choice assumes of a circuit's shots, of the readout, and of the loss that the priors allow.
_SHOTS, _READOUT_FLIPS, _LOSS = 50, 0.03, 0.05


@dataclass(frozen=True, eq=False)
class CircuitTable:
    """The circuits of one depth, each array [circuit, qubit]."""

    depth: int
    prepare: Array
    measure: Array
    phases: Array

    def __len__(self) -> int:
        return len(self.prepare)

    @cached_property
    def circuits(self) -> Circuits:
        return Circuits.repeating(self.prepare, self.measure, self.depth, self.phases)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.prepare, self.measure, self.phases

    def take(self, places: Array) -> "CircuitTable":
        return CircuitTable(self.depth, *(array[places] for array in self.arrays))


def count_circuits(num_qubits: int, max_depth: int) -> int:
    """How many circuits `design` gives."""
    doublings = max_depth.bit_length() - 1
    return _shallow_circuits(num_qubits) + doublings * _deep_circuits(num_qubits, doublings)


def _shallow_circuits(num_qubits: int) -> int:
    return int(2 * 2**num_qubits) + _DISTINGUISHING_CIRCUITS[num_qubits] + _SINGLE_USE_CIRCUITS[num_qubits]


def _deep_circuits(num_qubits: int, doublings: int) -> int:
    return min(_CIRCUITS_PER_DEPTH[num_qubits], (MOST_CIRCUITS - _shallow_circuits(num_qubits)) // max(doublings, 1))


def design(target: Array, max_depth: int) -> list[CircuitTable]:
    """The circuits of depth 0, 1, 2, 4 … `max_depth`. They depend on nothing but the arguments."""
    doublings = max_depth.bit_length() - 1
    no_gate, single, *deep = _design(tuple(target.round(12).ravel().tolist()), 2**doublings)[0]
    kept = np.arange(_deep_circuits(paulis.count_qubits(target), doublings))
    return [no_gate, single, *(table.take(kept) for table in deep)]


@lru_cache(maxsize=256)
def _design(key: tuple[complex, ...], depth: int) -> tuple[tuple[CircuitTable, ...], Array]:
    """The circuits up to a depth, and the Fisher information [gate, by, by] that they give with the priors."""
    target = _as_matrix(key)
    model = _model(paulis.count_qubits(target))
    along_z = _along_z(model.num_qubits, min(depth, 1))
    if depth == 0:
        precision = np.concatenate([np.ones(model.entries), model.priors(np.array([_LOSS]))[0] ** -2.0])
        return (along_z,), np.diag(precision) + _information(_scores(model, target, along_z))
    tables, information = _design(key, depth // 2)
    if depth == 1:
        others = _candidates(np.zeros((1, model.num_qubits)), depth)
        candidates = CircuitTable(1, *map(np.concatenate, zip(along_z.arrays, others.arrays, strict=True)))
        given = _most_distinguishing(target, candidates, list(range(len(along_z))))
        count = _SINGLE_USE_CIRCUITS[model.num_qubits]
    else:
        candidates, given, count = _candidates(_turns(key), depth), [], _CIRCUITS_PER_DEPTH[model.num_qubits]
    scores = _scores(model, target, candidates)
    of_vector, of_loss = np.eye(scores.shape[-1])[: model.entries], model.loss(model.noiseless(target[None]))[1]
    goals = [(of_vector, 1.0), (of_loss, model.entries * _LOSS_WEIGHT[depth > 1])]
    chosen = _most_informative(scores, information, given, count, goals)
    return (*tables, candidates.take(np.array(chosen))), information + _information(scores[:, chosen])


def _information(scores: Array) -> Array:
    rows = scores.reshape(len(scores), -1, scores.shape[-1])
    return rows.mT @ rows


def _as_matrix(key: tuple[complex, ...]) -> Array:
    return np.reshape(key, (round(len(key) ** 0.5), -1))


def _model(num_qubits: int) -> Model:
    flips = np.array([[1 - _READOUT_FLIPS, _READOUT_FLIPS], [_READOUT_FLIPS, 1 - _READOUT_FLIPS]])
    return Model(num_qubits, paulis.tensor([flips] * num_qubits))


def _along_z(num_qubits: int, depth: int) -> CircuitTable:
    bits = np.arange(2**num_qubits)[:, None] >> np.arange(num_qubits) & 1
    return CircuitTable(depth, STATES.index("0") + bits, np.full(bits.shape, AXES.index("Z")), np.zeros(bits.shape))


def _candidates(turns: Array, depth: int) -> CircuitTable:
    """A fixed random sample of all turns, states and axes, which keeps the choice quick."""
    num_qubits = turns.shape[1]
    shape = (len(turns), *[len(STATES)] * num_qubits, *[len(AXES)] * num_qubits)
    sample = np.random.default_rng(depth).permutation(np.prod(shape))[:_CANDIDATES]
    turn, prepare, measure = np.split(np.transpose(np.unravel_index(sample, shape)), [1, 1 + num_qubits], axis=1)
    is_along_z = (prepare >= STATES.index("0")).all(axis=1) & (measure == AXES.index("Z")).all(axis=1)
    return CircuitTable(depth, prepare, measure, turns[turn[:, 0]]).take(~is_along_z | (depth > 1))


@lru_cache(maxsize=32)
def _turns(key: tuple[complex, ...]) -> Array:
    """Sets of virtual Z turns [set, qubit] that together amplify as many directions of h as they can.

    Over m cycles C, an error h adds up to S h, where S = 1 + C + … + C^(m − 1) in transfer matrices.
    """
    target = _as_matrix(key)
    num_qubits = paulis.count_qubits(target)
    angles = 2 * np.pi * (np.arange(_TURN_ANGLES) / _TURN_ANGLES - 0.5)
    grid = np.array(list(product(angles, repeat=num_qubits)))
    power = transfer_matrix(target @ virtual_turns(grid))[:, 1:, 1:]
    total = identity = np.eye(power.shape[-1])
    for _ in range(_TURN_DEPTH.bit_length() - 1):
        total, power = total + power @ total, power @ power
    gains, information, chosen = total.mT @ total, identity, []
    for _ in range(_TURN_SETS[num_qubits]):
        chosen.append(_best(np.linalg.slogdet(information + gains)[1]))
        information = information + gains[chosen[-1]]
    return grid[np.unique(chosen)]


def _scores(model: Model, target: Array, table: CircuitTable) -> Array:
    """√(shots / p) dp [gate, circuit, outcome, by], whose outer products are the Fisher information."""
    errors = np.random.default_rng(0).normal(size=(len(_ERROR_SIZES), model.entries)) * np.c_[list(_ERROR_SIZES)]
    gates = model.noiseless(rotation(errors) @ target)
    parts = np.array_split(np.arange(len(table)), 1 + len(table) * table.depth // 2000)  # to bound the memory
    predictions = (model.predict(gates, [table.take(part).circuits]) for part in parts)
    return np.concatenate([slopes * np.sqrt(_SHOTS / chances)[..., None] for chances, slopes in predictions], axis=1)


def _most_distinguishing(target: Array, candidates: CircuitTable, given: list[int]) -> list[int]:
    """To those `given`, add the candidates that best tell the target from itself after a quarter or a half turn.

    The Fisher information is local. By it alone, a Clifford gate gets circuits that miss some such turns altogether.
    """
    turns = np.concatenate([angle * np.eye(target.size - 1) for angle in (np.pi / 2, -np.pi / 2, np.pi)])
    chances = ideal_probabilities(np.concatenate([[target], rotation(turns) @ target]), candidates.circuits)
    distances, chosen = np.sum((chances[1:] - chances[0]) ** 2, axis=-1), list(given)
    for _ in range(_DISTINGUISHING_CIRCUITS[paulis.count_qubits(target)]):
        confusion = np.exp(-2 * (distances[:, chosen].sum(axis=1, keepdims=True) + distances)).sum(axis=0)
        confusion[chosen] = np.inf
        chosen.append(_best(-np.log(confusion)))
    return chosen


def _most_informative(
    scores: Array, information: Array, given: list[int], count: int, goals: list[tuple[Array, float]]
) -> list[int]:
    """To those `given`, greedily add the `count` candidates that most shrink the goals' covariances.

    A goal is the gradients [figure, by] of some figures, with its weight. Its covariance is judged by the logarithm of
    its determinant, and so by relative error: the few directions that cannot be amplified do not take every circuit.
    """
    chosen = list(given)
    for _ in range(count):
        covariance = np.linalg.inv(information + _information(scores[:, chosen]))
        gain, whole = np.zeros(scores.shape[1]), _log_gain(scores, covariance)
        for gradients, weight in goals:
            shared = gradients @ covariance
            given_goal = covariance - shared.mT @ np.linalg.solve(shared @ gradients.T, shared)
            gain += weight * (whole - _log_gain(scores, given_goal))
        gain[chosen] = -np.inf
        chosen.append(_best(gain))
    return chosen


def _log_gain(scores: Array, covariance: Array) -> Array:
    """How much each candidate lowers the log determinant of the covariance, summed over the gates."""
    weighted = (scores.reshape(len(scores), -1, scores.shape[-1]) @ covariance).reshape(scores.shape)
    return np.linalg.slogdet(np.eye(scores.shape[2]) + weighted @ scores.mT)[1].sum(axis=0)


def _best(values: Array) -> int:
    """The first of the largest, so that rounding does not decide between equals, and all machines choose alike."""
    return int(np.argmax(values >= values.max() - 1e-3))
