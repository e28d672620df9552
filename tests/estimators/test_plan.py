from math import pi

import numpy as np
import pytest
from helpers import unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PTM, Operator, pauli_basis

from gdfe_rl import InputError, fsim, make_plan


@pytest.mark.parametrize(
    ("theta", "phi", "pairs", "settings", "improvement"),
    [
        (0, 0, 15, 9, 1),
        (0, pi, 15, 9, 1),
        (pi / 2, 0, 15, 9, 1),
        (pi / 2, pi, 15, 9, 1),
        (0, 0.7, 51, 25, 1.1284),
        (0, 2.5, 51, 25, None),
        (0.3, pi, 35, 19, None),
        (pi / 4, 0, 35, 19, None),
        (pi / 2, pi / 6, 51, 25, 1.2084),
        (pi / 8, pi / 8, 93, 37, 1.2686),
        (0.63, 1.9, 93, 37, 1.0515),
        (pi / 4, pi / 2, 89, 49, None),
    ],
)
def test_reference_plans(theta, phi, pairs, settings, improvement):
    plan = make_plan(fsim(theta, phi))
    assert (plan.num_pairs, plan.num_settings, plan.compression) == (pairs, settings, pairs / settings)
    assert improvement is None or plan.shot_improvement == pytest.approx(improvement, abs=5e-5)
    assert make_plan(fsim(theta, phi), "standard").num_settings == pairs


def test_the_minimum_cover():
    assert make_plan(fsim(pi / 4, pi / 2), grouping="minimum").num_settings == 33
    with pytest.raises(InputError, match="up to 2 qubits"):
        make_plan(unitary(3), grouping="minimum")


@given(st.integers(1, 3), st.integers(0, 1000))
def test_grouping_is_first_fit_as_written_out_on_labels(qubits, seed):
    target = Operator(random_circuit(qubits, 2, max_operands=min(qubits, 2), seed=seed))
    transfer, labels = PTM(target).data.real, pauli_basis(qubits).to_labels()
    support = np.argwhere(np.abs(transfer) >= 1e-4)[1:]
    groups = []
    for _, pair in sorted((-round(abs(transfer[a, b]), 12), labels[a] + labels[b]) for a, b in support):
        for index, group in enumerate(groups):
            if all(x == y or "I" in (x, y) for x, y in zip(pair, group, strict=True)):
                groups[index] = "".join(map(max, pair, group))
                break
        else:
            groups.append(pair)
    plan = make_plan(target)
    assert list(map(str.__add__, plan.outputs, plan.inputs)) == [group.replace("I", "Z") for group in groups]
    assert 1 - 1e-9 <= plan.shot_improvement <= plan.compression + 1e-9


def test_discarded_weight():
    transfer, plan = PTM(Operator(unitary(2))).data.real, make_plan(unitary(2), cutoff=0.2)
    assert plan.discarded_weight == pytest.approx(np.sum(transfer[np.abs(transfer) < 0.2] ** 2) / 16)
    assert sum(plan.weights) + plan.discarded_weight == pytest.approx(15 / 16)
