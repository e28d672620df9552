"""A run's calls and seconds are those of the laboratory's own bill, and never pass its budget."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from run_plugins import PARAMETERS, TARGET, Lab, stop_after

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.estimators.registry import BUILT_IN
from scripts.laboratories.gates import FluxCZ, SqrtX
from scripts.laboratories.laboratory import Laboratory

GATE = SqrtX()
SMALL = {"agent.batch": 4, "agent.updates": 1000}


def stand_in(gate=GATE, **arguments):
    lab = Laboratory(gate)
    return lab, gdfe_rl.LabEnv(lab, gate.target, gate.bounds, **arguments)


class Endless:
    """Steps until it is stopped, and notes what is left before each step."""

    def __init__(self, steps_per_update=1):
        self.steps_per_update, self.left = steps_per_update, []

    def learn(self, env, updates, seed):
        rng = np.random.default_rng(seed)
        while True:
            for _ in range(self.steps_per_update):
                self.left.append(env.unwrapped.seconds_left)
                try:
                    env.step(rng.uniform(-0.1, 0.1, env.action_space.shape))
                except Exception:  # the end of the budget is not for an agent to catch
                    continue
            yield np.full(env.single_action_space.shape, 0.01)


@pytest.mark.parametrize("estimator", sorted(BUILT_IN.keys() - {"exact"}))
def test_the_summary_is_the_laboratorys_own_bill(estimator):
    lab, env = stand_in(estimator=estimator, shots=600, mitigate=True)
    run = gdfe_rl.train(env, "random", set={"agent.batch": 2, "agent.updates": 2}, seconds=1000)
    assert (run.summary.calls, run.summary.seconds) == (lab.calls, pytest.approx(lab.seconds))
    assert (lab.calls, run.history["seconds"][-1]) == (4, run.summary.seconds)  # the readout, two steps, the check
    lines = [json.loads(line) for line in (run.folder / "counts.jsonl").read_text().splitlines()]
    assert (len(lines), sum(sum(line["counts"].values()) for line in lines)) == (lab.circuits, lab.shots)
    assert lines[-1]["parameters"] == run.summary.parameters[0]
    assert run.summary.shots < lab.shots  # it leaves out the check


@settings(max_examples=10)
@given(
    seconds=st.floats(14, 40),
    arguments=st.fixed_dictionaries(
        {
            "mitigate": st.booleans(),
            "equal_shots": st.booleans(),
            "lost_shots": st.booleans(),
            "depth": st.sampled_from([1, 3]),
        }
    ),
)
def test_a_budget_is_nearly_used_and_never_passed(seconds, arguments):
    (lab, env), agent = stand_in(**arguments), Endless()
    summary = gdfe_rl.train(env, agent, set=SMALL, seconds=seconds).summary
    assert (summary.finished, summary.verdict is None, summary.seconds) == (True, False, pytest.approx(lab.seconds))
    assert seconds - 3.5 < lab.seconds <= seconds
    for_agent = agent.left[0] - agent.left[-1]
    assert agent.left[0] == pytest.approx(0.75 * seconds, rel=0.01)
    assert 0.2 * seconds < lab.seconds - for_agent <= 0.25 * seconds + 1e-9


def test_a_simulators_checks_are_free_and_its_prices_count():
    timing = gdfe_rl.Timing(call=2, circuit=0, shot=1e-3)
    run = gdfe_rl.train("FSim-v0", "random", estimator="cafe", set=SMALL | {"timing": timing, "shots": 250}, seconds=10)
    assert run.history["seconds"] == pytest.approx([3, 6, 9])
    assert (run.history["calls"].tolist(), run.summary.config["seconds"]) == ([1, 2, 3], 10)


@pytest.mark.parametrize(
    ("gate", "agent", "arguments", "changes"),
    [
        (GATE, "random", {}, {"agent.batch": 1}),
        (GATE, "random", {"mitigate": True, "depth": 2}, {}),
        (FluxCZ(), "random", {}, {"agent.batch": 8}),
        (GATE, "tune-up", {"timing": {"circuit": 0.1}}, {}),
    ],
)
def test_too_small_a_budget_is_refused_with_the_least_that_does(gate, agent, arguments, changes):
    lab, env = stand_in(gate, **arguments)
    with pytest.raises(InputError, match="the least that would do") as refusal:
        gdfe_rl.train(env, agent, set=changes, seconds=2)
    least = float(re.search(r"would do is ([\d.]+) seconds", str(refusal.value))[1])
    with pytest.raises(InputError, match="too little"):
        gdfe_rl.train(env, agent, set=changes, seconds=0.92 * least)
    assert (lab.calls, list(Path().iterdir())) == (0, [])
    summary = gdfe_rl.train(env, agent, set=changes, seconds=least).summary
    assert (summary.rewards > 0, summary.verdict is not None, lab.seconds <= least) == (True, True, True)


@pytest.mark.parametrize("seconds", [0, -3, float("nan"), "a minute", True])
def test_a_budget_is_a_positive_number(seconds):
    with pytest.raises(InputError, match="seconds: "):
        gdfe_rl.train(agent="random", seconds=seconds)


def test_a_budget_that_ends_before_the_first_policy_leaves_the_start():
    summary = gdfe_rl.train(stand_in()[1], Endless(50), set=SMALL, seconds=12, start=GATE.best).summary
    assert (summary.finished, summary.verdict, "budget ran out" in summary.notes[0]) == (True, "unchanged", True)
    assert summary.recommended == [pytest.approx(GATE.best)]


def test_the_users_budget_comes_before_the_presets():
    Path("agent.toml").write_text('algorithm = "random"\nupdates = 4\nbatch = 1\nseconds = 5')
    runs = [gdfe_rl.train("FSim-v0", "agent.toml", seconds=seconds) for seconds in (None, 3, float("inf"))]
    assert [run.summary.updates for run in runs] == [2, 1, 4]


def test_the_plan_comes_before_the_first_shot_and_is_about_right(capsys):
    lab, said = Laboratory(GATE), []

    def function(experiments):
        said.append(capsys.readouterr().err)
        return lab(experiments)

    env = gdfe_rl.LabEnv(function, GATE.target, GATE.bounds, mitigate=True)
    gdfe_rl.train(env, "random", set={"agent.updates": 3, "agent.batch": 20})
    plan = re.search(r"about (\S+) calls, (\S+) circuits, (\S+) shots and (\S+) minutes", said[0]).groups()
    bill = [lab.calls, lab.circuits, lab.shots, lab.seconds / 60]
    assert [float(figure.replace(",", "")) for figure in plan] == pytest.approx(bill, rel=0.06)


@pytest.mark.parametrize("stop", ["progress", "check"])
def test_a_resumed_run_keeps_its_budget_and_has_each_count_once(stop, monkeypatch):
    """The estimator takes a call for each gate, so the budget ends, and the laboratory fails, within a step."""

    def train(lab, **arguments):
        return gdfe_rl.train(gdfe_rl.LabEnv(lab, TARGET, PARAMETERS, estimator=OneAtATime()), **arguments)

    class OneAtATime:
        one_at_a_time = True

        def compile(self, *arguments):
            def estimate(device, rng):
                return device.run(gdfe_rl.Settings(["Z"], ["Z"]), 100)[0, 0, 0] / 100, 0.05

            return estimate

    start = {"agent": "random", "set": SMALL, "seconds": 20}
    whole = train(Lab(), **start, out="whole")
    assert whole.summary.calls > whole.summary.rewards + 1
    with pytest.raises(KeyboardInterrupt):
        train(Lab(), **start, out="run", progress=stop_after(1))
    with pytest.raises(InputError, match="returned 0 results"):
        train(Lab(fail_at=3), resume="run")
    if stop == "check":
        with monkeypatch.context() as patch:
            patch.setattr("gdfe_rl.runs.train.store", lambda *arguments: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                train(Lab(), resume="run")
    with pytest.raises(InputError, match="seconds is 30"):
        train(Lab(), resume="run", seconds=30)
    last = Lab()
    assert train(last, resume="run").summary == whole.summary
    assert bool(last.calls) == (stop == "progress")
    assert Path("run/counts.jsonl").read_bytes() == Path("whole/counts.jsonl").read_bytes()
