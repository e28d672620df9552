"""The warning that a user's gate has its qubits in the opposite order to its target. It costs no shot and no call."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_average
from gdfe_rl.quantum.space import Space
from gdfe_rl.readers.matrices import reversal
from gdfe_rl.readers.objects import QUBIT_ORDER

_STATES = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}
_BASES = {"Z": "01", "X": "+-", "Y": "rl"}
# The check ends with the first gate that fits its target well, or after this many gates or experiments.
_MOST_GATES, _MOST_EXPERIMENTS = 2_000, 20_000
_GOOD_AGREEMENT, _GOOD_FIDELITY = 0.8, 0.99
# Counts are pooled until they are worth this many shots with a certain outcome, for a standard error under 0.04.
_POOLED_SHOTS = 300


class QubitOrderCheck:
    """Compares the gates that are played with their target, both as it is given and with its qubits reversed.

    One poorly tuned gate among many may fit the reversed target by luck. So the gates must fit it better on average,
    by four standard errors, and at best with a quarter of the least infidelity that the given target has had. Fewer
    than five gates must have a twentieth of that infidelity on average.
    """

    def __init__(self, num_qubits: int) -> None:
        self._order = reversal(2**num_qubits)
        self._is_open = num_qubits > 1
        self._fits: dict[str, Array] = {}  # by finding: [given or reversed, gate]
        self._pool = np.zeros((2, 3))
        self._experiments = 0

    def see_gates(self, targets: Array, operators: Array, space: Space) -> None:
        """Take in Kraus operators [gate, k, D, D], and their targets [gate, d, d]."""
        if not self._is_open:
            return
        blocks, flipped = operators[..., space.qubit_states[:, None], space.qubit_states], self._reversed(targets)
        # A good fit has a quarter of the infidelity that a perfect gate would have with its qubits reversed.
        good = min(_GOOD_FIDELITY, 1 - (1 - _fidelity(targets, flipped[:, None]).min()) / 4)
        finding = "the gate fits its target far better with the qubits reversed"
        self._judge(_fidelity(targets, blocks), _fidelity(flipped, blocks), good, finding)

    def see_counts(self, target: Callable[[Any], Array], experiments: Iterable[Any], counts: Iterable[Array]) -> None:
        """Take in one call of a laboratory: its `Experiment`s, and each one's counts of the 2ⁿ outcomes.

        `target` gives the unitary for an experiment's context. The fit of counts is their linear cross-entropy,
        Σ counts · (p − 1/d) / Σ shots · p · (p − 1/d) with the ideal probabilities p: 1 if perfect, 0 if random.
        """
        if not self._is_open or self._experiments > _MOST_EXPERIMENTS:
            return
        by_gate: dict[tuple[float, ...], Array] = defaultdict(lambda: np.zeros((2, 3)))
        for experiment, found in zip(experiments, counts, strict=True):
            if experiment.depth and experiment.between is None:
                ideal = self._probabilities(target(experiment.context), experiment)
                excess = ideal - 1 / len(found)
                by_gate[*experiment.parameters.values()] += [excess @ found, sum(found) * (excess * ideal).sum(axis=1)]
                self._experiments += 1
        fits = []
        for sums in by_gate.values():
            self._pool += sums
            if self._pool[1].min() >= _POOLED_SHOTS:
                fits.append(np.minimum(self._pool[0] / self._pool[1], 1))
                self._pool = np.zeros((2, 3))
        if fits:
            given, gate, bits = np.transpose(fits)
            for other, what in (gate, "the qubits"), (bits, "their bits"):
                finding = f"the counts fit the target far better with {what} reversed"
                self._judge(given, other, _GOOD_AGREEMENT, finding)

    def _probabilities(self, target: Array, experiment: Any) -> Array:
        """Those of the target, of the reversed target, and of the target with its outcomes' bits reversed: [3, d]."""
        gates, identity = np.array([target, self._reversed(target)]), np.eye(len(target))
        if (phases := getattr(experiment, "phases", None)) is not None:
            gates = paulis.tensor([np.exp([0, 1j * phase]) for phase in phases])[:, None] * gates
        before, after = (identity if layer is None else layer for layer in (experiment.before, experiment.after))
        states = after @ np.linalg.matrix_power(gates, experiment.depth) @ before @ _state(experiment.prepare)
        given, other = abs(states @ _basis(experiment.measure).conj().T) ** 2
        # Where the target swaps its qubits, a gate that does too little looks like one whose bits are reversed.
        swaps = np.mean(abs(np.diag(target[self._order])) ** 2) > 0.6
        return np.array([given, other, given if swaps else given[self._order]])

    def _reversed(self, matrices: Array) -> Array:
        return matrices[..., self._order[:, None], self._order]

    def _judge(self, given: Array, other: Array, good: float, finding: str) -> None:
        given, other = self._fits[finding] = np.hstack([self._fits.get(finding, np.empty((2, 0))), [given, other]])
        gain, least = other - given, 1 - given.max()
        if len(gain) < 5:
            is_clear = least > 20 * (1 - other.mean())
        else:
            is_clear = gain.mean() > 4 * gain.std(ddof=1) / len(gain) ** 0.5 and least > 4 * (1 - other.max())
        if self._is_open and is_clear and given.max() <= good:
            LOG.warning(f"{finding} (at best {other.max():.3f}, not {given.max():.3f}). {QUBIT_ORDER}")
        if is_clear or given.max() > good or len(gain) > _MOST_GATES:
            self._is_open = False


def _fidelity(targets: Array, operators: Array) -> Array:
    """That of Kraus operators [gate, k, d, d], if what leaks counts as an ordinary error."""
    size = targets.shape[-1]
    return to_average(np.sum(abs(np.einsum("gij,gkij->gk", targets.conj(), operators) / size) ** 2, axis=1), size)


@cache
def _state(letters: str) -> Array:
    vector = paulis.tensor([np.array(_STATES[letter]) for letter in reversed(letters)])
    return vector / np.linalg.norm(vector)


@cache
def _basis(letters: str) -> Array:
    """Row k is the state of the outcome k."""
    return paulis.tensor([np.array([*map(_state, _BASES[letter])]) for letter in reversed(letters)])
