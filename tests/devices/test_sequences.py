"""Probabilities against density matrices that are evolved step by step, on all levels."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from helpers import LOPSIDED, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Kraus, Statevector, random_quantum_channel, random_unitary
from scipy.linalg import block_diag, expm

import gdfe_rl
from gdfe_rl import DeviceNoise, InputError, Readout, Settings
from gdfe_rl.devices.error_model import NativeErrors
from gdfe_rl.devices.simulator.device import NumpyDevice
from gdfe_rl.gates.function_gate import FunctionGate
from gdfe_rl.quantum import one_qubit_gates

STATES = {"X": "+-", "Y": "rl", "Z": "01"}
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def on_each(matrices, levels):
    """One matrix per qubit, leftmost first, each leaving the higher levels alone."""
    return reduce(np.kron, [block_diag(matrix, np.eye(levels - 2)) for matrix in matrices])


def basis(label, levels):
    return on_each([np.transpose([Statevector.from_label(s).data for s in STATES[each]]) for each in label], levels)


def random_layer(qubits, levels, entangling, rng):
    """As an estimator gives it, with any phase, and as it acts on all levels."""
    if entangling:
        small = expm(
            0.2j * (lambda m: m + m.conj().T - 2 * np.trace(m).real / len(m) * np.eye(len(m)))(unitary(qubits, rng))
        )
        kept = [np.ravel_multi_index(bits, (levels,) * qubits) for bits in product((0, 1), repeat=qubits)]
        large = np.eye(levels**qubits, dtype=complex)
        large[np.ix_(kept, kept)] = small
    else:
        turns = [expm(-0.5j * np.tensordot(rng.uniform(-1.8, 1.8, 3), PAULIS, 1)) for _ in range(qubits)]
        small, large = on_each(turns, 2), on_each(turns, levels)
    return small * np.exp(1j * rng.uniform(0, 7)), large


@given(
    st.sampled_from([(1, 2), (2, 2), (3, 2), (1, 4), (2, 3)]),
    st.lists(st.booleans(), min_size=2, max_size=5),
    st.integers(0, 3),
    st.booleans(),
    st.integers(0, 1000),
)
def test_probabilities_are_those_of_the_density_matrix(shape, entangling, depth, coherent, seed):
    (qubits, levels), rng = shape, np.random.default_rng(seed)
    size = levels**qubits
    kraus = (
        [random_unitary(size, seed).data] if coherent else Kraus(random_quantum_channel(size, rank=2, seed=seed)).data
    )
    (before, *between, after), played = zip(
        *(random_layer(qubits, levels, each and qubits > 1, rng) for each in entangling), strict=True
    )
    prepare, measure = ("".join(rng.choice(list("XYZ"), qubits)) for _ in range(2))
    readout = LOPSIDED if qubits == 2 else Readout()
    gate = FunctionGate(None, (), qubits, levels, False)
    device = NumpyDevice(gate, NativeErrors(qubits, DeviceNoise(), readout))
    found = device.probabilities(
        np.array([kraus]), Settings([prepare], [measure], [before], [after], [between]), depth
    )[0, 0]

    digits = np.array(list(product(range(levels), repeat=qubits)))
    reads_as = np.minimum(digits, 1) @ 2 ** np.arange(qubits)[::-1]
    for eigenstate, vector in enumerate(basis(prepare, levels).T[digits.max(axis=1) < 2]):
        state = played[0] @ np.outer(vector, vector.conj()) @ played[0].conj().T
        for layer in played[1:]:
            for _ in range(depth):
                state = sum(each @ state @ each.conj().T for each in kraus)
            state = layer @ state @ layer.conj().T
        chances = np.diag(basis(measure, levels).conj().T @ state @ basis(measure, levels)).real
        expected = reduce(np.kron, readout.matrices(qubits)[::-1]) @ np.bincount(reads_as, chances)
        assert found[eigenstate] == pytest.approx(expected, abs=1e-10)


def test_levels_that_nothing_reaches_change_nothing_under_noise():
    rng, model = np.random.default_rng(0), NativeErrors(2, DeviceNoise.paper().replace(t1=1e-6, t2=1e-6), Readout())
    between = [[random_layer(2, 2, entangling, rng)[0] for entangling in (False, True, False)]]
    settings, (small, large) = (
        Settings(["XY"], ["ZX"], after=[unitary(2)], between=between),
        random_layer(2, 3, True, rng),
    )
    qubits, qutrits = (
        NumpyDevice(FunctionGate(None, (), 2, levels, False), model).probabilities(gate[None, None], settings)
        for levels, gate in ((2, small), (3, large))
    )
    assert qutrits == pytest.approx(qubits, abs=1e-12)


def test_a_layer_of_one_qubit_gates_gets_no_two_qubit_error():
    settings = Settings(["XY"], ["ZX"], between=[[np.kron(unitary(1, 1), unitary(1, 2)), np.eye(4)]])
    clean, noisy = (
        NumpyDevice(FunctionGate(None, (), 2, 2, False), NativeErrors(2, noise, Readout())).probabilities(
            unitary(2)[None, None], settings
        )
        for noise in (DeviceNoise(), DeviceNoise(rzz_residual=0.5))
    )
    assert noisy == pytest.approx(clean, abs=1e-12)


@pytest.mark.parametrize("gate", [np.eye(2), *PAULIS, np.diag([1, 1j]), unitary(1)])
def test_euler_angles_play_the_gate(gate):
    local, (turn, _) = one_qubit_gates.split(np.kron(PAULIS[0], gate))
    first, polar, last = one_qubit_gates.euler_angles(turn)
    played = expm(-0.5j * last * PAULIS[2]) @ expm(-0.5j * polar * PAULIS[1]) @ expm(-0.5j * first * PAULIS[2])
    assert local
    assert abs(np.trace(played.conj().T @ gate)) == pytest.approx(2)


class Repeats:
    """Runs an X gate two and three times, and also returns what it saw."""

    def compile(self, target, budget, mitigation):
        tables = [Settings(["Z"], ["Z"], between=[[np.eye(2)] * layers]) for layers in (1, 2)]

        def estimate(device, rng):
            ones = np.stack([device.run(table, [10, 0])[:, 0, 0, 1] for table in tables], axis=1)
            return ones[:, 1] / 10, np.zeros(device.shape), {"ones": ones}

        return estimate


def test_the_cost_shows_the_uses_of_the_gate():
    found = gdfe_rl.estimate_fidelity("x", "x", estimator=Repeats(), depth=3)
    assert (found.shots, found.circuits, found.gate_uses) == (20, 2, 150)
    assert found.info["ones"].tolist() == [0, 10]


@pytest.mark.parametrize(
    ("between", "cause"),
    [
        ([np.eye(2)], r"shape \(1, k, 2, 2\), got shape \(1, 2, 2\)"),
        ([[np.eye(4)]], "got shape"),
        ([[np.eye(2), np.ones((2, 2))]], r"between\[0, 1\] is not unitary"),
        ([[np.eye(2) * np.nan]], "not unitary"),
        ([[np.eye(2)], [np.eye(2)] * 2], "its own Settings"),
        ([[np.eye(2)] * 1000], "at most 999 layers"),
    ],
)
def test_bad_layers(between, cause):
    with pytest.raises(InputError, match=cause):
        Settings(["Z"], ["Z"], between=between)


@given(st.sampled_from([(1, 2), (2, 2), (1, 4), (2, 3)]), st.integers(1, 2), st.booleans(), st.integers(0, 1000))
def test_repeats_and_phases_are_those_of_the_density_matrix(shape, depth, coherent, seed):
    (qubits, levels), rng = shape, np.random.default_rng(seed)
    kraus = Kraus(random_quantum_channel(levels**qubits, rank=1 if coherent else 2, seed=seed)).data
    prepare, measure = (["".join(rng.choice(list("XYZ"), qubits)) for _ in range(4)] for _ in range(2))
    repeats, phases = [0, 3, 1, 3], rng.uniform(-4, 4, (4, qubits)) * [[1], [1], [0], [1]]
    device = NumpyDevice(FunctionGate(None, (), qubits, levels, False), NativeErrors(qubits, DeviceNoise(), Readout()))
    found = device.probabilities(np.array([kraus]), Settings(prepare, measure, repeats=repeats, phases=phases), depth)

    digits = np.array(list(product(range(levels), repeat=qubits)))
    reads_as = np.minimum(digits, 1) @ 2 ** np.arange(qubits)[::-1]
    for row in range(4):
        turn, axes = np.diag(np.exp(1j * digits @ phases[row, ::-1])), basis(measure[row], levels)
        vector = basis(prepare[row], levels)[:, 1]
        state = np.outer(vector, vector.conj())
        for _ in range(repeats[row] * depth):
            state = sum(turn @ each @ state @ (turn @ each).conj().T for each in kraus)
        assert found[0, row, 1] == pytest.approx(np.bincount(reads_as, np.diag(axes.conj().T @ state @ axes).real))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"repeats": [1, 2]}, "1 whole numbers"),
        ({"repeats": [-1]}, "from 0 up"),
        ({"repeats": [1.5]}, "whole"),
        ({"repeats": [1001]}, "limit is 1,000"),
        ({"phases": [0.1]}, r"shape \(1, 1\)"),
        ({"phases": [[np.nan]]}, "finite"),
        ({"phases": [[0.1]], "between": [[np.eye(2)]]}, "not both"),
    ],
)
def test_bad_repeats_and_phases(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Settings(["Z"], ["Z"], **arguments)


def test_the_laboratorys_noise_has_its_closed_form():
    gate = FunctionGate(None, (), 1, 2, False)
    device = NumpyDevice(gate, NativeErrors(1, DeviceNoise.lab().replace(t1=None, t2=None), Readout()))
    found = device.probabilities(np.eye(2)[None, None], Settings(["Z", "X", "Z"], ["Z", "Z", "X"]))[0, :, :, 1]
    angles = 1.015 * np.pi * np.array([[0, 1], [0.5, -0.5], [-0.5, 0.5]])
    ones = (1 - 0.97 * np.cos(angles)) / 2
    assert found == pytest.approx(0.95 * ones + 0.02 * (1 - ones))
