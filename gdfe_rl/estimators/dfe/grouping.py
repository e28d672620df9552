"""Partitions of Pauli pairs into groups that commute qubit by qubit, on the input and on the output side.

A pair is one integer, output · 4ⁿ + input: a Pauli string on 2n qubits. Two pairs can share a setting when they
agree on every letter that is I in neither.
"""

from itertools import product

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.quantum import paulis


def first_fit(pairs: Array, num_qubits: int) -> Array:
    """The group of each pair, when each in turn joins the first group that it fits."""
    # One slot per (position, letter). Bit g of clashes[slot] says that group g has another letter there.
    clashes = [0] * (8 * num_qubits)
    rivals = [[slot - slot % 4 + other for other in (1, 2, 3) if other != slot % 4] for slot in range(len(clashes))]
    letters = paulis.digits(np.arange(4**num_qubits), num_qubits).tolist()
    input_slots = [[4 * qubit + letter for qubit, letter in enumerate(row) if letter] for row in letters]
    output_slots = [[slot + 4 * num_qubits for slot in slots] for slots in input_slots]

    groups = []
    merged: list[int] = []  # each group's letters so far
    for pair in pairs.tolist():
        slots = output_slots[pair >> 2 * num_qubits] + input_slots[pair % 4**num_qubits]
        blocked = 0
        for slot in slots:
            blocked |= clashes[slot]
        group = (blocked ^ (blocked + 1)).bit_length() - 1  # the lowest bit that is not set
        groups.append(group)
        if group == len(merged):
            merged.append(0)
        if pair & ~merged[group]:
            merged[group] |= pair
            for slot in slots:
                for rival in rivals[slot]:
                    clashes[rival] |= 1 << group
    return np.array(groups)


def minimum_cover(pairs: Array, num_qubits: int) -> Array:
    """The group of each pair, with as few groups as there can be: a set cover by the 9ⁿ pairs of bases."""
    if num_qubits > 2:
        raise InputError(f"grouping='minimum' takes up to 2 qubits, and the target has {num_qubits}; use 'greedy'")
    from scipy.optimize import Bounds, LinearConstraint, milp

    letters = paulis.digits(pairs, 2 * num_qubits)[:, None]
    candidates = np.array(list(product((1, 2, 3), repeat=2 * num_qubits)))
    covers = ((letters == 0) | (letters == candidates)).all(axis=-1)
    ones = np.ones(len(candidates))
    chosen = milp(ones, constraints=LinearConstraint(covers, lb=1), integrality=ones, bounds=Bounds(0, 1)).x > 0.5
    return covers[:, chosen].argmax(axis=1)
