"""What a gate may do beside a unitary: the generators of a Lindblad equation, each with a rate per use."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.quantum import paulis

_LOWER, _EXCITED = np.array([[0, 1], [0, 0]]), np.diag([0, 1])
# Pauli errors other than one qubit's dephasing are expected to be this small, as a share of the gate's loss.
_RARE_SHARE = 0.2


class Dissipators(NamedTuple):
    generators: Array  # transfer matrices [rate, d², d²]
    shares: Array  # [rate]: how large a rate is expected to be, as a share of the gate's loss
    leaks: Array  # [rate]: whether leakage may be read as it. These are the last, one for each qubit


@cache
def dissipators(num_qubits: int) -> Dissipators:
    """Depolarising, each Pauli error, damping, and what leakage from |11⟩ is read as: damping if the other is 1."""
    matrices, labels = paulis.matrices(num_qubits)[1:], paulis.labels(num_qubits)[1:]
    flips = [_lindblad(matrix) for matrix in matrices]
    lowering = _lowering(num_qubits, np.eye(2)) + (_lowering(num_qubits, _EXCITED) if num_qubits > 1 else [])
    shares = [1.0, *(1.0 if label.replace("I", "") == "Z" else _RARE_SHARE for label in labels), *[1.0] * len(lowering)]
    generators = np.array([np.mean(flips, axis=0), *flips, *lowering])
    return Dissipators(generators, np.array(shares), np.arange(len(shares)) >= len(shares) - num_qubits)


def noise_channel(rates: Array, num_qubits: int) -> Array:
    """exp(Σ rate · generator): shape (gates, rates) to (gates, d², d²).

    It is the 16th power of a second-order step. SciPy's `expm` takes matrices one by one, and ten times as long.
    """
    step = np.tensordot(rates, dissipators(num_qubits).generators, 1) / 16
    return np.linalg.matrix_power(np.eye(4**num_qubits) + step + step @ step / 2, 16)


def _lowering(num_qubits: int, others: Array) -> list[Array]:
    """The decay of each qubit in turn, with the operator `others` on the rest."""
    qubits = range(num_qubits)
    return [_lindblad(paulis.tensor([_LOWER if each == qubit else others for each in qubits])) for qubit in qubits]


def _lindblad(jump: Array) -> Array:
    """The transfer matrix of ρ → J ρ J† − (J†J ρ + ρ J†J) / 2."""
    basis, decay = paulis.matrices(paulis.count_qubits(jump)), jump.conj().T @ jump
    images = jump @ basis @ jump.conj().T - (decay @ basis + basis @ decay) / 2
    return np.einsum("aij,bji->ab", basis, images).real / len(jump)
