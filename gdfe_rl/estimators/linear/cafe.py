"""Context-aware fidelity estimation (Debroy et al., 2023): how often a two-design state survives gate and inverse."""

from itertools import product

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.linear.shared import apportion
from gdfe_rl.estimators.linear.weighted_counts import WeightedCounts
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.quantum import paulis

# For n qubits, the taps t of a recurrence s[i + n] = Σ s[i + t] (mod 2) whose polynomial is irreducible.
_TAPS = {1: [0], 2: [0, 1], 3: [0, 1], 4: [0, 1]}


class Cafe(Schema):
    """Prepares V|0⟩, runs the gate, undoes both with (U V)†, and counts the returns to |0⟩."""

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> WeightedCounts:
        num_qubits = paulis.count_qubits(target)
        if num_qubits not in _TAPS:
            raise InputError(f"it takes up to {max(_TAPS)} qubits, and the target has {num_qubits}; use 'grouped'")
        prepare = two_design(num_qubits)
        if budget.shots < len(prepare):
            raise InputError(
                f"shots={budget.shots} is too few for an unbiased estimate, which needs a shot on every state; "
                f"the least that would do is {len(prepare)}"
            )
        basis = ["Z" * num_qubits] * len(prepare)
        settings = Settings(basis, basis, before=prepare, after=(target @ prepare).conj().mT)
        shots = np.zeros(prepare.shape[:2], dtype=int)
        shots[:, 0] = apportion(np.ones(len(prepare)), budget.shots)
        survival = np.broadcast_to(mitigation[0] / len(prepare), prepare.shape)
        return WeightedCounts(settings, shots, survival, offset=0.0, expected=np.full(shots.shape, 1 / len(prepare)))


def two_design(num_qubits: int) -> Array:
    """Unitaries that take |0⟩ to the d(d + 1) states of a complete set of mutually unbiased bases.

    Each flips some bits. For all bases but the computational one, H follows on every qubit, and then the phase
    i^(xᵀMx), which is S and CZ gates. The bases are unbiased because any two M differ by a matrix that is
    invertible modulo 2, as Hankel matrices of an irreducible recurrence do.
    """
    dimension, qubits = 2**num_qubits, np.arange(num_qubits)
    bits = (np.arange(dimension)[:, None] >> qubits) & 1
    bases = [np.eye(dimension, dtype=complex)]
    for sequence in bits.tolist():
        for start in range(num_qubits - 1):
            sequence.append(sum(sequence[start + tap] for tap in _TAPS[num_qubits]) % 2)
        exponents = np.einsum("xi,ij,xj->x", bits, np.array(sequence)[qubits[:, None] + qubits], bits)
        bases.append(1j ** exponents[:, None] * paulis.eigenvalues(num_qubits) / np.sqrt(dimension))
    return np.array([basis[:, np.arange(dimension) ^ flips] for basis, flips in product(bases, range(dimension))])
