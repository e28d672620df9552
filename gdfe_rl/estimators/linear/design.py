"""The design behind `min-variance` and `error-vector`: which circuits run, how often, and what an outcome is worth.

Circuit c prepares a product state ρ and measures a product basis. Its outcome is worth Σ x[c, k] μ_k, summed over
the d − 1 parities μ_k of the measured bits, which have the means Σ_β χ[α_k, β] Tr(P_β ρ). The sum over circuits
has the mean F_e − 1/d² for every trace-preserving channel χ exactly when A x = b, with one row for each (α, β)
with α ≠ I, and b = χ_U / d².

With a share n_c of the shots, the variance is Σ x_cᵀ Σ_c x_c / n_c. For fixed shares its minimum is a weighted least
squares solution, and for fixed weights the best shares go as the circuits' standard deviations. We alternate.

Any other linear function of the channel is another b. Several such goals share the shots, for the least total variance.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from typing import Self

import numpy as np
from scipy import linalg, sparse

from gdfe_rl.arrays import Array
from gdfe_rl.devices.settings import Settings
from gdfe_rl.estimators.dfe.plan import CUTOFF, partition, truncate
from gdfe_rl.estimators.linear.shared import apportion
from gdfe_rl.estimators.linear.weighted_counts import WeightedCounts
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import transfer_matrix

# The weights are tuned for the target mixed with this much white noise, so that no outcome counts as impossible.
WHITE_NOISE = 0.05
# Makes the equations solvable where A has dependent rows, and the cost of removing a needed circuit huge.
_RIDGE = 1e-10
_ROUNDS = 25
_FULL_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Design:
    """A set of circuits, with the share of the shots that each should get. Arrays lead with the circuit axis."""

    numbers: Array  # the circuits' places before any was dropped
    inputs: Array  # the basis, as a Pauli index
    states: Array
    outputs: Array
    probabilities: Array  # [circuit, reported outcome] at the reference channel
    whiteners: Array  # [circuit, outcome, k]: a basis of outcome weights with unit covariance
    shares: Array
    constraints: sparse.csr_array  # Aᵀ in that basis, one row per (circuit, k)
    goal: Array  # b, or a column for each of several

    def __len__(self) -> int:
        return len(self.shares)

    def solve(self, shares: Array) -> Array:
        """The unbiased x of least variance for these shares, whitened: [circuit, k], or [circuit, k, goal]."""
        weighted, factor = self._normal_equations(shares)
        solution = weighted @ linalg.cho_solve(factor, self.goal)
        # A step of refinement takes out the bias that the ridge put in.
        solution += weighted @ linalg.cho_solve(factor, self.goal - self.constraints.T @ solution)
        return solution.reshape(len(self), -1, *self.goal.shape[1:])

    def estimator(self, budget: int, scale: float | Array, offset: float | Array) -> WeightedCounts:
        """What spends `budget` shots on these circuits, and estimates each goal times `scale`, plus `offset`."""
        allocation, dimension = apportion(self.shares, budget), self.probabilities.shape[1]
        worth = scale * np.einsum("cak,ck...->ca...", self.whiteners, self.solve(allocation / allocation.mean()))
        bases, rows = np.unique([self.inputs, self.outputs], axis=1, return_inverse=True)

        def table(values: Array) -> Array:
            filled = np.zeros((bases.shape[1], dimension, *values.shape[1:]), dtype=values.dtype)
            filled[rows.ravel(), self.states] = values
            return filled

        settings = Settings(*paulis.labels(dimension.bit_length() - 1)[bases])
        expected = np.einsum("ca,ca...->c...", self.probabilities, worth)
        return WeightedCounts(settings, table(allocation), table(worth), offset, table(expected))

    def is_unbiased(self) -> bool:
        return bool(np.abs(self.constraints.T @ self.solve(np.ones(len(self))).ravel() - self.goal).max() < 1e-9)

    def balanced(self, rounds: int) -> Self:
        """With shots moved towards the circuits of larger spread."""
        shares = self.shares
        for _ in range(rounds):
            spread = np.linalg.norm(self.solve(shares).reshape(len(self), -1), axis=1)
            shares = np.maximum(spread / spread.mean(), 0.02)
        return replace(self, shares=shares)

    def removal_costs(self) -> Array:
        """How much variance the loss of each circuit would add, with the others' shares as they are."""
        weighted, factor = self._normal_equations(self.shares)
        influence = weighted @ linalg.cho_solve(factor, np.eye(len(self.goal)))
        size = self.whiteners.shape[-1]
        influence, rows = (part.reshape(len(self), size, -1) for part in (influence, self.constraints.toarray()))
        solution = influence @ self.goal
        slack = (1 + _RIDGE) * np.eye(size) - influence @ rows.mT
        return np.abs(np.sum(solution * np.linalg.solve(slack, solution[..., None])[..., 0], axis=1)) / self.shares

    def without(self, circuits: Array) -> Self:
        kept = np.delete(np.arange(len(self)), circuits)
        rows = np.arange(self.constraints.shape[0]).reshape(len(self), -1)[kept].ravel()
        arrays = {name: value[kept] for name, value in vars(self).items() if name not in ("constraints", "goal")}
        return replace(self, **arrays, constraints=self.constraints[rows])

    def _normal_equations(self, shares: Array) -> tuple[sparse.csr_array, tuple[Array, bool]]:
        weighted = sparse.diags_array(shares.repeat(self.whiteners.shape[-1])) @ self.constraints
        gram = (self.constraints.T @ weighted).toarray()
        gram[np.diag_indices_from(gram)] += _RIDGE * gram.diagonal().max()
        return weighted, linalg.cho_factor(gram, check_finite=False)


def make_design(target: Array, mitigation: Array, max_circuits: int | None) -> Design:
    """The circuits of the grouped plan; or, given `max_circuits`, all circuits pruned as far towards it as they go."""
    return _make_design(target.astype(complex).tobytes(), mitigation.tobytes(), len(target), max_circuits)


@lru_cache(maxsize=32)
def _make_design(target: bytes, mitigation: bytes, dimension: int, max_circuits: int | None) -> Design:
    transfer = transfer_matrix(np.frombuffer(target, dtype=complex).reshape(dimension, dimension))
    if max_circuits is None:
        inputs, outputs = partition(transfer, "greedy", CUTOFF).bases()
        transfer = truncate(transfer, CUTOFF)  # the plan's circuits may not reach the rest
    else:
        inputs, outputs = _all_bases(dimension)
    start = partial(_start, transfer, np.frombuffer(mitigation).reshape(dimension, dimension), inputs, outputs)
    design = whole = start(WHITE_NOISE)
    if max_circuits is not None:
        design = _prune(whole, max_circuits)
        if len(design) > max_circuits:
            # Greedy pruning can stop early, when every circuit that is left is needed. Ranking the circuits for pure
            # white noise drops them in another order, which often leaves fewer.
            other = whole.without(np.delete(whole.numbers, _prune(start(1.0), max_circuits).numbers))
            design = min(design, other, key=len)
    return design.balanced(_ROUNDS)


def full_design(transfer: Array, mitigation: Array, goals: Array) -> Design:
    """All product-state circuits, for the sums of goals[g, α, β] χ[α, β] over α ≠ I, near the channel `transfer`."""
    design = _start(transfer, mitigation, *_all_bases(len(mitigation)), WHITE_NOISE)
    return replace(design, goal=goals[:, 1:].reshape(len(goals), -1).T).balanced(_FULL_ROUNDS)


def _all_bases(dimension: int) -> tuple[Array, Array]:
    inputs, outputs = np.array(list(product(np.unique(paulis.bases(dimension.bit_length() - 1)), repeat=2))).T
    return inputs, outputs


def _prune(design: Design, max_circuits: int) -> Design:
    design = design.balanced(3)
    while len(design) > max_circuits:
        order = np.argsort(design.removal_costs().round(9), kind="stable")
        # While there are many circuits, try to drop several at once. That can cause a bias, so fall back to one.
        plenty = min(len(design) - max_circuits, (len(design) - 96) // 16)
        trials = [order[:plenty]] * (plenty > 1) + list(order[:, None])
        smaller = next((less for less in map(design.without, trials) if less.is_unbiased()), None)
        if smaller is None:
            break
        design = smaller.balanced(1)
    return design


def _start(transfer: Array, mitigation: Array, inputs: Array, outputs: Array, white_noise: float) -> Design:
    """Every eigenstate of every pair of bases, with equal shares."""
    dimension = len(mitigation)
    num_qubits = dimension.bit_length() - 1
    signs = paulis.eigenvalues(num_qubits)
    states = np.tile(np.arange(dimension), len(inputs))
    inputs, outputs = inputs.repeat(dimension), outputs.repeat(dimension)
    # Keeping a basis's letters on each subset of the qubits gives the d Paulis that it diagonalises.
    subsets = 3 * ((np.arange(dimension)[:, None] >> np.arange(num_qubits)) & 1) @ 4 ** np.arange(num_qubits)
    prepared, measured = inputs[:, None] & subsets, outputs[:, None] & subsets

    means = np.einsum("ckj,cj->ck", transfer[measured[:, :, None], prepared[:, None, :]], signs[states])
    means[:, 1:] *= 1 - white_noise
    probabilities = means @ signs @ np.linalg.inv(mitigation).T / dimension
    # A measured assignment matrix can have exact zeros.
    probabilities = np.maximum(probabilities, 1e-6)
    parities = (signs @ mitigation)[1:]
    centred = parities - (probabilities @ parities.T)[:, :, None]
    whitening = np.linalg.inv(np.linalg.cholesky(centred * probabilities[:, None, :] @ centred.mT))

    # Row (c, k) of Aᵀ has whitening[c, k, l] · sign[c, j] in the column of (measured[c, l], prepared[c, j]).
    values = whitening[:, :, :, None] * signs[states][:, None, None, :]
    columns = (measured[:, None, 1:, None] - 1) * dimension**2 + prepared[:, None, None, :]
    rows: Array = np.arange(len(states) * (dimension - 1)).reshape(len(states), -1, 1, 1)
    rows, columns = (np.broadcast_to(part, values.shape).ravel() for part in (rows, columns))
    goal = transfer[1:].ravel() / dimension**2
    constraints = sparse.csr_array((values.ravel(), (rows, columns)), shape=(rows[-1] + 1, len(goal)))
    whiteners = (whitening @ parities).mT
    numbers, shares = np.arange(len(states)), np.ones(len(states))
    return Design(numbers, inputs, states, outputs, probabilities, whiteners, shares, constraints, goal)
