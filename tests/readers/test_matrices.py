"""Arrays as targets and channels, and the doubts about what they mean."""

from pathlib import Path

import numpy as np
import pytest
import qutip
from helpers import CNOT, damped, true_fidelity, unitary
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import PTM, Choi, Operator, SuperOp

import gdfe_rl
from gdfe_rl import InputError

CHANNEL = damped(unitary(2, seed=1) @ CNOT)
FIDELITY = true_fidelity(CHANNEL, CNOT)
TEXTBOOK_CNOT = np.eye(4)[[0, 1, 3, 2]]


def exact(target, channel):
    return gdfe_rl.estimate_fidelity(target, channel, estimator="exact").average_fidelity


def saved(array, name="m.npy"):
    np.save(name, array)
    return name


def test_names_files_and_kraus_operators_work_in_python(caplog):
    objects = [qutip.Qobj(operator) for operator in CHANNEL.data]
    superoperator = qutip.kraus_to_super(objects)
    lists = [CHANNEL.data, np.array(CHANNEL.data), [*map(Operator, CHANNEL.data)], objects]
    for channel in [*lists, superoperator, qutip.to_choi(superoperator), Path(saved(CHANNEL.data))]:
        assert exact("CNOT", channel) == pytest.approx(FIDELITY, abs=1e-12)
    assert exact(qutip.Qobj(CNOT), "cx") == pytest.approx(1)
    assert gdfe_rl.make_plan("cz").num_pairs == gdfe_rl.make_plan(saved(CNOT)).num_pairs == 15
    assert not caplog.text


@pytest.mark.parametrize(("prefix", "form"), [("choi", Choi), ("ptm", PTM), ("superop", SuperOp)])
def test_the_matrix_of_a_channel(prefix, form, caplog):
    file = saved(form(CHANNEL).data)
    assert exact("cx", f"{prefix}:{file}") == pytest.approx(FIDELITY, abs=1e-12)
    assert not caplog.text
    assert exact("cx", file) == pytest.approx(FIDELITY, abs=1e-12)
    assert f"{prefix}:FILE.npy" in caplog.text
    assert exact(TEXTBOOK_CNOT, f"reversed:{prefix}:{file}") == pytest.approx(FIDELITY, abs=1e-12)


def test_transfer_matrices_that_pass_for_unitaries(caplog):
    ideal, real = (saved(PTM(RXGate(angle)).data, f"{angle}.npy") for angle in (1.0, 1.4))
    expected = true_fidelity(RXGate(1.4), RXGate(1.0))
    assert exact(f"ptm:{ideal}", f"PTM:{real}") == pytest.approx(expected)
    as_unitaries = exact(f"unitary:{ideal}", f"unitary:{real}")
    assert not caplog.text
    assert exact(ideal, real) == as_unitaries
    assert "Pauli transfer matrix" in caplog.text
    assert exact("rx(1)", real) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"one size.*ptm:FILE\.npy"):
        exact(ideal, "rx(1.4)")


def test_reversed_qubits_get_a_warning_and_a_prefix(caplog):
    assert exact("cx", f"reversed:{saved(TEXTBOOK_CNOT)}") == pytest.approx(1)
    assert exact("cx", unitary(2)) < 0.5
    assert not caplog.text
    assert exact("cx", TEXTBOOK_CNOT) == exact(TEXTBOOK_CNOT, "cx") == pytest.approx(true_fidelity(TEXTBOOK_CNOT, CNOT))
    assert caplog.text.count("qubits reversed (fidelity 1.0000") == 2


def test_a_prefix_in_a_task_file():
    Path("folder").mkdir()
    saved(TEXTBOOK_CNOT, "folder/m.npy")
    Path("folder/g.qasm").write_text("input float t; qubit[2] q; crx(t) q[0], q[1]; s q[0];")
    Path("folder/task.toml").write_text('circuit = "g.qasm"\ntarget = "reversed:m.npy"')
    assert gdfe_rl.evaluate([1], gdfe_rl.make_env("folder/task.toml")).infidelity < 1e-12


@pytest.mark.parametrize("qubits", [1, 4])
def test_four_digits_move_to_the_nearest_unitary(qubits, caplog):
    assert 1 - 1e-7 < exact(unitary(qubits).round(4), unitary(qubits)) <= 1 + 1e-12
    assert "nearest unitary" in caplog.text


def test_rounded_kraus_operators_are_rescaled(caplog):
    assert exact("cx", np.round(CHANNEL.data, 4)) == pytest.approx(FIDELITY, abs=1e-4)
    assert "rescaled" in caplog.text


def test_a_file_of_another_type(caplog):
    Path("gate.txt").write_text("qubit q; x q;")
    assert exact("x", "gate.txt") == pytest.approx(1)
    assert "unknown type" in caplog.text
    np.savez("m.npz", CNOT)
    np.savetxt("m.csv", CNOT, delimiter=",")
    for name in ("m.npz", "m.csv"):
        with pytest.raises(InputError, match=rf"{name} is of a type that is not read.*\.npy"):
            exact(name, "cx")


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        ([CNOT, np.eye(2)], "expected a unitary"),
        ([CNOT, CNOT], "trace"),
        (np.ones((2, 4, 3)), "shape"),
        (0.99 * CNOT, "not unitary"),
        ("choi:g.qasm", "is for .npy files"),
    ],
)
def test_bad_channels(channel, cause):
    with pytest.raises(InputError, match=f"channel: .*{cause}"):
        exact("cx", channel)
