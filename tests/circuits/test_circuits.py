"""Circuits that are built in Python, and the qubits that a circuit is taken on."""

from pathlib import Path

import numpy as np
import pytest
from helpers import CNOT, damped, true_fidelity
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, InverseModifier, Parameter, ParameterVector
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, PermutationGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from scipy.linalg import expm

import gdfe_rl
from gdfe_rl import CircuitEnv, InputError
from gdfe_rl.circuits.standardise import standardise

HAMILTONIAN = SparsePauliOp(["XZ", "IY", "ZZ", "XI", "II"], [1, 0.3, 0.1, 0.5, 0.2])
BASIS = ["rz", "sx", "x", "cz"]


def alone(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def exact(target, channel, **arguments):
    return gdfe_rl.estimate_fidelity(target, channel, estimator="exact", **arguments).average_fidelity


def controlled(matrix):
    return np.kron(np.eye(len(matrix)), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))


def written(name, body):
    Path(name).write_text(f'OPENQASM 3.0;\ninclude "stdgates.inc";\n{body}')
    return name


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("kind", [PauliEvolutionGate, HamiltonianGate])
def test_hamiltonian_gates_are_exact(kind, unit):
    target = expm(-0.8j * HAMILTONIAN.to_matrix())
    env = CircuitEnv(alone(kind(HAMILTONIAN * unit, Parameter("t"))), target, bounds=(0, 1.6 / unit))
    assert gdfe_rl.evaluate([0], env).infidelity < 1e-12
    assert exact(target, kind(HAMILTONIAN * unit, 0.8 / unit), noise=gdfe_rl.DeviceNoise()) == pytest.approx(
        1, abs=1e-12
    )


@pytest.mark.parametrize("annotated", [False, True])
@pytest.mark.parametrize("bound_first", [False, True])
def test_a_control_keeps_the_meaning_of_its_gate(annotated, bound_first):
    t = Parameter("t")
    own = QuantumCircuit(1, name="rx", global_phase=0.3)
    own.ry(2 * t, 0)
    for body in (own, alone(PauliEvolutionGate(HAMILTONIAN, t))):
        circuit = alone(body.to_gate().control(1, annotated=annotated))
        found = standardise(circuit.assign_parameters([0.7]) if bound_first else circuit)
        expected = controlled(Operator(body.assign_parameters([0.7])).data)
        assert Operator(found.assign_parameters({t: 0.7}, strict=False)) == Operator(expected)


def test_operations_without_a_definition():
    modified = AnnotatedOperation(PermutationGate([1, 2, 0]), [InverseModifier(), ControlModifier(1, 0)])
    assert Operator(standardise(alone(modified))) == Operator(modified)
    with pytest.raises(InputError, match="'pulse' is opaque"):
        standardise(alone(Gate("pulse", 1, [])))


def test_definitions_that_unroll_too_far_are_refused():
    gate = alone(Gate("x", 1, [])).to_gate()
    for _ in range(21):
        gate = alone(gate).to_gate()
    with pytest.raises(InputError, match="nest deeper"):
        standardise(alone(gate))


def test_aers_errors_are_channels_alone_and_in_circuits():
    error, circuit = amplitude_damping_error(0.3), QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.append(error, [0])
    for noise in (None, gdfe_rl.DeviceNoise()):
        assert exact(CNOT, circuit, noise=noise) == pytest.approx(true_fidelity(damped(CNOT), CNOT), abs=1e-12)
    assert exact("id", depolarizing_error(0.1, 1)) == pytest.approx(0.95)
    with pytest.raises(InputError, match=r"target: .*error channel"):
        exact(circuit, CNOT)


@pytest.mark.parametrize(("chip", "layout"), [(3, [2, 0, 1]), (5, [3, 1, 2]), (27, [12, 14, 13])])
def test_a_transpiled_circuit_is_its_source(chip, layout):
    source = QuantumCircuit(3)
    source.h(0)
    source.cx(0, 1)
    source.swap(1, 2)
    source.cry(0.4, 2, 0)
    line = CouplingMap.from_line(chip)
    built = transpile(source, basis_gates=BASIS, coupling_map=line, initial_layout=layout, seed_transpiler=0)
    built.measure_all()
    with Path("built.qpy").open("wb") as file:
        qpy.dump(built, file)
    for target in (source, Operator(source), "built.qpy"):
        assert exact(target, "built.qpy", noise=gdfe_rl.DeviceNoise()) == pytest.approx(1, abs=1e-12)
    assert exact("built.qpy", Operator(source)) == pytest.approx(1, abs=1e-12)


def test_a_layout_costs_no_gates_and_an_idle_qubit_of_the_source_stays():
    swap, flip = QuantumCircuit(2), QuantumCircuit(2)
    swap.swap(0, 1)
    flip.x(1)
    assert exact(swap, transpile(swap, basis_gates=BASIS, optimization_level=2), noise="paper") == pytest.approx(1)
    built = transpile(flip, GenericBackendV2(4, seed=0), initial_layout=[3, 1])
    assert exact(flip, built) == exact(Operator(flip), built) == pytest.approx(1)
    assert exact(Operator.from_circuit(built), built) == pytest.approx(1)


@pytest.mark.parametrize(
    ("target", "channel", "fidelity"),
    [
        ("cx $3, $4;", "cx $3, $4; p(0.5) $4;", (1 + 4 * np.cos(0.25) ** 2) / 5),
        ("x $7;", "x $7; z $9;", 1 / 5),
        ("qubit[2] q; cx q[1], q[0];", "barrier $0, $20; delay[8ns] $2; cx $13, $12;", 1),
        ("qubit[5] q; x q[3];", "qubit[127] q; y q[3];", 1 / 3),
        ("qubit[3] q; x q[1];", "qubit[3] q; y q[1];", 1 / 9),
        ("qubit q; id q;", "delay[1us] $6;", 1),
    ],
)
def test_circuits_are_taken_on_the_qubits_that_they_use(target, channel, fidelity):
    assert exact(written("target.qasm", target), written("channel.qasm", channel)) == pytest.approx(fidelity)


def test_a_circuit_of_its_targets_width_stays():
    flip = np.array([[0, 1], [1, 0]])
    assert exact(np.kron(flip, np.eye(2)), written("g.qasm", "x $1;")) == exact(flip, "g.qasm") == pytest.approx(1)
    with pytest.raises(InputError, match=r"channel: it acts on 3 qubit\(s\), \[4, 6, 9\]"):
        exact("cx", written("g.qasm", "ccx $4, $9, $6;"))


def test_physical_qubits_that_qiskit_has_read():
    assert exact(CNOT, qasm3.loads('include "stdgates.inc"; cx $3, $9;')) == pytest.approx(1)


def test_gates_on_different_qubits_get_a_warning(caplog):
    assert exact(written("target.qasm", "x $1;"), written("channel.qasm", "x $2;")) == pytest.approx(1 / 5)
    assert "share no qubit" in caplog.text


def test_physical_qubits_are_the_default_on_a_noise_model():
    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.2, 1), "x", [12])
    assert exact("x", written("g.qasm", "x $12;"), noise=model) == pytest.approx(0.9)


@pytest.mark.parametrize("target", ["cz", np.diag([1, 1, 1, -1]), "target.qasm"])
def test_a_circuit_on_physical_qubits_is_calibrated(target):
    written("target.qasm", "cz $12, $13;")
    env = CircuitEnv(written("g.qasm", "input float t; cp(t) $12, $13;"), target)
    assert gdfe_rl.evaluate([1], gdfe_rl.make_env(env, shots=10)).infidelity < 1e-12


def test_bounds_by_name():
    circuit = QuantumCircuit(1)
    circuit.u(turn := Parameter("turn"), Parameter("after"), Parameter("before"), 0)
    Path("task.toml").write_text('circuit = "g.qasm"\ntarget = "x"\n[bounds]\nturn = [0, 2]\nbefore = [1, "1.5"]')
    written("g.qasm", "input float turn; input float after; input float before; qubit q; U(turn, after, before) q;")
    for env in (CircuitEnv(circuit, "x", {turn: (0, 2), "before": (1, 1.5)}), gdfe_rl.make_env("task.toml")):
        assert gdfe_rl.evaluate([1, -1, 0], env).parameters == [{"after": np.pi, "before": 1, "turn": 1}]
    with pytest.raises(InputError, match="bounds: unknown parameter 'trun'; did you mean 'turn'"):
        CircuitEnv(circuit, "x", {"trun": (0, 1)})


def test_a_stored_circuit_keeps_the_unit_of_its_delay(caplog):
    circuit, noise = QuantumCircuit(1), gdfe_rl.DeviceNoise.paper(1)
    circuit.rx(Parameter("t"), 0)
    circuit.delay(2.5e-6, 0, "s")
    circuit.delay(3, 0, "us")
    reward = CircuitEnv(circuit, "x", noise=noise, estimator="exact").step([1])[1]
    assert reward == pytest.approx(exact("x", written("g.qasm", "x $0; delay[5500ns] $0;"), noise=noise), abs=1e-12)
    assert reward < exact("x", "x", noise=noise) - 0.01
    assert not caplog.text


def test_a_run_stores_a_circuit_that_was_an_object():
    angles, circuit = ParameterVector("p", 12), QuantumCircuit(1)
    for index, angle in enumerate(angles):
        (circuit.rx if index % 2 else circuit.rz)(angle, 0)
    action = np.linspace(-0.9, 0.8, 12)
    env = CircuitEnv(circuit, circuit.assign_parameters(np.pi * action))
    stored = gdfe_rl.make_env(gdfe_rl.train(env, "random", out="run", set={"agent.updates": 1}))
    assert stored.action_names == tuple(angle.name for angle in angles)
    assert gdfe_rl.evaluate(action, stored).infidelity < 1e-12
