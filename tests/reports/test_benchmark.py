import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.reports import page
from gdfe_rl.reports.benchmark.baselines import read_baselines
from gdfe_rl.reports.benchmark.standing import standing
from gdfe_rl.reports.intervals import Interval
from gdfe_rl.sweeps.plan import plan_sweep

TASK = "FSimMiscalibrated-v0"
PLUG_INS = """
import numpy as np
import gdfe_rl

class Greedy:
    def learn(self, env, updates, seed):
        for _ in range(updates + 1):
            env.step(np.zeros(env.action_space.shape))
        yield np.zeros(5)

class Lavish:
    '''Pays twice for a reward, once it has been called `after` times.'''

    def __init__(self, after):
        self.after = after

    def compile(self, target, budget, mitigation):
        estimate, calls = gdfe_rl.GroupedDFE().compile(target, budget, mitigation), []

        def twice(device, rng):
            calls.append(estimate(device, rng))
            return estimate(device, rng) if len(calls) > self.after else calls[-1]

        return twice
"""


@pytest.fixture(autouse=True)
def _plug_ins_and_no_plots(monkeypatch):
    Path("entrants.py").write_text(PLUG_INS)
    Path("brief.toml").write_text('base = "random"\nupdates = 2')
    monkeypatch.setattr(page, "curves_png", lambda *arguments: b"")


def test_a_baseline_that_is_entered_again_ties_with_itself_and_resumes(cli):
    result = gdfe_rl.benchmark("random", "out", envs=TASK, workers=1)
    entries = result.report.tasks[TASK]
    yours, stored = (entry for entry in entries if entry.label == "random, grouped")
    assert [(row["seed"], row["instance"]) for row in result.report.rows] == [(seed, seed) for seed in range(10)]
    assert yours.median == pytest.approx(stored.median)
    assert yours.shots_to_reach == stored.shots_to_reach
    for row in result.report.rows[::9]:
        policy = gdfe_rl.load_policy(Path("out", row["folder"]))
        again = gdfe_rl.evaluate(policy, gdfe_rl.make_env(TASK, instance=row["seed"]))
        assert row["infidelity"] == pytest.approx(again.infidelity)
    plain = [entry for entry in entries if not entry.sees_more]
    assert result.ranks == {TASK: 1 + sum(entry.median.value < yours.median.value for entry in plain)}

    shutil.rmtree(Path("out", result.report.rows[3]["folder"]))
    assert "rank" not in cli("report", "out").out  # an entry that lacks a run has none
    printed = cli("benchmark", "--agent", "random", "--env", TASK.lower(), "--out", "out").out
    assert "1 new, 9 already there" in printed
    assert f"random has rank {result.ranks[TASK]} of {len(plain)} among agents that see only rewards" in printed
    assert "under budget" not in printed
    html = Path("out/report.html").read_text("utf-8")
    assert all(entry.label in printed and entry.label in html for entry in entries)
    assert "random, grouped (yours)" in cli("report", "out").out

    gdfe_rl.sweep({"envs": [TASK], "agents": ["random"], "seeds": [0, 1], "set": {"instance": "seed"}}, "out")
    assert len(gdfe_rl.report("out").tasks[TASK]) == 1  # the folder is now that of a plain sweep


def test_an_entry_is_ranked_with_those_that_see_as_much_and_told_if_it_is_under_budget():
    def entry(median, **changes):
        return replace(read_baselines(TASK)[0], median=Interval(median, 0, 9), **{"sees_more": False} | changes)

    others = [entry(1, sees_more=True), entry(2, estimator="b"), entry(3, estimator="a"), entry(4, estimator="a")]
    yours = entry(3, agent="mine", estimator="a", rewards=100, baseline=False)
    assert standing(yours, [*others, yours]) == [
        f"On {TASK}, mine has rank 2 of 4 among agents that see only rewards, and 1 of 3 among those with a rewards.",
        "It is under budget: it spent 100 of the 1,500 rewards that it may.",
    ]
    yours = replace(yours, sees_more=True, rewards=1500)
    assert standing(yours, [*others, yours]) == [
        f"On {TASK}, mine has rank 2 of 2 among agents that see more than the reward."
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "long.toml"}, r"asks for 1,550 rewards on FSimMiscalibrated-v0 .* budget there is 1,500"),
        ({"estimator": "exact"}, "spends no shots"),
        ({"estimator": {"name": "entrants:Lavish", "after": 0}}, r"spends 1,8\d\d.\d shots on a reward .* 937.5"),
        ({"estimator": "min-variance", "envs": [TASK, "FSimFamily-v0"]}, "FSimFamily-v0: .* compiles for one target"),
        ({"envs": "FSim-v0"}, "unknown ranking task 'FSim-v0'.*FSimDrift-v0"),
        ({"agent": "gauss-newton"}, "--estimator error-vector"),
        ({"envs": []}, "name a ranking task"),
    ],
)
def test_an_unfair_entry_is_refused_before_any_run(arguments, message):
    Path("long.toml").write_text('base = "random"\nupdates = 31')
    with pytest.raises(InputError, match=message):
        gdfe_rl.benchmark(**{"agent": "random", "out": "out"} | arguments)
    assert not Path("out").exists()


def test_a_plug_in_that_overspends_in_training_gets_no_rank(cli):
    Path("greedy.toml").write_text('algorithm = "entrants:Greedy"\nupdates = 2\nbatch = 750')
    result = cli("benchmark", "--agent", "greedy.toml", "--env", TASK, "--out", "a", "--workers", 1)
    assert (result.status, result.err.count("more than its budget of 1,500 rewards")) == (1, 1)
    assert "No rank" in result.out
    with pytest.raises(InputError, match="shots on a reward"):
        gdfe_rl.benchmark("brief.toml", "b", estimator={"name": "entrants:Lavish", "after": 1}, envs=TASK, workers=1)
    assert len(gdfe_rl.report("b").tasks[TASK]) == 1


def test_seed_s_runs_on_instance_s_where_a_task_has_instances():
    table = {"envs": [TASK, "FSim-v0"], "agents": ["random"], "seeds": [3, 7], "set": {"instance": "seed"}}
    jobs = plan_sweep(table, Path())
    assert [job.labels["instance"] for job in jobs] == [3, 7, None, None]
    assert jobs[1].folder == plan_sweep(table | {"envs": [TASK], "set": {"instance": 7}}, Path())[1].folder
    with pytest.raises(InputError, match="none of these has instances"):
        plan_sweep(table | {"envs": ["FSim-v0"]}, Path())
