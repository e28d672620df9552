import numpy as np
import pytest
import qiskit_aer
from helpers import (
    CNOT,
    LOPSIDED,
    TEXTBOOK,
    assert_mean,
    damped,
    draw,
    lopsided_circuit,
    sample,
    true_fidelity,
    unitary,
)
from plugins import Recorder, line_backend
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.stats import chi2

import gdfe_rl
from gdfe_rl import InputError, RunError, Settings
from gdfe_rl.agents.presets import read_preset
from gdfe_rl.envs.unwrap import bandits

ACTION = np.array([0.3, 0.6, -0.4])
AER_VERSION = tuple(map(int, qiskit_aer.__version__.split(".")[:3]))
LOUD = gdfe_rl.DeviceNoise(
    t1=50, t2=30, one_qubit_time=1, two_qubit_time=3, rz_residual=0.2, rzz_residual=0.3, readout=LOPSIDED
).replace(excited_population=0.1, over_rotation=0.15)


def circuit_env(**arguments):
    return gdfe_rl.CircuitEnv(*lopsided_circuit(), **arguments)


def one_qubit_env(**arguments):
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    return gdfe_rl.CircuitEnv(circuit, Operator(circuit.assign_parameters([1.0])), **arguments)


def one_qubit_gates(seed):
    return np.kron(unitary(1, seed), unitary(1, seed + 100))


HIDDEN_LAYERS = {
    "none": {},
    "around": {"before": [unitary(2, 1)] * 3, "after": [unitary(2, n) for n in range(3)]},
    "one-qubit": {"between": [[one_qubit_gates(n), np.eye(4), one_qubit_gates(n + 3)] for n in range(3)]},
    "phases": {"repeats": [0, 3, 2], "phases": [[1, 2], [0.3, -1.1], [0, 0]]},
    "mixed": {"between": [[one_qubit_gates(0), CNOT], [unitary(2), one_qubit_gates(1)], [one_qubit_gates(2), CNOT]]},
}


@pytest.mark.parametrize("boundaries", HIDDEN_LAYERS.values(), ids=HIDDEN_LAYERS)
@pytest.mark.parametrize("arguments", [{}, {"noise": "lab"}, {"noise": LOUD, "depth": 2}, {"noise": LOUD, "depth": 0}])
def test_aer_samples_the_probabilities_of_the_numpy_device(arguments, boundaries):
    aer, exact = (bandits(circuit_env(backend=backend, **arguments))[0] for backend in ("aer", "numpy"))
    angles = exact.task.played(None, np.array([ACTION, -ACTION[::-1]]), 0)
    table = Settings(["XY", "ZX", "ZX"], ["YZ", "XY", "XY"], **boundaries)
    shots = np.broadcast_to([[1000], [400], [900]], (2, 3, 4))
    counts = sample(aer.scorer.device, angles, table, shots)
    expected = exact.scorer.device.probabilities(angles, table) * shots[..., None]
    assert np.array_equal(counts.sum(axis=-1), shots)
    assert np.sum((counts - expected) ** 2 / (expected + 1e-3)) < chi2.ppf(0.9999, 3 * shots.size)


@pytest.mark.parametrize(
    ("task", "action", "arguments"),
    [("FSim-v0", TEXTBOOK, {}), ("FSim-v0", TEXTBOOK, {"noise": "paper"}), (circuit_env, ACTION + 0.05, {})],
    ids=["ideal", "paper", "lopsided"],
)
def test_rewards_agree_with_numpy_in_mean_and_spread(task, action, arguments):
    task = task() if callable(task) else task
    # The spread of 600 rewards has a standard error of 2.9%.
    on_aer, on_numpy = (
        draw(task, action, count, backend=backend, shots=50, **arguments)[0]
        for backend, count in (("aer", 600), ("numpy", 20_000))
    )
    assert_mean(on_aer, on_numpy.mean())
    assert on_aer.std() == pytest.approx(on_numpy.std(), rel=0.1)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: None,
        lambda: SamplerV2(seed=1),
        pytest.param(
            lambda: SamplerV2(options={"run_options": {"seed_simulator": 1}}),
            marks=pytest.mark.skipif(AER_VERSION < (0, 18, 2), reason="Aer's own sampler fails on this option"),
        ),
        lambda: StatevectorSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    ],
    ids=["backend", "aer", "aer options", "statevector", "backend sampler"],
)
def test_a_fixed_seed_repeats_no_shots(sampler):
    device = bandits(one_qubit_env(backend=GenericBackendV2(2, noise_info=False), sampler=sampler()))[0].scorer.device
    rng, shots = np.random.default_rng(0), np.array([[[200, 0]], [[200, 0]], [[201, 0]]])
    ones = np.array(
        [sample(device, np.zeros((3, 1)), Settings(["X"], ["Z"]), shots, rng)[:, 0, 0, 1] for _ in range(25)]
    )
    # Between runs, between the rows of a pub, and between shot counts, independent counts spread by 7 or 10.
    assert min(ones[:, 0].std(), np.std(ones[:, 0] - ones[:, 1]), np.std(ones[:, 0] - ones[:, 2])) > 4


def test_equal_seeds_repeat_on_aer():
    first, again, other = (draw("FSim-v0", TEXTBOOK, 3, seed, backend="aer", shots=60)[0] for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_the_meter_counts_what_the_sampler_ran():
    sampler = Recorder()
    _, info = draw("FSim-v0", TEXTBOOK, 3, estimator="standard", backend=line_backend(), qubits=(3, 2), sampler=sampler)
    pubs = [pub for job in sampler.jobs for pub in job]
    assert info["shots"].sum() == sum(len(values) * shots for _, values, shots in pubs)
    assert info["configurations"].sum() > info["circuits"].sum()
    (circuit,) = {id(circuit): circuit for circuit, _, _ in pubs}.values()
    assert {circuit.find_bit(qubit).index for step in circuit.data for qubit in step.qubits} == {2, 3}
    assert set(circuit.count_ops()) <= {"rz", "sx", "x", "cx", "measure", "barrier"}


def test_sequences_of_one_qubit_layers_share_a_template_and_add_no_entangling_gate():
    sampler = Recorder()
    device = bandits(circuit_env(backend=line_backend(), sampler=sampler))[0].scorer.device
    table = Settings(["ZZ"] * 3, ["ZZ"] * 3, **HIDDEN_LAYERS["one-qubit"])
    sample(device, ACTION[None], table, np.full((1, 3, 4), 5))
    (((circuit, values, _),),) = sampler.jobs
    assert (len(values), circuit.count_ops()["cx"]) == (12, 4 * 5)


def test_a_backend_runs_the_gate_itself_and_keeps_a_fixed_cx_single():
    env = circuit_env(backend=line_backend(), qubits=(2, 1), sampler=(sampler := Recorder()), shots=20_000)
    assert env.step(ACTION)[1] == pytest.approx(1, abs=0.05)
    assert sampler.jobs[0][0][0].count_ops()["cx"] == 5  # two each for crx and cp


def test_a_users_aer_sampler_plays_the_gates_that_it_would_bind_wrongly():
    on_aer, on_numpy = (
        gdfe_rl.make_vector_env(circuit_env(**arguments), 3, estimator="min-variance", shots=4000)
        for arguments in ({"backend": AerSimulator(), "sampler": SamplerV2(seed=1)}, {})
    )
    rewards = []
    for env in (on_aer, on_numpy):
        env.reset(seed=0)
        rewards.append(env.step(np.array([ACTION, ACTION + 0.2, -ACTION]))[1])
    assert rewards[0] == pytest.approx(rewards[1], abs=0.06)


@pytest.mark.parametrize(("short", "cause"), [(False, "fridge"), (True, "returned .* shots")])
def test_a_bad_job_is_an_error_and_the_run_is_kept(short, cause, monkeypatch):
    monkeypatch.setattr("gdfe_rl.devices.samplers.retries.WAITS", (0, 0))
    changes = {"backend": line_backend(), "sampler": Recorder(7, short), "agent.batch": 2, "shots": 200}
    with pytest.raises(RunError, match=cause):
        gdfe_rl.train(agent="random", set=changes, out="run")
    summary = gdfe_rl.load_run("run").summary
    assert (summary.finished, summary.updates, summary.infidelity) == (False, 2, None)
    assert gdfe_rl.load_policy("run")(np.zeros(2)).shape == (5,)


def test_readout_is_measured_once_per_seed_and_metered():
    model = NoiseModel()
    for qubit, matrix in enumerate(LOPSIDED.matrices(2)):
        model.add_readout_error(ReadoutError(matrix.T), [qubit])
    env = circuit_env(backend="aer", noise=model, mitigate=True, estimator="min-variance", shots=20_000)
    steps = []
    for seed in (0, None, 0):
        env.reset(seed=seed)
        steps.append(env.step(ACTION))
    assert [step[4]["shots"] for step in steps] == [60_000, 20_000, 60_000]
    assert steps[0][1] == steps[2][1] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("name", "gates"), [("cx", 6), ("cz", 6), ("rzz", 3)])
def test_a_noise_model_meets_the_gates_that_it_names(name, gates):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), name)
    result = gdfe_rl.evaluate(TEXTBOOK, gdfe_rl.make_env("FSim-v0", backend="aer", noise=model), seed=0)
    assert (result.measured, result.noisy_infidelity) == (True, None)
    assert result.infidelity == pytest.approx(0.75 * (1 - 0.9**gates), abs=4 * result.std_error)


@pytest.mark.parametrize("channel", [damped(CNOT), Operator(unitary(2))], ids=["kraus", "unitary"])
def test_fixed_channels_run_on_aer(channel):
    result = gdfe_rl.estimate_fidelity(CNOT, channel, seed=0, backend="aer", shots=20_000)
    assert result.average_fidelity == pytest.approx(true_fidelity(channel, CNOT), abs=4 * result.std_error)


def test_ppo_improves_a_gate_on_a_noisy_backend():
    circuit = QuantumCircuit(2)
    circuit.rzz(Parameter("a"), 0, 1)
    target = Operator(circuit.assign_parameters([np.pi / 2]))
    ideal = gdfe_rl.CircuitEnv(circuit, target)
    env = gdfe_rl.make_vector_env(ideal, 10, backend=line_backend(), qubits=(2, 3), shots=16)
    agent = read_preset("ppo-tuned").configure(None, {"average": 0}).build()
    *_, model = agent.learn(env, 10, seed=0)
    assert gdfe_rl.evaluate(model, ideal).infidelity < gdfe_rl.evaluate([0], ideal).infidelity / 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda: {"backend": line_backend(), "qubits": (0, 2)}, "not coupled"),
        (lambda: {"backend": line_backend(), "qubits": (3, 4)}, "0 to 3"),
        (lambda: {"backend": line_backend(), "qubits": (1, 1)}, "2 different"),
        (lambda: {"backend": line_backend(), "noise": "paper"}, "its own noise"),
        (lambda: {"backend": line_backend(), "estimator": "exact"}, "true gate"),
        (lambda: {"sampler": SamplerV2()}, "needs backend="),
        (lambda: {"qubits": (2, 3)}, "BackendV2"),
        (lambda: {"backend": 3}, "BackendV2, got 3"),
    ],
)
def test_devices_that_cannot_be(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", **arguments())
