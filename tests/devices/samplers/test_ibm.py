"""IBM's two samplers, in local mode only, and IBM's own validation of what they are sent."""

import json
from pathlib import Path
from unittest.mock import create_autospec

import numpy as np
import pytest
from helpers import TEXTBOOK, draw, sample, unitary
from hypothesis import example, given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, IBMBackend, executor_sampler, server_side
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits, validate_rzz_pubs
from samplers import Queue

import gdfe_rl
from gdfe_rl import InputError, Settings
from gdfe_rl.devices.samplers.angle_ranges import fold
from gdfe_rl.devices.samplers.runner import RowSet, Runner
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.estimators.registry import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:The SamplerV2 class is deprecated", "ignore:.*has no QubitProperties")
each_sampler = pytest.mark.parametrize(
    "kind", [executor_sampler.Sampler, server_side.SamplerV2], ids=["client side", "server side"]
)
# Simulating a row takes milliseconds, so each estimator gets about the least budget that it accepts.
SHOTS = {"amplified": 352, "grouped": 20, "standard": 20, "cafe": 20, "min-variance": 100}


def ecr_chip():
    """Gates and one-way couplings as on IBM's chips with ECR, which are too large to simulate often."""
    return GenericBackendV2(3, ["ecr", "id", "rz", "sx", "x"], coupling_map=[[1, 0], [1, 2]], seed=1)


def validate(pubs, backend):
    pubs = [SamplerPub.coerce(pub) for pub in pubs]
    validate_isa_circuits([pub.circuit for pub in pubs], backend.target)
    validate_rzz_pubs(pubs)
    return pubs


@pytest.mark.parametrize(
    ("chip", "kind"), [(ecr_chip, executor_sampler.Sampler), (FakeFractionalBackend, server_side.SamplerV2)]
)
@pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "exact"])
def test_every_estimator_takes_a_step(name, chip, kind):
    backend, sent = chip(), []

    class Watched(kind):
        def run(self, pubs):
            sent.extend(validate(pubs, backend))
            return super().run(pubs)

    circuit = QuantumCircuit(2)
    circuit.rzz(Parameter("a"), 0, 1)
    env = gdfe_rl.CircuitEnv(circuit, Operator(RZZGate(-np.pi / 2)))
    device = {"backend": backend, "qubits": (2, 1), "sampler": Watched(mode=backend)}
    rewards, info = draw(env, [-0.5], 1, estimator=name, shots=SHOTS.get(name, 324), **device)
    assert np.isfinite(rewards).all()
    assert info["shots"].sum() == sum(pub.size * pub.shots for pub in sent)


@each_sampler
@pytest.mark.parametrize("seeded", ["sampler", "backend"])
def test_a_seeded_rehearsal_repeats_no_shots(kind, seeded):
    backend = GenericBackendV2(2, noise_info=False)
    sampler = kind(mode=Batch(backend), options={"simulator": {"seed_simulator": 1}} if seeded == "sampler" else None)
    if seeded == "backend":
        backend.set_options(seed_simulator=1)
    circuit = QuantumCircuit(1)
    circuit.rz(Parameter("a"), 0)
    circuit.sx(0)
    circuit.measure_all()
    runner, rng = Runner(sampler, backend), np.random.default_rng(0)
    requests = [RowSet(circuit, np.zeros((2, 1)), np.array([64, 64]))] * 2
    assert len({row.tobytes() for _ in range(2) for row in runner.run(requests, rng)}) == 8
    assert {"sampler": sampler.options.simulator, "backend": backend.options}[seeded].seed_simulator == 1


def test_a_seed_on_the_backend_is_not_lost_to_the_samplers_none():
    backend = AerSimulator(seed_simulator=5)
    device = {"backend": backend, "sampler": executor_sampler.Sampler(backend), "shots": 300}
    assert len({gdfe_rl.estimate_fidelity("x", "rx(2)", 1, **device).average_fidelity for _ in range(3)}) == 1


@given(st.floats(-20, 20) | st.integers(-8, 8).map(lambda quarters: quarters * np.pi / 2))
@example(-1e-300)
def test_a_folded_angle_is_the_same_gate(angle):
    folded, flip, turn = fold(np.array(angle))
    flipping, turning = Operator(RXGate(flip)).expand(np.eye(2)), Operator(RZGate(turn)).tensor(RZGate(turn))
    assert 0 <= folded <= np.pi / 2
    assert (turning @ flipping @ Operator(RZZGate(folded)) @ flipping).equiv(RZZGate(angle))


@pytest.mark.parametrize(
    "chip",
    [FakeFractionalBackend, lambda: GenericBackendV2(3, ["cz", "id", "rz", "rzz", "sx", "x"], seed=1)],
    ids=["with rx", "without rx"],
)
def test_every_rzz_is_folded_and_the_circuit_keeps_its_shape_and_meaning(chip):
    a, b = Parameter("a"), Parameter("b")
    circuit = QuantumCircuit(2)
    for index, angle in enumerate([3 * a, -2.0, (a * b).sin() - b, 4.0, 3 * a]):
        circuit.rzz(angle, index % 2, 1 - index % 2)
        circuit.ry(0.4 + index, index % 2)
    backend, sampler = chip(), Queue()
    env = gdfe_rl.CircuitEnv(circuit, np.eye(4), backend=backend, qubits=(1, 2), sampler=sampler)
    values = np.random.default_rng(0).uniform(-np.pi, np.pi, (8, 2))
    table = Settings(["ZZ"], ["ZZ"], after=[unitary(2)])
    sample(bandits(env)[0].scorer.device, values, table, np.tile([1, 0, 0, 0], (8, 1, 1)))
    (pub,) = validate(sampler.jobs[0].pubs, backend)
    assert pub.circuit.count_ops()["rzz"] == 5 + 3
    for bound, row in zip(pub.parameter_values.bind_all(pub.circuit), values, strict=True):
        played = Statevector(bound.remove_final_measurements(inplace=False)).probabilities([1, 2])
        assert played == pytest.approx(Statevector(circuit.assign_parameters(row)).evolve(unitary(2)).probabilities())


@each_sampler
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"twirling": {"enable_gates": True}}, "twirling.enable_gates"),
        ({"twirling": {"enable_measure": True}}, "twirling.enable_measure"),
        ({"execution": {"meas_type": "kerneled"}}, "meas_type"),
        ({"execution": {"init_qubits": False}}, "init_qubits"),
    ],
)
def test_options_that_change_the_shots_are_refused(kind, options, cause):
    backend = ecr_chip()
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", backend=backend, sampler=kind(mode=backend, options=options))


def test_an_option_that_is_set_later_is_refused_at_the_next_step():
    backend = ecr_chip()
    sampler = executor_sampler.Sampler(mode=backend)
    env = gdfe_rl.make_env("FSim-v0", backend=backend, sampler=sampler)
    sampler.options.twirling.enable_measure = True
    with pytest.raises(InputError, match="enable_measure"):
        env.step(TEXTBOOK)


@each_sampler
def test_a_sampler_on_another_chip_is_refused(kind):
    with pytest.raises(InputError, match=r"fake_manila.*fake_fractional"):
        gdfe_rl.make_env("FSim-v0", backend=FakeFractionalBackend(), sampler=kind(mode=Batch(FakeManilaV2())))


def test_a_real_backend_needs_a_sampler():
    backend = create_autospec(IBMBackend, instance=True)
    backend.name = "ibm_mock"
    with pytest.raises(InputError, match="ibm_mock takes jobs only through a sampler; pass sampler="):
        gdfe_rl.make_env("FSim-v0", backend=backend)
    backend.run.assert_not_called()


def test_tune_up_calibrates_a_gate_on_a_fake_chip():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.rx(Parameter("angle") + 0.2, 0)
    circuit.rz(Parameter("frame") - 0.1, 0)
    bounds = {"angle": (-0.5, 0.5), "frame": (-0.5, 0.5)}
    env = gdfe_rl.CircuitEnv(circuit, "sx", bounds=bounds, backend=GenericBackendV2(2, seed=1), qubits=[1])
    run = gdfe_rl.train(env, "tune-up", seconds=15, seed=0, out="run")
    assert run.summary.verdict == "improved"
    assert run.summary.recommended[0] == pytest.approx({"angle": -0.2, "frame": 0.1}, abs=0.03)
    lines = [json.loads(line) for line in Path("run/counts.jsonl").read_text().splitlines()]
    assert sum(sum(line["counts"].values()) for line in lines) > run.summary.shots
