"""Gates whose angles a chip takes in a narrow range only, and how any other angle is folded into it.

IBM's `rzz` and AQT's `rxx` take [0, π/2]. AQT's `r` takes [0, π] for its angle and [0, 2π] for its phase.
"""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from gdfe_rl.arrays import Array
from gdfe_rl.devices.samplers.providers import has_aqt_gates

# For each two-qubit rotation: a one-qubit rotation about another axis, and the one about its own.
_AXES = {"rzz": ("rx", "rz"), "rxx": ("rz", "rx"), "ryy": ("rz", "ry")}


def gates_to_fold(backend: BackendV2 | None) -> set[str]:
    """`rzz` and `r` on every backend that has them, and the others where their range is known to be narrow."""
    if backend is None:
        return set()
    names = set(backend.operation_names)
    bounded = {name for name in names & _AXES.keys() if backend.target.gate_has_angle_bounds(name)}
    return names & {"rzz", "r"} | bounded | ({"rxx"} if has_aqt_gates(backend) else set())


def fold(angles: Array) -> Array:
    """The angles (..., 3) `folded`, in [0, π/2], and `flip` and `shift`, which are 0 or π. Up to a phase

        rzz(angle) = rz(shift)⊗rz(shift) · rx(flip) · rzz(folded) · rx(flip),

    with rx on either qubit. It holds because X reverses the sign of ZZ, and rzz(π) is Z⊗Z. So too for rxx and ryy.
    """
    half_turns = np.round(angles / np.pi)
    rest = angles - np.pi * half_turns
    return np.stack([np.minimum(np.abs(rest), np.pi / 2), np.pi * (rest < 0), np.pi * (half_turns % 2)], axis=-1)


def around_folded(
    name: str, num_qubits: int, pair: tuple[int, ...], flip: Any, shift: Any
) -> tuple[QuantumCircuit, QuantumCircuit]:
    """The one-qubit gates before and after a folded two-qubit rotation.

    Parameters always get their gates, so that neither the circuit nor its noise depends on the action.
    """
    across, along = _AXES[name]
    before = QuantumCircuit(num_qubits)
    if flip != 0:
        getattr(before, across)(flip, pair[0])
    after = before.copy()
    if shift != 0:
        getattr(after, along)(shift, pair)
    return before, after


def fold_r(angles: Array) -> Array:
    """Angles (..., 2) of `r` gates, as those in [0, π] and [0, 2π] of the same gates: r(−θ, φ) is r(θ, φ + π)."""
    theta = angles[..., 0] - 2 * np.pi * np.round(angles[..., 0] / (2 * np.pi))
    return np.stack([np.minimum(np.abs(theta), np.pi), (angles[..., 1] + np.pi * (theta < 0)) % (2 * np.pi)], axis=-1)
