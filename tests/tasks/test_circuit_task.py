"""Users' circuits and task files."""

import json
import shutil
from math import pi
from pathlib import Path

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import CNOT, ROOT, TEXTBOOK, ansatz, draw, true_fidelity, unitary
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter

import gdfe_rl
from gdfe_rl import CircuitEnv, InputError


def circuit_with(*instructions, qubits=2):
    circuit = QuantumCircuit(qubits, 1)
    circuit.rx(Parameter("a"), 0)
    for name, *arguments in instructions:
        getattr(circuit, name)(*arguments)
    return circuit


def test_the_ansatz_as_a_circuit_is_the_fsim_task_even_under_noise():
    env = CircuitEnv(ansatz(), gdfe_rl.fsim(pi / 8, pi / 8))
    check_env(env, skip_render_check=True)
    ours, theirs = (draw(task, TEXTBOOK + 0.1, 2, noise="paper", estimator="exact")[0] for task in (env, "FSim-v0"))
    assert ours == pytest.approx(theirs, abs=1e-12)
    assert gdfe_rl.make_sb3_env(env, n_envs=3).reset().shape == (3, 1)


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_shared_parameters_expressions_and_bounds(qubits):
    z, a = Parameter("z"), Parameter("a")
    circuit = QuantumCircuit(qubits, global_phase=z)
    circuit.u(z, 2 * a - 0.3, a * z, 0)
    circuit.ry(z.sin() / 2, qubits - 1)
    for qubit in range(1, qubits):
        circuit.cry(a + z, qubit, qubit - 1)
    env = CircuitEnv(circuit, unitary(qubits), bounds=[(0, 2), (-3, "pi")], estimator="exact")
    assert env.action_names == ("a", "z")
    expected = true_fidelity(circuit.assign_parameters({a: 1.5, z: -3}), unitary(qubits))
    assert env.step([0.5, -1])[1] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((circuit_with(("measure", 0, 0)), CNOT), "'measure'"),
        ((circuit_with(("reset", 1)), CNOT), "'reset'"),
        ((circuit_with(("initialize", [0, 1], 1)), CNOT), "'reset'"),
        ((QuantumCircuit(2), CNOT), "no parameters"),
        ((circuit_with(), np.eye(2)), "2 qubit.*target 1"),
        ((circuit_with(qubits=5), np.eye(32)), "5 qubits.*limit of 4"),
        ((circuit_with(), CNOT, [(0, 1)] * 2), r"2 pairs.*\['a'\]"),
        ((circuit_with(), CNOT, (1, 0)), "low < high"),
        ((circuit_with(), CNOT, 3), "bounds"),
        ((CNOT, CNOT), "expected a QuantumCircuit"),
    ],
)
def test_bad_circuits(arguments, cause):
    with pytest.raises(InputError, match=cause):
        CircuitEnv(*arguments)


def test_the_example_calibrates_a_cnot_and_its_run_needs_no_file(cli):
    shutil.copytree(ROOT / "scripts" / "examples", "élan")
    assert cli("train", "--env", "élan/cross_resonance.toml", "--agent", "response-surface", "--out", "run").status == 0
    shutil.rmtree("élan")
    assert json.loads(cli("evaluate", "run", "--json").out)["infidelity"] < 1e-3


def test_a_task_file_with_qpy_and_npy():
    with Path("gate.qpy").open("wb") as file:
        qpy.dump(ansatz(), file)
    np.save("target.npy", gdfe_rl.fsim(pi / 8, pi / 8))
    Path("task.toml").write_text('circuit = "gate.qpy"\ntarget = "target.npy"')
    assert gdfe_rl.evaluate(TEXTBOOK, gdfe_rl.make_env("task.toml")).infidelity < 1e-12


def test_a_task_file_builds_on_a_registered_task():
    Path("task.toml").write_text('base = "fsimdrift-v0"\ninstance = 3\n[noise]\nname = "paper"\nrzz_residual = 0.2')
    noise = gdfe_rl.DeviceNoise.paper().replace(rzz_residual=0.2)
    envs = gdfe_rl.make_env("task.toml"), gdfe_rl.make_env("FSimDrift-v0", instance=3, noise=noise)
    assert gdfe_rl.evaluate(TEXTBOOK, envs[0]) == gdfe_rl.evaluate(TEXTBOOK, envs[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("thetta = 1", "did you mean 'theta'"),
        ('bse = "FSim-v0"', "did you mean 'base'"),
        ('theta = "0,39"', "theta: the comma"),
        ("theta = 22.5", "theta: .*22.5"),
        ('base = "FSimFamily-v0"\ntheta = 1', "unknown key 'theta'"),
        ('base = "FSimDrift-v0"\nmax_error = 0.6', "max_error"),
        ('circuit = "absent.qasm"\ntarget = "cx"', "cannot read absent.qasm"),
        ('[estimator]\nname = "grouped"\ncutof = 0', "did you mean 'cutoff'"),
    ],
)
def test_mistakes_name_the_file_and_the_key(text, cause):
    Path("task.toml").write_text(text)
    with pytest.raises(InputError, match=rf"task\.toml: .*{cause}"):
        gdfe_rl.make_env("task.toml")
