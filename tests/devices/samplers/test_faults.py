"""IBM's real job class on a mock client that fails at random, and the other ways in which a job can end."""

import json
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from plugins import line_backend
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.result import Result
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeJobV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError
from samplers import Blank

import gdfe_rl
from gdfe_rl import RunError
from gdfe_rl.devices.samplers.retries import OUTAGE_WAITS, run_jobs

DONE = {"status": "Completed"}
PASSING = {"status": "Failed", "reason": "Temporary Internal Error", "reason_code": 9707}
FINAL = {
    "was cancelled": {"status": "Cancelled"},
    "time limit": {"status": "Cancelled", "reason": "Ran too long", "reason_code": 1305},
    "no session": {"status": "Failed", "reason": "Session has been closed", "reason_code": 1217},
    "refused as invalid": {"status": "Failed", "reason": "Too large", "reason_code": 1520},
}


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr("time.sleep", waited.append)
    return waited


class Service:
    """A sampler, and the client of its jobs. A job meets its end at its third poll, unless it was cancelled.

    Args:
        end: Gives the final state of each new job.
        fails: Is asked at each "submit", "poll" and "fetch" whether the request fails.
    """

    def __init__(self, end=lambda: DONE, fails=lambda place: False):
        self.end, self.fails, self.jobs = end, fails, {}

    def run(self, pubs):
        if self.fails("submit"):
            raise IBMRuntimeError("Failed to run program: '503 Server Error: Service Unavailable'")
        name = f"job{len(self.jobs)}"
        self.jobs[name] = SimpleNamespace(pubs=pubs, polls=0, end=self.end(), state={"status": "Queued"})
        decoder = SimpleNamespace(is_applicable=bool, decode=lambda text: Blank().run(pubs).result())
        return RuntimeJobV2(None, self, name, "sampler", None, result_decoder=decoder)

    def job_get(self, job_id):
        if self.fails("poll"):
            raise RequestsApiError("503 Server Error: Service Unavailable", 503)
        job = self.jobs[job_id]
        job.polls += 1
        if job.polls == 3 and job.state["status"] == "Queued":
            job.state = job.end
        return {"state": job.state}

    def job_results(self, job_id):
        if self.fails("fetch"):
            raise json.JSONDecodeError("cut short", "", 0)
        return "" if self.fails("fetch") else "the shots"

    def job_cancel(self, job_id):
        if self.jobs[job_id].state["status"] != "Queued":
            raise RequestsApiError("409 Client Error", 409)
        self.jobs[job_id].state = {"status": "Cancelled", "by": "us"}

    def states(self):
        return [job.state for job in self.jobs.values()]


def one_job(service):
    return run_jobs([lambda: service.run([])])


def test_random_faults_repeat_no_job_that_ran_and_the_meter_has_the_shots_that_ran():
    rng, service, outcomes = np.random.default_rng(0), Service(), Counter()
    service.end = lambda: rng.choice([DONE, PASSING, *FINAL.values()], p=[0.72, 0.2, 0.02, 0.02, 0.02, 0.02])
    service.fails = lambda place: rng.random() < 0.2
    env = gdfe_rl.make_env("FSim-v0", backend=line_backend(), sampler=service, shots=40).unwrapped
    env.reset(seed=0)
    for _ in range(150):
        service.jobs, before = {}, env.spent.shots
        try:
            asked = env.step(rng.uniform(-1, 1, 5))[4]["shots"]
        except RunError:
            asked = None
        jobs = list(service.jobs.values())
        ran = sum(len(values) * shots for job in jobs if job.state == DONE for _, values, shots in job.pubs)
        assert env.spent.shots - before == ran == (asked or ran)
        # Only a job that failed for a passing cause has a successor, and none is left in the queue.
        for index, job in enumerate(jobs):
            assert job.state == PASSING or not any(later.pubs is job.pubs for later in jobs[index + 1 :])
            assert job.state != {"status": "Queued"}
        outcomes["whole" if asked else "partly run" if ran else "stopped", PASSING in service.states()] += 1
    assert len(outcomes) == 6


@pytest.mark.parametrize("cause", FINAL)
@pytest.mark.parametrize("fetch_fails", [False, True])
def test_a_job_that_ended_for_good_is_named_and_not_sent_again(cause, fetch_fails):
    service = Service(lambda: FINAL[cause], lambda place: fetch_fails and place == "fetch")
    with pytest.raises(RunError, match=f"the job job0 .*{cause}"):
        one_job(service)
    assert len(service.jobs) == 1


@pytest.mark.parametrize("place", ["poll", "fetch"])
def test_a_job_that_cannot_be_reached_is_named_and_left_alone(place, waits):
    service = Service(fails=lambda at: at == place)
    with pytest.raises(RunError, match=r"job0 could not be fetched.*neither cancelled nor submitted again"):
        one_job(service)
    assert service.states() == [DONE if place == "fetch" else {"status": "Queued"}]
    assert sum(waits) >= sum(OUTAGE_WAITS) > 600


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (IBMRuntimeError("The session is closed."), "mode=backend"),
        (IBMRuntimeError("Failed to run program: '403 Client Error: Forbidden'"), "refused"),
        (IBMRuntimeError("Failed to run program: 'Read timed out. (read timeout=5)'"), "not sent again"),
        (TimeoutError(), "not sent again"),
    ],
)
def test_a_submission_that_was_refused_or_may_have_arrived_is_not_repeated(error, cause, waits):
    def submit():
        raise error

    with pytest.raises(RunError, match=cause):
        run_jobs([submit])
    assert not waits


@pytest.mark.parametrize(("status", "submitted"), [(JobStatus.ERROR, 6), (JobStatus.CANCELLED, 1)])
def test_a_result_without_success_is_a_failure_as_on_iqm(status, submitted):
    jobs = []

    def submit():
        result = Result.from_dict({"success": False, "results": []})
        jobs.append(SimpleNamespace(result=lambda: result, status=lambda: status, error_message=lambda: "too warm"))
        return jobs[-1]

    with pytest.raises(RunError, match="too warm"):
        run_jobs([submit])
    assert len(jobs) == submitted


@pytest.mark.parametrize(
    ("kind", "method", "sampler"),
    [
        (AerSimulator, "_execute_circuits", lambda backend: None),
        (AerSimulator, "_execute_circuits", lambda backend: BackendSamplerV2(backend=backend)),
        (BasicSimulator, "_run_job", lambda backend: None),
        (StatevectorSampler, "_run_pub", lambda backend: StatevectorSampler()),
    ],
)
def test_a_local_simulator_is_not_tried_again(kind, method, sampler, monkeypatch, waits):
    def fail(*arguments):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(kind, method, fail)
    backend = BasicSimulator() if kind is BasicSimulator else AerSimulator()
    with pytest.raises(RunError, match="out of memory"):
        gdfe_rl.estimate_fidelity("x", "x", backend=backend, sampler=sampler(backend), shots=20)
    assert not waits
