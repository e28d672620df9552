"""Independent references from Qiskit, and short ways to draw many rewards."""

import time
from math import pi
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import PTM, Kraus, Operator, SuperOp, average_gate_fidelity, random_unitary

import gdfe_rl
from gdfe_rl.devices.call import Gates, Request
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.options import make_device
from gdfe_rl.estimators.options import split_options
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.gates.gate import FixedGate

ROOT = Path(__file__).parents[2]
TASKS = sorted(path.stem for path in (ROOT / "envs").glob("*.toml"))
HIDDEN_TASKS = ["FSimMiscalibrated-v0", "FSimFamily-v0", "FSimCrosstalk-v0", "FSimDrift-v0"]
TEXTBOOK = np.array([1, 1, -1, 0, 0]) / 8
CNOT = np.eye(4)[[0, 3, 2, 1]]
LOPSIDED = gdfe_rl.Readout(p1_given_0=[0.02, 0.11], p0_given_1=[0.15, 0.04])


def unitary(qubits, seed=0):
    return random_unitary(2**qubits, seed=seed).data


def damped(matrix, gamma=0.3):
    """A unitary, then amplitude damping of qubit 0 alone: neither unital nor symmetric."""
    decay = Kraus([np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])])
    return Kraus(SuperOp(Operator(matrix)).compose(decay, qargs=[0]))


def true_fidelity(channel, target):
    """Qiskit's average gate fidelity."""
    return average_gate_fidelity(channel if hasattr(channel, "is_cptp") else Operator(channel), Operator(target))


def ansatz(angles=None):
    p = ParameterVector("p", 5) if angles is None else angles
    circuit = QuantumCircuit(2)
    circuit.rz(p[3], 0)
    circuit.rz(p[4], 1)
    circuit.rxx(p[0], 0, 1)
    circuit.ryy(p[1], 0, 1)
    circuit.cp(p[2], 0, 1)
    return circuit


def ansatz_matrices(batch):
    return np.array([Operator(ansatz(angles)).data for angles in batch])


def lopsided_circuit():
    """Not symmetric in its qubits, and with the two gates that Aer's sampler binds wrongly."""
    p = ParameterVector("p", 3)
    circuit = QuantumCircuit(2)
    circuit.ry(p[0], 0)
    circuit.crx(p[1], 0, 1)
    circuit.cp(p[2], 0, 1)
    circuit.cx(1, 0)
    return circuit, Operator(circuit.assign_parameters(pi * np.array([0.3, 0.6, -0.4])))


def draw(task, action, count, seed=0, **arguments):
    """`count` rewards for one action, and their info."""
    env = gdfe_rl.make_vector_env(task, count, **arguments)
    env.reset(seed=seed)
    _, rewards, _, _, info = env.step(np.tile(action, (count, 1)))
    return rewards, info


def estimates(target, channel, count, **arguments):
    device, reward, _ = split_options(arguments)
    simulator = make_device(FixedGate(PTM(channel).data.real), device)
    scorer = Scorer(simulator, np.asarray(target, dtype=complex), reward, Meter(device.timing), device.depth)
    scorer.seed(np.random.SeedSequence(0))
    return scorer.score(Gates(np.empty((count, 0))))


def sample(device, values, settings, shots, rng=None):
    """One table's counts from a simulator or a backend."""
    return device.sample(values, [Request(settings, shots)], rng or np.random.default_rng(0))[0]


def assert_mean(values, expected):
    """Within four standard errors."""
    assert abs(np.mean(values) - expected) <= 4 * np.std(values) / np.sqrt(len(values)) + 1e-12


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
