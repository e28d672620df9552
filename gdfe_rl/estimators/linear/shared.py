"""How estimators with fixed circuits divide their shots, and the size of gate that most of them take."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.quantum import paulis


def apportion(shares: Array, shots: int) -> Array:
    """Whole numbers of at least 1 that add up to `shots`, as near to the proportions of `shares` as that allows."""
    if shots < len(shares):
        raise InputError(
            f"shots={shots} is too few for an unbiased estimate, which needs a shot on every circuit; "
            f"the least that would do is {len(shares)}"
        )
    ordered = np.sort(shares)
    # The smallest shares get their single shot, and the others divide the rest.
    scales = (shots - np.arange(len(shares))) / np.cumsum(ordered[::-1])[::-1]
    ideal = np.maximum(shares * scales[np.argmax(ordered * scales >= 1 - 1e-9)], 1)
    whole = ideal.astype(int)
    whole[np.argsort(whole - ideal, kind="stable")[: shots - whole.sum()]] += 1
    return whole


def check_two_qubits(target: Array) -> None:
    if (num_qubits := paulis.count_qubits(target)) > 2:
        raise InputError(f"it takes up to 2 qubits, and the target has {num_qubits}; use 'grouped'")
