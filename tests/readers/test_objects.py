"""What simulators return, as a gate function's result and as the channel of an estimate."""

from math import pi

import cirq
import numpy as np
import pytest
import qutip
import torch
from helpers import damped, true_fidelity, unitary
from qiskit.quantum_info import DensityMatrix, Statevector, SuperOp
from scipy import sparse

import gdfe_rl
from gdfe_rl import InputError

GATE, TARGET = unitary(2, seed=1), unitary(2, seed=2)
FIRST, SECOND = damped(unitary(1, seed=3), 0.2), damped(unitary(1, seed=4), 0.05)
SUPERS = [qutip.kraus_to_super([*map(qutip.Qobj, channel.data)]) for channel in (FIRST, SECOND)]
TRACKED = torch.tensor(GATE, requires_grad=True)
TIMES = [0, 0.5, 1]


def from_function(result, target):
    env = gdfe_rl.GateEnv(lambda values: result, target, {"a": (0, 1)})
    return 1 - gdfe_rl.evaluate([0], env).noisy_infidelity


def from_batch(result, target):
    batch = result[None] if isinstance(result, torch.Tensor) and not result.is_sparse else [result]
    env = gdfe_rl.GateEnv(lambda values: batch, target, {"a": (0, 1)}, batched=True)
    return 1 - gdfe_rl.evaluate([0], env).noisy_infidelity


def from_estimate(result, target):
    return gdfe_rl.estimate_fidelity(target, result, estimator="exact").average_fidelity


WORKING = {
    "gradients": (TRACKED, GATE),
    "lazy conjugate": (TRACKED.mH, GATE.conj().T),
    "lazy negation": (torch.tensor(1j * np.eye(4)[[1, 2, 3, 0]]).conj().imag, np.eye(4)[[1, 2, 3, 0]]),
    "bfloat16": (torch.eye(4, dtype=torch.bfloat16), np.eye(4)),
    "sparse tensor": (torch.tensor(GATE).to_sparse(), GATE),
    "rows of scalar tensors": ([list(row) for row in TRACKED], GATE),
    "Kraus tensors": ([0.6 * TRACKED, 0.8 * TRACKED], GATE),
    "sparse": (sparse.csr_array(GATE), GATE),
    "one propagator in a list": ([qutip.Qobj(GATE)], GATE),
    "tensor": (qutip.tensor(*SUPERS), FIRST.tensor(SECOND)),
    "tensor of Choi matrices": (qutip.tensor(*map(qutip.to_choi, SUPERS)), FIRST.tensor(SECOND)),
    "super_tensor": (qutip.super_tensor(*SUPERS), FIRST.tensor(SECOND)),
    "chi": (qutip.to_chi(qutip.super_tensor(*SUPERS)), FIRST.tensor(SECOND)),
}


@pytest.mark.parametrize("fidelity", [from_function, from_batch, from_estimate])
@pytest.mark.parametrize("name", WORKING)
def test_what_works(name, fidelity):
    result, meant = WORKING[name]
    assert fidelity(result, TARGET) == pytest.approx(true_fidelity(meant, TARGET), abs=1e-12)


REFUSED = {
    "propagators": ([(-1j * t * qutip.sigmax()).expm() for t in TIMES], "each unitary.*only the last"),
    "noisy propagators": ([qutip.to_super(qutip.qeye(2)), SUPERS[0]], "superoperators.*only the last"),
    "Liouvillian": (qutip.liouvillian(qutip.sigmax(), [qutip.sigmam()]), "Liouvillian|trace"),
    "ket": (qutip.basis(2, 0), "a state"),
    "Statevector": (Statevector([1, 0]), "a state"),
    "DensityMatrix": (DensityMatrix([1, 0]), "a state"),
    "Cirq gate": (cirq.rx(pi), r"Cirq's Rx.*cirq\.unitary"),
    "Cirq circuit": (cirq.Circuit(cirq.X(cirq.LineQubit(0))), "Cirq's Circuit.*leftmost"),
    "Cirq channel": (cirq.depolarize(0.1), r"cirq\.kraus"),
}


@pytest.mark.parametrize("fidelity", [from_function, from_batch, from_estimate])
@pytest.mark.parametrize("name", REFUSED)
def test_what_is_named_for_what_it_is(name, fidelity):
    result, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        fidelity(result, "x")


def test_a_bare_superoperator_is_named_and_the_advice_holds():
    by_rows = cirq.kraus_to_superoperator(FIRST.data)
    with pytest.raises(InputError, match=r"superoperator.*SuperOp\(matrix.conj\(\)\) if it stacks rows"):
        from_function(by_rows, "h")
    assert from_function(SuperOp(by_rows.conj()), unitary(1)) == pytest.approx(true_fidelity(FIRST, unitary(1)))


def test_a_superoperator_on_three_levels():
    decay = (0.1 * qutip.liouvillian(None, [qutip.basis(3, 2) * qutip.basis(3, 1).dag()])).expm()
    env = gdfe_rl.GateEnv(lambda values: qutip.tensor(decay, decay), np.eye(4), {"a": (0, 1)}, levels=3)
    overlap, kept = ((1 + np.exp(-0.05)) / 2) ** 4, ((1 + np.exp(-0.1)) / 2) ** 2
    assert gdfe_rl.evaluate([0], env).noisy_infidelity == pytest.approx(1 - (4 * overlap + kept) / 5)


def test_targets_are_read_alike():
    assert from_function(GATE, TRACKED) == pytest.approx(1)
    with pytest.raises(InputError, match="target: Cirq's CXPowGate"):
        from_function(GATE, cirq.CNOT)
