"""What the author of an agent gets from a run, and what an agent cannot get from it."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import TEXTBOOK
from run_plugins import ONE_REWARD, Jump, stop_after

import gdfe_rl
from gdfe_rl import InputError, RunError
from gdfe_rl.agents.presets import read_preset
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.train import run_files

SHORT = {"agent.updates": 3, "agent.batch": 2}


class Agent:
    def __init__(self, learn):
        self.learn = learn


class Reporter:
    """Yields figures of its own, one of them late, and saves a file after its last update."""

    def learn(self, env, updates, seed):
        for update in range(updates):
            env.step(np.zeros(env.action_space.shape))
            yield TEXTBOOK * update / 2, {"loss": np.float32(update)} | ({"late, odd": 7} if update == 1 else {})
        (env.unwrapped.folder / "model").mkdir()
        (env.unwrapped.folder / "model" / "weights.txt").write_text("saved")


def test_an_agent_object_adds_columns_saves_its_model_and_resumes(warnings):
    live = []

    def progress(done, planned, row):
        live.append(Path("run/history.csv").read_text().splitlines())
        stop_after(2)(done, planned, row)

    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train("FSim-v0", Reporter(), set=SHORT, out="run", progress=progress)
    assert (live[0][0].endswith(",loss"), live[1][0].endswith(',loss,"late, odd"'), len(live[1])) == (True, True, 3)
    with pytest.raises(InputError, match="the agent was a Python object"):
        gdfe_rl.train(resume="run")
    run = gdfe_rl.train(agent=Reporter(), resume="run")
    np.testing.assert_equal([run.history["loss"], run.history["late, odd"]], [[0, 1, 2], [np.nan, 7, np.nan]])
    assert (Path("run/model/weights.txt").read_text(), warnings()) == ("saved", [])
    assert gdfe_rl.load_policy(run)([0, 0]) == pytest.approx(TEXTBOOK)
    assert "only a table" in warnings()[0]


def test_a_sweeps_run_keeps_what_its_agent_saved():
    Path("agent.toml").write_text(f'algorithm = "{__name__}:Reporter"\nupdates = 1\nbatch = 1')
    config = RunConfig.resolve(describe_task("FSim-v0"), read_preset("agent.toml"), {})
    assert run_files(config, seed=0)["model/weights.txt"] == b"saved"


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("yield self.helper()", 1, "mine.py, line 7, in helper: return np.zeros(5) + np.zeros(3)"),
        ("yield env.step(np.zeros(3))", 2, "mine.py, line 5, in learn: yield env.step(np.zeros(3))"),
        ("return np.zeros(5)", 2, "ends with `return`, where it must `yield`"),
        ("return [0.0] * 5, {}", 2, "ends with `return`"),
        ("return", 2, "ends with `return`"),
        ("yield", 2, "yielded None"),
        ("yield np.zeros(5), {'shots': 1}", 2, "a figure named 'shots'"),
        ("yield np.zeros(5), {'loss': np.ones(2)}", 2, "expected one number"),
        ("pass\n    def __init__(self): self.rate = width", 2, "mine.py, line 6, in __init__"),
        ("pass\nwidth", 2, "mine.py, line 6, in <module>"),
    ],
)
def test_an_agents_own_mistakes_are_named(body, status, message, cli, monkeypatch, tmp_path):
    package = f"agents_{tmp_path.name}"
    Path(package).mkdir()
    helper = "" if "\n" in body else "    def helper(self):\n        return np.zeros(5) + np.zeros(3)\n"
    source = f"import numpy as np\n\nclass Mine:\n    def learn(self, env, updates, seed):\n        {body}\n{helper}"
    Path(package, "mine.py").write_text(source)
    Path("agent.toml").write_text(f'algorithm = "{package}.mine:Mine"\nupdates = 2\nbatch = 2')
    monkeypatch.syspath_prepend(tmp_path)
    result = cli("train", "--agent=agent.toml")
    assert (result.status, message in result.err, "Traceback" in result.err) == (status, True, False)


def test_a_list_of_policies_still_serves_and_a_class_does_not(warnings):
    run = gdfe_rl.train("FSim-v0", Agent(lambda env, updates, seed: [np.zeros(5), np.full(5, 0.1)]))
    assert (run.summary.updates, "without taking a reward" in warnings()[0]) == (2, True)
    with pytest.raises(InputError, match="an instance of a class"):
        gdfe_rl.train("FSim-v0", Reporter)


def test_a_library_error_is_traced_to_the_line_that_called_it():
    def learn(env, updates, seed):
        yield json.loads("{")

    with pytest.raises(RunError, match=r"test_own_agents.py, line \d+, in learn: yield json.loads"):
        gdfe_rl.train("FSim-v0", Agent(learn))


def test_a_measurement_cannot_pass_the_budget_of_rewards():
    def learn(env, updates, seed):
        yield env.measure(np.zeros((7, 5)))

    with pytest.raises(InputError, match="budget of 6 rewards"):
        gdfe_rl.train("FSim-v0", Agent(learn), set=SHORT)


@pytest.mark.parametrize("habit", ["yields always", "yields once", "stops", "takes one batch"])
def test_under_drift_the_runner_chooses_when_to_score(habit):
    """All of them have the same policy from the first 300 rewards on, or from the start."""
    action = np.zeros(5) if habit == "takes one batch" else np.full(5, 0.2)

    def learn(env, updates, seed):
        for update in range(1 if habit == "stops" else updates):
            env.step(np.zeros(env.action_space.shape))
            if update == 0 or habit == "yields always":
                yield np.ones(5) if habit == "takes one batch" else action

    updates = 1 if habit == "takes one batch" else 10
    changes = {"agent.updates": updates, "agent.batch": 3000 // updates, "period": 4000, "estimator": "exact"}
    env, scores = gdfe_rl.make_vector_env("FSimDrift-v0", 300, period=4000, estimator="exact"), []
    for step in range(10):
        env.step(np.zeros((300, 5)))
        scores.append(gdfe_rl.evaluate(np.ones(5) if (step, updates) == (9, 1) else action, env).infidelity)
    assert gdfe_rl.train("FSimDrift-v0", Agent(learn), set=changes).summary.infidelity == pytest.approx(
        np.mean(scores[5:])
    )


@pytest.mark.parametrize(
    ("task", "changes", "estimator", "shots"),
    [
        ("", {}, {"name": "min-variance", "max_circuits": 200}, 400),
        ("", {"estimator.max_circuits": 180, "shots": 500}, {"name": "min-variance", "max_circuits": 180}, 500),
        ("", {"estimator.name": "cafe"}, {"name": "cafe"}, 400),
        ('estimator = "grouped"\nepsilon = 0.2', {}, {"name": "grouped"}, None),
        ('estimator = "grouped"', {"estimator": "cafe"}, {"name": "cafe"}, 400),
    ],
)
def test_the_user_chooses_the_estimator_and_then_the_task_and_then_the_preset(task, changes, estimator, shots):
    Path("task.toml").write_text(f'base = "FSim-v0"\n{task}')
    Path("agent.toml").write_text(
        'base = "random"\nshots = 400\nestimator = {name = "min-variance", max_circuits = 200}'
    )
    config = RunConfig.resolve(describe_task("task.toml"), read_preset("agent.toml"), changes)
    arguments = config.record["env"]["arguments"]
    assert (estimator.items() <= arguments["estimator"].items(), arguments["shots"]) == (True, shots)


def test_a_plug_in_keeps_the_keys_that_its_factory_takes():
    Path("agent.toml").write_text('algorithm = "factories:make"\nupdates = 1\nbatch = 1\nshots = 7\nseconds = 50')
    Path("factories.py").write_text("from run_plugins import Jump\nmake = lambda **keywords: Jump()")
    config = RunConfig.resolve(describe_task("FSim-v0"), read_preset("agent.toml"), {})
    assert (config.agent.hyperparameters, config.task.reward_options.shots, config.seconds) == ({"shots": 7}, None, 50)


def test_an_object_takes_no_hyperparameters():
    with pytest.raises(InputError, match="constructor"):
        gdfe_rl.train("FSim-v0", Jump(), set=ONE_REWARD | {"agent.shift": 1})
