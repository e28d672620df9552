"""Counts with a third outcome: the shots in which nothing leaked, and the share of the others."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.model.circuits import Circuits
from gdfe_rl.estimators.amplified.model.fiducials import STATE_TERMS
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.space import Space


def without_leaks(counts: Array, num_qubits: int) -> Array:
    """The counts of the outcomes that hold no 2: shape (..., 2ⁿ or 3ⁿ) to (..., 2ⁿ)."""
    return counts if counts.shape[-1] == 2**num_qubits else counts[..., Space(num_qubits, 3).qubit_states]


def count_leakage(groups: list[Circuits], counts: Array) -> tuple[Array, Array] | None:
    """The share of shots that one use leaks, on average over all states, and its variance.

    Shots that read as leaked with no gate are taken off. It is None without a third outcome, or if the circuits of
    depth 1 do not cover all states.
    """
    if counts.shape[-1] == 2 ** groups[0].prepare.shape[1]:
        return None
    parts = np.split(counts, np.cumsum([len(group) for group in groups])[:-1], axis=1)
    shares = {
        group.depth: _leaked_share(group, part) for group, part in zip(groups, parts, strict=True) if group.depth < 2
    }
    if (with_gate := shares.get(1)) is None:
        return None
    background, variance = shares.get(0) or (0.0, 0.0)
    kept = np.maximum(1 - background, 0.01)
    return (with_gate[0] - background) / kept, (with_gate[1] + variance) / kept**2


def _leaked_share(circuits: Circuits, counts: Array) -> tuple[Array, Array] | None:
    """The circuits' shares are weighted with the least noise so that their input states add up to the mixed one."""
    states = paulis.tensor_each(STATE_TERMS[circuits.prepare, 0, :, None])
    states = (circuits.layers[:, 0] @ states)[..., 0]
    mixed = np.eye(states.shape[1])[0]
    shots = np.maximum(counts.sum(axis=-1), 1)
    scale = np.sqrt(shots.mean(axis=0))
    weights = scale * np.linalg.lstsq(states.T * scale, mixed)[0]
    if not np.allclose(weights @ states, mixed):
        return None
    leaked = counts.sum(axis=-1) - without_leaks(counts, circuits.prepare.shape[1]).sum(axis=-1)
    # One further leak, spread over the circuits, keeps the error above 0 when none was seen.
    chance = (leaked + 1 / len(circuits)) / (shots + 1)
    return leaked / shots @ weights, chance * (1 - chance) / shots @ weights**2
