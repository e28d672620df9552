"""Backends with the gates, limits and forms of result of IonQ, IQM, AQT and Braket."""

from math import pi
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import lopsided_circuit
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Gate, Measure, Parameter
from qiskit.circuit.library import RGate, get_standard_gate_name_mapping
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Operator, Statevector
from qiskit.result import Result
from qiskit.transpiler import Target
from samplers import Blank
from scipy.stats import chi2

import gdfe_rl
from gdfe_rl import InputError, RunError, Settings
from gdfe_rl.devices.call import Request
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.devices.samplers.angle_ranges import fold_r
from gdfe_rl.devices.samplers.packing import few_jobs
from gdfe_rl.devices.samplers.providers import JobLimits, job_limits
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.gates.circuit_gate import CircuitGate

STANDARD = get_standard_gate_name_mapping()
IBM, IQM, AQT = ("rz", "sx", "x", "cz"), ("r", "cz"), ("rz", "r", "rxx")
FORMS = {
    "hexadecimal": lambda shots: {"memory": [hex(shot) for shot in shots]},
    "bits": lambda shots: {"memory": [f"{shot:02b}" for shot in shots]},
    "counts of bits": lambda shots: {"memory": None, "counts": counted(shots, "{:02b}")},
    "counts in hexadecimal": lambda shots: {"counts": counted(shots, "{:#x}")},
}
TABLE = Settings(["XY", "ZZ", "ZX"], ["YZ", "ZZ", "XX"], repeats=[1, 0, 2], phases=[[0, 0], [1, 1], [-0.4, 2]])


def counted(shots, form):
    return {form.format(outcome): int(count) for outcome, count in enumerate(np.bincount(shots)) if count}


class Provider(BackendV2):
    """A perfect chip of two qubits, which keeps the circuits and the shots of each job."""

    max_circuits = None

    def __init__(self, gates=IBM, form=FORMS["bits"]):
        super().__init__(name="provider")
        self.form, self.jobs, self.rng, self._target = form, [], np.random.default_rng(0), Target(num_qubits=2)
        for gate in [*gates, Measure()]:
            self._target.add_instruction(STANDARD[gate] if isinstance(gate, str) else gate)

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, shots, **options):
        self.jobs.append((circuits, shots))
        results = []
        for circuit in circuits:
            chances = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
            data = self.form(self.rng.choice(len(chances), shots, p=chances).tolist())
            results.append({"shots": shots, "success": True, "data": data})
        return SimpleNamespace(result=lambda: Result.from_dict({"success": True, "results": results}))

    def steps(self):
        return [step for circuits, _ in self.jobs for circuit in circuits for step in circuit.data]


def assert_agrees_with_numpy(backend, sampler=None):
    """At two gates, which share their circuit without the gate, and in two tables that share all of theirs."""
    gate, values = CircuitGate(lopsided_circuit()[0]), np.array([[0.9, -4.0, 2.2], [-2.5, 0.3, -0.7]])
    shots = np.tile([0, 1500, 0, 0], (2, 3, 1))
    device, exact = (make_device(gate, DeviceOptions(**on)) for on in ({"backend": backend, "sampler": sampler}, {}))
    rng = np.random.default_rng(0)
    counts = np.array(device.sample(values, [Request(TABLE, shots)] * 2, rng))
    expected = exact.sample(values, [Request(TABLE, shots * 10**5)], rng)[0] / 10**5
    assert (counts.sum(axis=-1) == shots).all()
    assert np.sum((counts - expected) ** 2 / (expected + 1e-3)) < chi2.ppf(0.9999, 3 * 8)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("wrapped", [False, True])
def test_shots_are_read_in_every_form_also_behind_qiskits_sampler(form, wrapped):
    backend = Provider(form=form)
    assert_agrees_with_numpy(backend, BackendSamplerV2(backend=backend) if wrapped else None)
    assert sorted((len(circuits), shots) for circuits, shots in backend.jobs) == [(1, 6000), (4, 3000)]


def test_a_sampler_that_would_misread_bits_gets_a_warning(caplog):
    backend = Provider()
    gdfe_rl.make_env("FSim-v0", backend=backend, sampler=type("Own", (BackendSamplerV2,), {})(backend=backend))
    assert "misreads shots unless provider lists each in hexadecimal" in caplog.text


def test_counts_that_were_rounded_from_frequencies_are_made_whole():
    backend = Provider(form=lambda shots: {"counts": {"1": len(shots) - 1}, "probabilities": {"1": 0.99}})
    assert gdfe_rl.estimate_fidelity("x", "x", backend=backend, estimator="cafe", shots=60).shots == 60


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda shots: {}, "neither single shots nor counts"),
        (lambda shots: {"memory": ["100"] * len(shots)}, "outcome '100'"),
        (lambda shots: {"memory": ["0.5"] * len(shots)}, "not a Qiskit Result"),
        (lambda shots: {"counts": {"00": len(shots) + 1}}, "shots for a job that asked for"),
    ],
)
def test_a_result_that_cannot_be_read_is_paid_for_once(form, cause):
    backend = Provider(form=form)
    env = gdfe_rl.make_env("FSim-v0", backend=backend, shots=10).unwrapped
    with pytest.raises(RunError, match=cause):
        env.step(np.zeros(5))
    assert sum(len(circuits) * shots for circuits, shots in backend.jobs) == env.spent.shots > 0


def test_aqts_gates_get_its_angles_and_shots():
    assert_agrees_with_numpy(backend := Provider(AQT))
    assert max(shots for _, shots in backend.jobs) <= 2000
    for name, tops in ("r", [pi, 2 * pi]), ("rxx", [pi / 2]):
        angles = np.array([step.params for step in backend.steps() if step.name == name], dtype=float)
        assert ((angles >= 0) & (angles <= tops)).all()


@given(st.lists(st.floats(-20, 20) | st.integers(-8, 8).map(lambda k: k * pi / 2), min_size=2, max_size=2))
def test_a_folded_r_is_the_same_gate(angles):
    theta, phi = fold_r(np.array(angles))
    assert 0 <= theta <= pi
    assert 0 <= phi <= 2 * pi
    assert Operator(RGate(theta, phi)).equiv(RGate(*angles))


@pytest.mark.parametrize(("gates", "added"), [(IBM, {"rz": 6}), (IQM, {})], ids=["rz", "no rz"])
def test_phases_add_no_pulse(gates, added, caplog):
    assert_agrees_with_numpy(backend := Provider(gates))
    device = make_device(CircuitGate(lopsided_circuit()[0]), DeviceOptions(backend=backend))
    table = Settings(["XY"] * 2, ["ZX"] * 2, repeats=[3, 3], phases=[[0, 0], [0.2, 0.5]])
    device.sample(np.ones((1, 3)), [Request(table, np.tile([1, 0, 0, 0], (1, 2, 1)))], np.random.default_rng(0))
    plain, turned = (circuit.count_ops() for circuit in backend.jobs[-1][0])
    assert {name: count - plain[name] for name, count in turned.items() if count != plain[name]} == added
    assert not caplog.messages


def test_phases_that_must_be_pulses_get_a_warning(caplog):
    assert_agrees_with_numpy(Provider(("rx", "ry", "cx")))
    assert caplog.text.count("no rz that is free of errors") == 1


def test_one_call_is_metered_and_reported_as_it_was_sent():
    backend, reported = Provider(), []
    env = gdfe_rl.make_vector_env("FSim-v0", 3, backend=backend, estimator="cafe", shots=100)
    bandits(env)[0].meter.on_counts = lambda experiments, counts: reported.append((experiments, counts))
    env.reset(seed=0)
    env.step(np.array([[0.1] * 5, [0.2] * 5, [0.1] * 5]))
    ((experiments, counts),), spent = reported, env.unwrapped.spent
    assert (spent.calls, spent.circuits) == (1, len(experiments)) == (1, sum(len(each) for each, _ in backend.jobs))
    assert [sum(each.values()) for each in counts] == [each.shots for each in experiments]
    assert spent.shots == sum(len(circuits) * shots for circuits, shots in backend.jobs) == 300


def braket(least, most, **program_set):
    action = {"program set": SimpleNamespace(**program_set)}
    return SimpleNamespace(properties=SimpleNamespace(service=SimpleNamespace(shotsRange=(least, most)), action=action))


@pytest.mark.parametrize(
    ("declared", "limits"),
    [
        ({"MAX_SHOTS": 500, "max_circuits": 50}, JobLimits(50, 1, 500)),
        ({"_max_shots": 10_000, "_simulator": False}, JobLimits(None, 1, 10_000)),
        ({"_max_shots": 1, "_simulator": True}, JobLimits()),
        ({"_device": braket(10, 900, maximumExecutables=100, maximumTotalShots=5000)}, JobLimits(100, 10, 900, 5000)),
    ],
    ids=["AQT", "IonQ", "IonQ's simulator", "Braket"],
)
def test_limits_are_found_where_each_provider_keeps_them(declared, limits):
    vars(backend := Provider()).update(declared)
    assert job_limits(backend) == limits


@given(st.lists(st.integers(10, 3000), min_size=1, max_size=20))
def test_a_least_number_of_shots_is_kept(shots):
    jobs = list(few_jobs(np.array(shots), np.zeros(len(shots)), JobLimits(None, 10, 900)))
    assert sum(job.shots * np.bincount(job.rows, minlength=len(shots)) for job in jobs).tolist() == shots
    assert all(10 <= job.shots <= 900 for job in jobs)


def test_jobs_are_split_at_ibms_limit_on_instructions():
    costs, largest = {"barrier": 0, "rz": 1, "sx": 2, "x": 2, "cz": 5, "measure": 10}, []

    class Counting(Blank):
        def run(self, pubs):
            ((circuit, values, _),) = pubs
            each = [50 + sum(costs[step.name] for step in circuit.data if q in step.qubits) for q in circuit.qubits]
            largest.append(len(values) * max(each))
            return super().run(pubs)

    env = gdfe_rl.make_vector_env("FSim-v0", 50, backend=Provider(), sampler=Counting(), depth=60)
    env.reset(seed=0)
    env.step(np.random.default_rng(0).uniform(-1, 1, (50, 5)))
    assert 26_700_000 < max(largest) <= 26_800_000


@pytest.mark.parametrize(
    ("gates", "declared", "cause"),
    [
        (IBM, {"_device": braket(100, 900)}, "at least 100 shots of a circuit"),
        (IBM, {"_options": Options(sampler_seed=1)}, "sampler_seed"),
        (IQM, {"has_resonators": lambda: True}, "resonator"),
        ([Gate("gpi", 1, [Parameter("a")]), Gate("ms", 2, [])], {}, r"only the gates \['gpi', 'ms'\]"),
    ],
)
def test_what_a_provider_cannot_run_is_refused_before_a_job(gates, declared, cause):
    vars(backend := Provider(gates)).update(declared)
    with pytest.raises(InputError, match=cause):
        gdfe_rl.estimate_fidelity("cz", "cz", backend=backend, shots=100)
    assert not backend.jobs


def test_a_service_that_compiles_circuits_again_is_named(caplog):
    backend = type("BraketAwsBackend", (Provider,), {"_device": SimpleNamespace(type="QPU")})()
    verbatim = BackendSamplerV2(backend=backend, options={"run_options": {"verbatim": True}})
    gdfe_rl.make_env("FSim-v0", backend=backend, sampler=verbatim)
    assert not caplog.messages
    gdfe_rl.make_env("FSim-v0", backend=backend)
    assert "verbatim=True" in caplog.text
