"""IBM's `rzz` takes angles in [0, π/2] only. Any other is one of those, between one-qubit gates."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from gdfe_rl.arrays import Array


def fold(angles: Array) -> Array:
    """Angles (..., 3) called folded, flip and turn. The first is in [0, π/2], the others are 0 or π, and up to a phase

        rzz(angle) = rz(turn)⊗rz(turn) · rx(flip) · rzz(folded) · rx(flip),

    with rx on either qubit. It holds because X reverses the sign of ZZ, and rzz(π) is Z⊗Z.
    """
    half_turns = np.round(angles / np.pi)
    rest = angles - np.pi * half_turns
    return np.stack([np.minimum(np.abs(rest), np.pi / 2), np.pi * (rest < 0), np.pi * (half_turns % 2)], axis=-1)


def around_rzz(num_qubits: int, pair: tuple[int, ...], flip: Any, turn: Any) -> tuple[QuantumCircuit, QuantumCircuit]:
    """The one-qubit gates before and after a folded `rzz`.

    Parameters always get their gates, so that neither the circuit nor its noise depends on the action.
    """
    before = QuantumCircuit(num_qubits)
    if flip != 0:
        before.rx(flip, pair[0])
    after = before.copy()
    if turn != 0:
        after.rz(turn, pair)
    return before, after
