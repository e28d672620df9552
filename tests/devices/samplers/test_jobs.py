"""How a batch becomes jobs, and what happens when they fail."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import TEXTBOOK, assert_mean, draw
from hypothesis import given
from hypothesis import strategies as st
from plugins import line_backend
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from samplers import Blank, Queue, SmallJobs, Steady

import gdfe_rl
from gdfe_rl import InputError, RunError
from gdfe_rl.devices.samplers.packing import few_jobs
from gdfe_rl.devices.samplers.providers import JobLimits
from gdfe_rl.devices.samplers.runner import RowSet, Runner
from gdfe_rl.global_rng import RunRng

pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
JOB_SHOTS = 10**7


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(
        "gdfe_rl.devices.samplers.retries.time", SimpleNamespace(sleep=waited.append, monotonic=time.monotonic)
    )
    return waited


class Threaded(BackendSamplerV2):
    """Unlike its base class, it is not bypassed, so each of its jobs runs in a thread."""


def step(sampler, count=1, **arguments):
    return draw("FSim-v0", TEXTBOOK, count, backend=line_backend(), sampler=sampler, **arguments)


def coins(shots):
    """Rows of one circuit that gives 0 or 1 evenly."""
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    circuit.measure_all()
    return RowSet(circuit, np.full((len(shots), 1), np.pi / 2), np.array(shots))


@given(
    st.lists(st.integers(1, 40) | st.integers(1, 5000), min_size=1, max_size=30),
    st.sampled_from([1, 7, 10_000]),
    st.none() | st.integers(20, 50),
    st.none() | st.integers(10_000, 20_000),
)
def test_jobs_hold_exactly_the_shots_within_every_limit(shots, scale, most_rows, most_shots):
    shots = scale * np.array(shots)
    jobs = list(few_jobs(shots, 0 * shots, JobLimits(most_rows, 1, most_shots or JOB_SHOTS)))
    assert np.array_equal(sum(job.shots * np.bincount(job.rows, minlength=len(shots)) for job in jobs), shots)
    assert len({job.shots for job in jobs}) <= 3
    for rows, count in jobs:
        assert 0 < len(rows) <= (most_rows or np.inf)
        assert count <= (most_shots or np.inf)
        assert len(rows) * count <= JOB_SHOTS
    assert len(jobs) <= 3 or most_rows or shots.sum() > JOB_SHOTS


@pytest.mark.parametrize(
    ("shots", "rows"),
    [([5, 900, 17, 5], 4), ([250, 251, 500, 501, 125], 10), (range(1, 100), 526), ([3 * JOB_SHOTS], 3)],
)
def test_few_rows_are_repeated(shots, rows):
    # Trying every three shot counts, largest first, shows that 1 to 99 cannot take fewer than 526.
    assert sum(len(job.rows) for job in few_jobs(np.array(shots), np.zeros(len(shots)), JobLimits())) <= 1.02 * rows


@pytest.mark.parametrize("estimator", ["grouped", "standard", "min-variance", "cafe", "error-vector"])
def test_a_default_batch_is_at_most_three_jobs_with_few_repeated_rows(estimator):
    sampler = Blank()
    _, info = step(sampler, 50, estimator=estimator)
    rows, shots = np.transpose(sampler.jobs)
    assert len(rows) <= 3
    assert rows @ shots == info["shots"].sum()
    assert rows.sum() < 2.5 * info["circuits"].sum()


def test_jobs_are_queued_together():
    step(sampler := Queue())
    assert [name for name, _ in sampler.events] == ["submit"] * 3 + ["await"] * 3


@pytest.mark.parametrize("own_sampler", [False, True])
def test_jobs_are_split_at_a_backends_limits_and_stay_independent(own_sampler):
    backend = SmallJobs(circuits=2, shots=100)
    backend.set_options(seed_simulator=1)
    runner = Runner(BackendSamplerV2(backend=backend) if own_sampler else None, backend)
    outcomes = runner.run([coins([200, 200, 200])], np.random.default_rng(0))
    assert backend.sizes == {(2, 100): 3}
    assert len({half.tobytes() for row in outcomes for half in np.split(row, 2)}) == 6
    assert backend.options.seed_simulator == 1


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
        lambda: SamplerV2.from_backend(AerSimulator(seed_simulator=1)),
        lambda: SamplerV2(options={"backend_options": {"seed_simulator": 1}}),
        lambda: SamplerV2(seed=1, options={"run_options": {"seed_simulator": 2}}),
    ],
    ids=["backend", "aer's backend", "backend options", "two seeds"],
)
def test_a_seed_is_renewed_from_the_environments_wherever_it_sits(sampler):
    runner = Runner(sampler(), line_backend())
    first, again, other = (runner.run([coins([64, 64, 65])], np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert np.array_equal(np.concatenate(first), np.concatenate(again))
    assert len({row[:64].tobytes() for row in first + other}) == 6


def test_rows_share_no_shots_where_aer_seeds_each_shot():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.5, 1), "ry")
    backend = AerSimulator(noise_model=model, method="statevector")
    first, second = Runner(None, backend).run([coins([3000, 3000])], np.random.default_rng(0))
    assert second[:64].tobytes() not in first.tobytes()


def test_jobs_side_by_side_all_meet_a_fake_backends_noise():
    class Slow(GenericBackendV2):
        def _setup_sim(self):
            self._sim = AerSimulator()
            time.sleep(0.1)
            model = NoiseModel()
            model.add_all_qubit_readout_error([[0, 1], [0, 1]])
            self.set_options(noise_model=model)

    backend = Slow(2)
    outcomes = Runner(Threaded(backend=backend), backend).run([coins([20, 30, 40])], np.random.default_rng(0))
    assert np.concatenate(outcomes).all()


def test_a_simulator_without_threads_gets_one_job_at_a_time():
    class Watched(BasicSimulator):
        busy = False

        def run(self, circuits, **options):
            assert not self.busy
            self.busy = True
            time.sleep(0.02)
            job, self.busy = super().run(circuits, **options), False
            return job

    backend = Watched()
    outcomes = Runner(Threaded(backend=backend), backend).run([coins([20, 30, 40])], np.random.default_rng(0))
    assert list(map(len, outcomes)) == [20, 30, 40]


def test_a_run_with_faults_has_the_right_rewards_and_pays_once(waits, caplog):
    places = {1: "submit", 3: "run", 4: "run", 7: "fetch"}
    sampler = Queue(lambda number: number % 9 in places and (places[number % 9], ConnectionError("no reply")))
    action, ran = TEXTBOOK + 0.05, []
    Path("steady.toml").write_text(
        f'algorithm = "samplers:Steady"\nupdates = 6\nbatch = 50\naction = {action.tolist()}'
    )
    changes = {"backend": line_backend(), "sampler": sampler, "shots": 12}
    run = gdfe_rl.train(agent="steady.toml", set=changes, progress=lambda *_: ran.append(sampler.shots))
    reference, _ = draw("FSim-v0", action, 20_000, shots=12)
    assert_mean(Steady.rewards, reference.mean())
    assert np.std(Steady.rewards) == pytest.approx(reference.std(), rel=4 / np.sqrt(2 * 300))
    assert (run.summary.finished, run.summary.shots) == (True, ran[-1])
    assert caplog.text.count("a job failed (ConnectionError: no reply); trying again") == len(waits) > 8


@pytest.mark.parametrize("place", ["submit", "run"])
def test_a_job_that_keeps_failing_is_given_up_after_growing_waits(place, waits):
    sampler = Queue(lambda number: number > 0 and (place, RuntimeError("the fridge warmed up")))
    with pytest.raises(RunError, match=r"failed 6 times .*fridge"):
        step(sampler)
    assert waits == [0.5, 1, 2, 4, 8]
    done = {0} if place == "run" else set()
    assert set(sampler.numbers("cancel")) == set(sampler.numbers("submit")) - done


@pytest.mark.parametrize(
    "fault", [("submit", ValueError("no such gate")), ("run", RuntimeError("Error code 1517; no such gate"))]
)
def test_an_invalid_job_is_not_tried_again(fault, waits):
    sampler = Queue(lambda number: fault)
    with pytest.raises(RunError, match=r"refused as invalid .*no such gate"):
        step(sampler)
    assert not waits
    assert len(sampler.jobs) <= 3


def test_a_garbled_reply_is_not_taken_for_an_invalid_job(waits):
    sampler = Queue(lambda number: number == 0 and ("fetch", json.JSONDecodeError("cut short", "", 0)))
    _, info = step(sampler)
    assert (len(waits), len(sampler.jobs), sampler.shots) == (1, 3, info["shots"].sum())


def test_ctrl_c_cancels_what_is_queued():
    sampler = Queue(lambda number: number == 1 and ("run", KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        step(sampler)
    assert sampler.numbers("cancel") == [1, 2]


def test_ctrl_c_reaches_the_jobs_of_a_backend_without_a_sampler():
    queue = Queue(lambda number: ("run", KeyboardInterrupt()))
    backend = line_backend()
    backend.run = lambda circuits, **options: queue.run([])
    with pytest.raises(KeyboardInterrupt):
        draw("FSim-v0", TEXTBOOK, 1, backend=backend)
    assert queue.numbers("submit") == queue.numbers("cancel") == [0, 1, 2]


@pytest.mark.parametrize(
    ("sampler", "cause"),
    [
        (lambda: SamplerV2, "expected a Qiskit SamplerV2"),
        (lambda: BackendSamplerV2(backend=GenericBackendV2(3)), "another backend, generic_backend_3q"),
        (lambda: BackendSamplerV2(backend=GenericBackendV2(4)), "other gates or couplings"),
        (lambda: SamplerV2.from_backend(GenericBackendV2(3)), "another backend"),
        (lambda: BackendSamplerV2(backend=line_backend(), options={"run_options": {"shots": 9}}), "'shots'"),
        (lambda: BackendSamplerV2(backend=line_backend(), options={"run_options": {"meas_level": 1}}), "meas_level"),
    ],
)
def test_samplers_that_cannot_serve(sampler, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", backend=line_backend(), sampler=sampler())


@pytest.mark.parametrize("sampler", [lambda chip: BackendSamplerV2(backend=chip), SamplerV2.from_backend])
def test_a_sampler_may_hold_another_object_for_the_same_chip(sampler):
    assert step(sampler(line_backend()), shots=20)[1]["shots"].all()


def test_runs_in_threads_wait_for_their_jobs_at_the_same_time():
    both_wait = threading.Barrier(2, timeout=60)

    class Meeting(Blank):
        def run(self, pubs):
            job = super().run(pubs)
            return SimpleNamespace(result=lambda: (both_wait.wait(), job.result())[1])

    def run(seed):
        with RunRng(seed).active():
            return Runner(Meeting(), line_backend()).run([coins([5])], np.random.default_rng(seed))

    with ThreadPoolExecutor(2) as pool:
        assert [len(rows[0]) for rows in pool.map(run, [0, 1])] == [5, 5]
