import json
import shutil
import tomllib
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.reports import page
from gdfe_rl.reports.benchmark.baselines import read_baselines
from gdfe_rl.reports.benchmark.rules import TASKS
from gdfe_rl.reports.benchmark.run import plan_benchmark
from gdfe_rl.reports.benchmark.standing import rank_sentences, standing
from gdfe_rl.reports.entries import summarise
from gdfe_rl.reports.intervals import scientific
from gdfe_rl.sweeps.plan import plan_sweep
from gdfe_rl.sweeps.worker import run_job

TASK, DRIFT = "FSimMiscalibrated-v0", "FSimDrift-v0"
PLUG_INS = """
import numpy as np
import gdfe_rl

class Greedy:
    def learn(self, env, updates, seed):
        for _ in range(updates + 1):
            env.step(np.zeros(env.action_space.shape))
        yield np.zeros(5)

class Measuring:
    def __init__(self, changes):
        self.changes = changes

    def learn(self, env, updates, seed):
        env.unwrapped.measure(np.zeros((2, 5)), **self.changes)
        yield np.zeros(5)

class Elsewhere:
    def learn(self, env, updates, seed):
        yield np.load("learnt.npy")[seed]

class Copying:
    def learn(self, env, updates, seed):
        gdfe_rl.make_vector_env(env, 5000).step(np.zeros((5000, 5)))
        yield np.zeros(5)

class Peeking:
    def learn(self, env, updates, seed):
        env.step(np.zeros(env.action_space.shape))
        gdfe_rl.evaluate(np.zeros(5), env)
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
def _plug_ins_and_no_workers(monkeypatch):
    def run_here(planned, workers):
        return ((run, run_job(run.config.record, run.seed, gdfe_rl.__version__)) for run in planned)

    monkeypatch.setattr("gdfe_rl.sweeps.local_pool.run_locally", run_here)
    Path("entrants.py").write_text(PLUG_INS)
    monkeypatch.syspath_prepend(Path.cwd())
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
    assert "has rank" not in cli("report", "out").out  # an entry that lacks a run has none
    printed = cli("benchmark", "--agent", "random", "--env", TASK.lower(), "--out", "out").out
    assert "1 new, 9 already there" in printed
    alike = printed.index("random has rank 6 of 7 among entries with the same estimator, grouped (tied")
    assert alike < printed.index(f"rank {result.ranks[TASK]} of {len(plain)} among agents that see only rewards")
    assert f"The score over 1 of the 8 tasks of the shots track is {scientific(yours.median.value)}" in printed
    assert "under budget" not in printed
    html = Path("out/report.html").read_text("utf-8")
    assert all(entry.label in printed and entry.label in html for entry in entries)
    assert all(text in html for text in ("1,500 rewards of 937.5 shots", f"numpy {np.__version__}"))
    assert "random, grouped (yours)" in cli("report", "out").out

    gdfe_rl.sweep({"envs": [TASK], "agents": ["random"], "seeds": [0, 1], "set": {"instance": "seed"}}, "out")
    assert len(gdfe_rl.report("out").tasks[TASK]) == 1  # the folder is now that of a plain sweep


def entered_again(label, track="shots", **changes):
    """A baseline as if a user had entered it, among all baselines."""
    baselines = read_baselines(track, TASK)
    yours = replace(next(entry for entry in baselines if entry.label == label), baseline=False, **changes)
    return yours, [*baselines, yours]


def test_a_stock_agent_no_longer_comes_first_by_its_choice_of_estimator():
    yours, entries = entered_again("cma-es, orbit")
    alike, overall = standing(yours, entries)
    assert (alike.place, alike.of, overall.place) == (2, 4, 3)
    assert rank_sentences("shots", yours, entries)[2] == "It took 8,596,500 gate uses, or 6.1 a shot."


def test_an_entry_is_ranked_with_those_that_see_as_much_and_told_if_it_is_under_budget():
    def entry(final, estimator, **rest):
        rows = [
            {"instance": seed, "infidelity": final, "rewards": 100, "shots": 5, "gate_uses": 5} for seed in range(10)
        ]
        return summarise(
            {"env": TASK, "agent": "a", "estimator": estimator}, rows, 10, shots_to_reach={}, curves={}, **rest
        )

    others = [entry(1, "v", sees_more=True), entry(2, "h"), entry(3, "g"), entry(4, "g")]
    yours = entry(3, "g")
    assert rank_sentences("shots", yours, [*others, yours]) == [
        f"On {TASK}, a has rank 1 of 3 among entries with the same estimator, g "
        "(tied: the runs allow any place from 1 to 2).",
        "With any estimator, a has rank 2 of 4 among agents that see only rewards "
        "(tied: the runs allow any place from 2 to 3).",
        "It is under budget: it spent 100 of the 1,500 rewards that it may.",
    ]
    yours = replace(entry(3, "new", sees_more=True), rewards=1500)
    assert rank_sentences("shots", yours, [*others, yours]) == [
        f"On {TASK}, no baseline uses new, so the rank compares estimators as well as agents.",
        "With any estimator, a has rank 2 of 2 among agents that see more than the reward.",
    ]


def test_the_laboratory_track_gives_each_run_its_noise_its_seconds_and_the_presets_own_settings(cli):
    arguments = "benchmark", "--track", "laboratory", "--agent", "random", "--env", TASK, "--out", "out", "--json"
    assert json.loads(cli(*arguments, "--dry-run").out)["to_do"] == 10
    result = json.loads(cli(*arguments).out)
    finals = [row["infidelity"] for row in result["report"]["rows"]]
    both = (entry for entry in result["report"]["tasks"][TASK] if entry["agent"] == "random")
    yours, stored = sorted(both, key=lambda entry: entry["finals"] != finals)
    # Rounding decides how Qiskit compiles some of cafe's circuits. So on another machine, some runs differ.
    assert stored["rank"]["best"] <= yours["rank"]["place"] <= stored["rank"]["worst"]
    assert (result["ranks"][TASK], result["score"]["value"]) == (
        yours["rank"]["place"],
        pytest.approx(yours["median"]["value"]),
    )
    for row in result["report"]["rows"]:
        assert 48 < row["seconds"] <= 60
    changes = {"noise": "lab", "seconds": 60, "instance": 9, "agent.updates": 600, "agent.batch": 20}
    planned = plan_sweep(
        {"envs": [TASK], "agents": ["random"], "estimators": ["cafe"], "seeds": [9], "set": changes}, Path()
    )
    assert row["folder"] == planned[0].folder
    assert "seconds to 1e-2" in cli("report", "out").out


def test_tasks_that_an_entry_cannot_serve_are_left_out_with_a_note(caplog):
    planned = plan_benchmark("brief.toml", "cafe", None, "shots")
    assert set(TASKS["shots"]) - {run.labels["env"] for run in planned} == {"FSimFamily-v0", "PulseCPhase-v0"}
    assert "leaving out FSimFamily-v0: the estimator" in caplog.text
    assert "skip" not in caplog.text
    budgets = {run.labels["env"]: run.config.seconds for run in plan_benchmark("tune-up", None, None, "laboratory")}
    assert budgets == {TASK: 60, "PulseX-v0": 600, "PulseCZ-v0": 600}


@pytest.mark.parametrize("track", TASKS)
def test_the_baselines_are_the_runs_of_todays_presets(track):
    sweep = tomllib.loads((ROOT / "scripts" / "benchmark" / f"{track}.toml").read_text())
    planned = {run.folder for run in plan_sweep(sweep | {"seeds": [0]}, Path()) if run.labels["env"] in TASKS[track]}
    assert planned == {entry.rows[0]["folder"] for task in TASKS[track] for entry in read_baselines(track, task)}


def test_a_run_that_stops_early_is_scored_against_the_whole_drift():
    Path("short.toml").write_text('base = "gauss-newton"\nupdates = 4\nbatch = 20')
    result = gdfe_rl.benchmark("short.toml", "out", envs=DRIFT)
    run = gdfe_rl.load_run(Path("out", result.report.rows[3]["folder"]))
    env, held = gdfe_rl.make_vector_env(DRIFT, 300, instance=3, estimator="exact"), []
    env.reset(seed=0)
    for _ in range(100):
        env.step(np.zeros((300, 5)))
        held.append(gdfe_rl.evaluate(run.summary.parameters, env).infidelity)
    assert result.report.rows[3]["infidelity"] == pytest.approx(np.mean(held[50:]))
    assert run.summary.infidelity < np.mean(held[50:]) / 10
    assert result.ranks[DRIFT] == result.standings[DRIFT].any_estimator.of


def test_entries_of_version_0_2_still_rank_and_one_that_yielded_once_no_longer_wins(cli):
    zipfile.ZipFile(ROOT / "tests/compatibility/fixtures/version-0.2/benchmarks.zip").extractall()
    Path("brief.toml").write_text('base = "cma-es"\nupdates = 2')
    assert "brief has rank 6 of 7 among entries with the same estimator" in cli("report", "benchmark").out
    assert gdfe_rl.benchmark("brief.toml", "benchmark", envs=TASK).reused == 10
    # It learnt for a tenth of the run. Its runs store 5e-4, and scored at every update they gave about 5e-2.
    (frozen,) = (entry for entry in gdfe_rl.report("drift").tasks[DRIFT] if not entry.baseline)
    assert frozen.rows[0]["infidelity"] == pytest.approx(5.45e-2, rel=0.01)


def test_an_agent_that_looks_at_the_true_gate_is_not_ranked_with_those_that_see_only_rewards():
    Path("peeking.toml").write_text('algorithm = "entrants:Peeking"\nupdates = 1\nbatch = 2')
    entries = gdfe_rl.benchmark("peeking.toml", "out", envs=TASK).report.tasks[TASK]
    assert [entry.sees_more for entry in entries if not entry.baseline] == [True]


def test_rewards_from_a_copy_of_the_task_earn_no_rank():
    Path("copying.toml").write_text('algorithm = "entrants:Copying"\nupdates = 1\nbatch = 2')
    result = gdfe_rl.benchmark("copying.toml", "a", envs=TASK)
    assert (result.ranks, result.score, len(result.failures)) == ({}, None, 10)

    # A copy in another process cannot be seen, only that the agent knows what it did not pay for.
    def downhill(instance):
        env, steps = gdfe_rl.make_vector_env(TASK, 10, instance=instance, estimator="exact"), 0.1 * np.eye(5)
        return np.subtract(*env.step(np.vstack([steps, -steps]))[1].reshape(2, 5))

    np.save("learnt.npy", [downhill(instance) for instance in range(10)])
    Path("elsewhere.toml").write_text('algorithm = "entrants:Elsewhere"\nupdates = 1\nbatch = 2')
    with pytest.raises(InputError, match="took no reward"):
        gdfe_rl.benchmark("elsewhere.toml", "b", envs=TASK)


def test_shots_that_an_agent_adds_to_a_step_count_against_the_budget():
    Path("own.toml").write_text('algorithm = "entrants:Measuring"\nupdates = 1\nbatch = 2\nchanges.shots = 100_000')
    with pytest.raises(InputError, match="shots on a reward"):
        gdfe_rl.benchmark("own.toml", "out", envs=TASK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "long.toml"}, r"asks for 1,550 rewards on FSimMiscalibrated-v0 .* budget there is 1,500"),
        ({"estimator": "exact"}, "spends no shots"),
        ({"estimator": {"name": "entrants:Lavish", "after": 0}}, r"spends 1,8\d\d.\d shots on a reward .* 937.5"),
        ({"estimator": "min-variance", "envs": [TASK, "FSimFamily-v0"]}, "FSimFamily-v0: .* compiles for one target"),
        ({"envs": "FSim-v0"}, "unknown ranking task 'FSim-v0'.*FSimDrift-v0"),
        ({"agent": "gauss-newton", "estimator": "grouped", "envs": TASK}, "error-vector"),
        ({"agent": "free.toml", "track": "laboratory"}, "spends no shots"),
        ({"agent": "sharp.toml"}, r"spends 1,8\d\d.\d shots on a reward"),
        ({"agent": "wide.toml", "track": "laboratory"}, "wide on FSimMiscalibrated-v0: seconds=60 is too little"),
        ({"track": "laboratory", "envs": DRIFT}, "of the laboratory track"),
        ({"track": "labratory"}, "did you mean 'laboratory'"),
        ({"envs": []}, "name a ranking task"),
    ],
)
def test_an_unfair_entry_is_refused_before_any_run(arguments, message):
    changes = {"long": "updates = 31", "free": 'estimator = "exact"', "sharp": "shots = 2000", "wide": "batch = 1000"}
    for name, change in changes.items():
        Path(f"{name}.toml").write_text(f'base = "random"\n{change}')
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
    planned = plan_sweep(table, Path())
    assert [run.labels["instance"] for run in planned] == [3, 7, None, None]
    assert planned[1].folder == plan_sweep(table | {"envs": [TASK], "set": {"instance": 7}}, Path())[1].folder
    with pytest.raises(InputError, match="none of these has instances"):
        plan_sweep(table | {"envs": ["FSim-v0"]}, Path())
