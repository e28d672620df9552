from math import pi

import cirq
import numpy as np
import pytest
from helpers import TEXTBOOK, ansatz, unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PTM, Operator
from qiskit_aer.noise import thermal_relaxation_error

import gdfe_rl
from gdfe_rl import DeviceNoise, InputError
from gdfe_rl.circuits.programs import synthesise, to_program
from gdfe_rl.gates.gate import ProgramGate
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.fsim import ANSATZ
from gdfe_rl.quantum.simulation import Simulation, gate_noise

angles = st.floats(-7, 7)


@given(angles, angles)
def test_fsim_is_cirqs(theta, phi):
    assert np.allclose(gdfe_rl.fsim(theta, phi), cirq.unitary(cirq.FSimGate(theta, phi)), atol=1e-12)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_transfer_matrices_are_qiskits(qubits):
    assert np.allclose(transfer_matrix(unitary(qubits)), PTM(Operator(unitary(qubits))).data)


@given(st.lists(angles, min_size=5, max_size=5), st.integers(0, 3))
def test_the_ansatz_is_its_circuit(values, depth):
    expected = PTM(Operator(ansatz(values)).power(depth)).data
    assert np.allclose(
        ProgramGate(ANSATZ).simulate(DeviceNoise())(np.array([values])).power(depth).whole[0], expected, atol=1e-12
    )


@given(st.integers(1, 3), st.integers(0, 1000))
def test_lowering_keeps_any_circuit(qubits, seed):
    circuit = random_circuit(qubits, 3, max_operands=qubits, seed=seed)
    lowered = Simulation(to_program(circuit)[0], DeviceNoise())(np.empty((1, 0)))[0]
    assert np.allclose(lowered, PTM(Operator(circuit)).data, atol=1e-9)


def test_two_qubit_unitaries_compile_to_three_rzz():
    program = synthesise(unitary(2))
    assert [step.name for step in program.steps if len(step.qubits) == 2] == ["rzz"] * 3
    assert np.allclose(Simulation(program, DeviceNoise())(np.empty((1, 0)))[0], transfer_matrix(unitary(2)))


def test_a_unitary_in_a_circuit_always_becomes_the_same_gates():
    circuit = QuantumCircuit(2)
    circuit.unitary(unitary(2), [1, 0])
    assert len({to_program(circuit)[0] for _ in range(8)}) == 1


def test_relaxation_is_aers():
    noise = DeviceNoise(t1=3, t2=5, one_qubit_time=1)
    assert np.allclose(gate_noise("rx", noise), PTM(thermal_relaxation_error(3, 5, 1).to_quantumchannel()).data)


def test_the_papers_noise_gives_its_exact_fidelities():
    results = [gdfe_rl.evaluate(TEXTBOOK, gdfe_rl.make_env("FSim-v0", noise="paper", depth=n)) for n in range(7)]
    expected = [1, 0.98032127, 0.94963946, 0.90921513, 0.86067101, 0.80590376, 0.74698958]
    assert [1 - result.noisy_infidelity for result in results] == pytest.approx(expected, abs=1e-8)
    assert results[1].infidelity == pytest.approx(6.0596e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"t1": 1e-6, "t2": 3e-6, "one_qubit_time": 1e-9}, "above 2·t1"),
        ({"t1": 1e-6}, "take no time"),
        ({"t1": -1}, "t1: should be greater than 0, got -1"),
        ({"rzz_residul": pi}, "did you mean 'rzz_residual'"),
        ({"readout": {"p1_given_0": [0.1, 1.5]}}, "p1_given_0.*1.5"),
    ],
)
def test_impossible_noise_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        DeviceNoise(**values)
