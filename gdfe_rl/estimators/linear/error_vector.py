"""The fidelity, and which way the gate is wrong, from the same shots.

With χ the channel's transfer matrix, T the target's, and G_P the generator of exp(−i x P/2) as a transfer matrix,

    h_P = 2 tr((G_P T)ᵀ χ) / d²        F_e = tr(Tᵀ χ) / d²

A gate with a small coherent error is its target followed by exp(−i h·P/2), with h in radians, and its entanglement
infidelity is |h|²/4. Both are linear in the channel, so weighted counts estimate them without bias.
"""

from functools import cache, partial
from itertools import product
from typing import ClassVar

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.estimators.linear.shared import apportion, check_two_qubits
from gdfe_rl.estimators.linear.weighted_counts import WeightedCounts, square_factors
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_average, transfer_matrix

VECTOR, VECTOR_ERROR = "error_vector", "error_vector_std_error"
# In the design, the entanglement fidelity's standard error counts this many times as much as an entry's.
_FIDELITY_WEIGHT = 2.5

Result = tuple[Array, Array, dict[str, Array]]


class ErrorVector(Schema):
    """The fidelity as the reward, and in `info` the coherent error along each Pauli, on one or two qubits.

    It runs every product state in every product basis: 18 circuits on one qubit, and 324 on two. It has no options.
    """

    info_keys: ClassVar[tuple[str, ...]] = (VECTOR, VECTOR_ERROR)

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> partial[Result]:
        from gdfe_rl.estimators.linear.design import full_design  # SciPy takes a while to load

        check_two_qubits(target)
        transfer, dimension = transfer_matrix(target), len(target)
        emphasis, offset = np.ones(dimension**2), np.zeros(dimension**2)
        emphasis[0], offset[0] = _FIDELITY_WEIGHT, 1 / dimension**2
        design = full_design(transfer, mitigation, emphasis[:, None, None] * _goals(transfer))
        return partial(_estimate, design.estimator(budget.shots, 1 / emphasis, offset))

    def compile_family(self, targets: Array, budget: Budget, mitigation: Array) -> "LinearInversion":
        check_two_qubits(targets)
        return LinearInversion(budget.shots, mitigation)


class LinearInversion:
    """Equal shots on every circuit, and weights that follow from a target by two matrix products.

    The probabilities are effects · χ · states, so χ is had from them by the two pseudo-inverses. Inside, arrays are
    [outcome, circuit], with the circuits by output basis, input basis and eigenstate.
    """

    def __init__(self, shots: int, mitigation: Array) -> None:
        num_qubits, dimension = paulis.count_qubits(mitigation), len(mitigation)
        bases = ["".join(letters) for letters in product("XYZ", repeat=num_qubits)]
        self._settings = Settings(*zip(*product(bases, repeat=2), strict=True))
        self._shots = apportion(np.ones(len(self._settings) * dimension), shots).reshape(-1, dimension)
        self._shape = len(bases), len(bases), dimension, dimension
        self._each = self._shots.reshape(self._shape[:3]).transpose(1, 0, 2).ravel()
        self._square_factors, self._singles = square_factors(self._each), np.flatnonzero(self._each == 1)

        states = _eigenstates(num_qubits)
        self._states = states.reshape(-1, dimension**2).T
        effects = states.transpose(1, 0, 2).reshape(-1, dimension**2) / dimension
        mitigation = np.kron(mitigation, np.eye(len(bases)))
        self._effects = np.linalg.solve(mitigation, effects)
        self._left = np.concatenate((np.linalg.pinv(effects) @ mitigation).T @ _generators(num_qubits))
        self._right = np.linalg.pinv(self._states).T

    def __call__(self, device: MeteredDevice, rng: np.random.Generator, targets: Array) -> Result:
        counts = device.run(self._settings, self._shots).reshape(-1, *self._shape).transpose(0, 4, 2, 1, 3)
        frequencies = counts.reshape(len(targets), targets.shape[-1], -1) / self._each
        values, errors = zip(*map(self._weigh, frequencies, transfer_matrix(targets)), strict=True)
        return _result(np.array(values), np.array(errors))

    def _weigh(self, frequencies: Array, transfer: Array) -> tuple[Array, Array]:
        """As `WeightedCounts`, but for one gate, whose weights then fit in the processor's cache."""
        weights = (self._left @ (transfer @ self._right)).reshape(-1, *frequencies.shape)
        means = np.einsum("gac,ac->gc", weights, frequencies)
        squares = np.square(weights).reshape(len(weights), -1) @ (frequencies * self._square_factors).ravel()
        variance = squares - means**2 @ self._square_factors
        if self._singles.size:
            ideal = (self._effects @ transfer @ self._states).reshape(frequencies.shape)
            variance += np.sum((means - np.einsum("gac,ac->gc", weights, ideal))[:, self._singles] ** 2, axis=1)
        return means.sum(axis=1), np.sqrt(np.abs(variance))


def exact_error_vector(target: Array, transfer: Array) -> Array:
    """h of a known channel: shape (d² − 1,)."""
    return np.sum(_goals(transfer_matrix(target)) * transfer, axis=(1, 2))[1:]


def _estimate(sums: WeightedCounts, device: MeteredDevice, rng: np.random.Generator) -> Result:
    return _result(*sums(device, rng))


def _result(values: Array, errors: Array) -> Result:
    """From F_e and h side by side, [gate, d²], and their standard errors."""
    dimension = round(values.shape[1] ** 0.5)
    fidelity, std_error = to_average(values[:, 0], dimension), errors[:, 0] * dimension / (dimension + 1)
    return fidelity, std_error, {VECTOR: values[:, 1:], VECTOR_ERROR: errors[:, 1:]}


def _goals(transfer: Array) -> Array:
    """[goal, α, β]: summed against a channel's transfer matrix, they give F_e and then each h_P."""
    return _generators(paulis.count_qubits(transfer) // 2) @ transfer


@cache
def _generators(num_qubits: int) -> Array:
    """The identity, and then each 2 G_P, all over d²."""
    return np.concatenate([[np.eye(4**num_qubits)], 2 * paulis.generators(num_qubits)]) / 4**num_qubits


def _eigenstates(num_qubits: int) -> Array:
    """tr(P ρ) of every product state: [basis, eigenstate, Pauli]."""
    single = np.zeros((3, 2, 4))
    single[:, :, 0], single[:, 0, 1:], single[:, 1, 1:] = 1, np.eye(3), -np.eye(3)
    return paulis.tensor([single] * num_qubits)
