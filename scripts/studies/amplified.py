"""How precise and how honest the error vector of `amplified` is: the figures of docs/error-vector.md."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import pauli_basis, random_unitary
from scipy.linalg import expm

import gdfe_rl
from scripts.common import Array, markdown, parser

FSIM = gdfe_rl.fsim(np.pi / 8, np.pi / 8)


def misses(target: Array, longest: float, seed: int, **arguments: Any) -> tuple[Array, Array]:
    """The miss of the error vector and its covariance, for a random error of a length up to `longest`."""
    rng, paulis = np.random.default_rng(seed), pauli_basis(len(target) // 2).to_matrix(array=True)[1:]
    vector = rng.normal(size=len(paulis))
    vector *= rng.uniform(0, longest) / np.linalg.norm(vector)
    circuit = QuantumCircuit(len(target) // 2)
    circuit.unitary(expm(-0.5j * np.tensordot(vector, paulis, 1)) @ target, circuit.qubits)
    info = gdfe_rl.estimate_fidelity(target, circuit, seed, **arguments).info
    return info["error_vector"] - vector, info["error_vector_covariance"]


def by_depth(depths: list[int], seeds: int) -> Iterator[list[str]]:
    """The miss along the direction with the median variance, with 200 shots a circuit."""
    for name, noise in (("perfect", None), ('`noise="lab"`', "lab")):
        row = [name]
        for depth in depths:
            shots = 200 * (22 + 10 * depth.bit_length())
            arguments = {"estimator": {"name": "amplified", "max_depth": depth}, "shots": shots, "noise": noise}
            results = [misses(FSIM, 0.02, seed, **arguments) for seed in range(seeds)]
            along = [miss @ np.linalg.eigh(covariance)[1][:, 5:10] for miss, covariance in results]
            row.append(f"{np.sqrt(np.mean(np.square(along))):.4f}")
        yield row


def honesty(sizes: list[int], budgets: list[int], seeds: int) -> Iterator[list[str]]:
    """The median of miss · covariance⁻¹ · miss over the number of entries, with a random target for every ten seeds."""
    for size in sizes:
        row = [f"{size // 2} qubit(s)"]
        for shots in budgets:
            arguments = {"estimator": "amplified", "shots": shots, "noise": "lab"}
            results = [misses(random_unitary(size, seed // 10).data, 1, seed, **arguments) for seed in range(seeds)]
            squares = [miss @ np.linalg.solve(covariance, miss) / len(miss) for miss, covariance in results]
            row.append(f"{np.median(squares):.2f}")
        yield row


if __name__ == "__main__":
    is_small = parser(__doc__).parse_args().small
    depths, sizes = ([1], [2]) if is_small else ([1, 2, 4, 8, 16, 32, 64, 256], [2, 4])
    budgets, seeds = ([1000], 1) if is_small else ([1000, 3300, 30_000], 100)
    print(markdown(["Miss in rad, by `max_depth`", *map(str, depths)], list(by_depth(depths, min(seeds, 20)))))
    print()
    print(markdown(["Squared miss over variance, by shots", *map(str, budgets)], list(honesty(sizes, budgets, seeds))))
