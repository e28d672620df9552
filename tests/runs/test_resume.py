"""A run that stops and is resumed is the run that did not stop, and pays for nothing twice."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, ansatz
from run_plugins import PARAMETERS, TARGET, Lab, stop_after

import gdfe_rl
from gdfe_rl import InputError

PRESETS = sorted(path.stem for path in (ROOT / "agents").glob("*.toml"))
SETTINGS = {
    "sac": {"agent.warm_up": 8, "agent.gradient_steps": 2, "agent.hidden_layers": [4]},
    "ppo-paper": {"agent.epochs": 2, "agent.minibatch": 4},
    "ppo-tuned": {"agent.epochs": 2},
    "response-surface": {"agent.search_updates": 1},
    "gauss-newton": {"estimator": "error-vector", "agent.batch": 50},
}


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_same_run(one, other):
    """The zip of a policy holds the time at which it was written."""
    assert contents(one) | {"policy.npz": None} == contents(other) | {"policy.npz": None}
    with np.load(Path(one, "policy.npz")) as first, np.load(Path(other, "policy.npz")) as second:
        np.testing.assert_equal(dict(first), dict(second))


@pytest.fixture
def walker():
    """A plug-in's whole run in `whole`, and in `run` the same, interrupted after two of its four updates."""
    Path("walker.toml").write_text('algorithm = "run_plugins:Walker"\nupdates = 8\nbatch = 4')
    gdfe_rl.train("FSimFamily-v0", "walker.toml", seed=3, out="whole")
    with pytest.raises(KeyboardInterrupt) as stop:
        gdfe_rl.train("FSimFamily-v0", "walker.toml", seed=3, out="run", progress=stop_after(2))
    assert "gdfe-rl train --resume run" in stop.value.__notes__[0]
    return Path("run/journal.jsonl")


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_resumes_to_the_same_run(preset):
    changes = {"agent.updates": 5, "agent.batch": 8, "period": 100} | SETTINGS.get(preset, {})
    gdfe_rl.train("FSimDrift-v0", preset, set=changes, seed=1, out="whole")
    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train("FSimDrift-v0", preset, set=changes, seed=1, out="run", progress=stop_after(1))
    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train(resume="run", progress=stop_after(3))
    seen = []
    gdfe_rl.train(resume=gdfe_rl.load_run("run"), progress=lambda done, planned, row: seen.append(done))
    assert seen == [4, 5]
    assert_same_run("run", "whole")


def test_a_killed_run_keeps_its_history_and_resumes(walker, cli):
    command = [sys.executable, "-m", "gdfe_rl", "train", "--env=FSimFamily-v0", "--agent=walker.toml", "--seed=3"]
    killed = subprocess.run([*command, "--out=killed"], env=os.environ | {"KILL_AT": "7"}, capture_output=True)
    assert killed.returncode == -9
    assert Path("killed/history.csv").read_text().splitlines() == Path("whole/history.csv").read_text().splitlines()[:4]
    assert "--resume killed" in cli("evaluate", "killed").err
    assert "--resume killed" in cli("train", "--out=killed").err
    assert cli("train", "--resume=killed").status == 0
    assert_same_run("killed", "whole")


def test_a_journal_that_is_cut_anywhere_resumes(walker):
    content = walker.read_bytes()
    header = content.index(b"\n") + 1
    for cut in (header, len(content) - 1, *np.random.default_rng(0).integers(header, len(content), 3)):
        shutil.copytree("run", f"cut-{cut}")
        Path(f"cut-{cut}", walker.name).write_bytes(content[:cut])
        with pytest.raises(KeyboardInterrupt):  # so that lines which follow a torn one are read too
            gdfe_rl.train(resume=f"cut-{cut}", progress=stop_after(3))
        gdfe_rl.train(resume=f"cut-{cut}")
        assert_same_run(f"cut-{cut}", "whole")


def test_a_laboratory_repeats_no_experiment_and_no_readout_calibration():
    def train(lab, **arguments):
        return gdfe_rl.train(gdfe_rl.LabEnv(lab, TARGET, PARAMETERS, mitigate=True), **arguments)

    start = {"agent": "ppo-paper", "set": {"shots": 50, "agent.updates": 4, "agent.batch": 8, **SETTINGS["ppo-paper"]}}
    whole, first, second = Lab(), Lab(fail_at=4), Lab()
    train(whole, **start, out="whole")
    with pytest.raises(InputError, match="returned 0 results"):
        train(first, **start, out="run")
    assert gdfe_rl.load_run("run").summary.updates == 2
    with pytest.raises(InputError, match=r"lab was a Python object.*train\(env, resume="):
        gdfe_rl.train(resume="run")
    with pytest.raises(InputError, match="parameters is"):
        gdfe_rl.train(gdfe_rl.LabEnv(second, TARGET, dict(reversed(PARAMETERS.items())), mitigate=True), resume="run")
    train(second, resume="run")
    assert first.calls + second.calls == whole.calls
    assert_same_run("run", "whole")


def test_a_circuit_that_is_built_again_resumes_and_another_does_not():
    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train(gdfe_rl.CircuitEnv(ansatz(), "cz"), "random", out="run", progress=stop_after(3))
    with pytest.raises(InputError, match="circuit is not the one"):
        gdfe_rl.train(gdfe_rl.CircuitEnv(ansatz().reverse_bits(), "cz"), resume="run")
    assert gdfe_rl.train(gdfe_rl.CircuitEnv(ansatz(), "cz"), resume="run").summary.finished


def test_a_last_evaluation_that_was_paid_for_is_not_repeated(monkeypatch):
    lab = Lab()
    env = gdfe_rl.LabEnv(lab, TARGET, PARAMETERS, shots=20)
    with monkeypatch.context() as patch:
        patch.setattr("gdfe_rl.runs.train.write_file", lambda *arguments: sys.exit())
        with pytest.raises(SystemExit):
            gdfe_rl.train(env, "random", set={"agent.updates": 2}, out="run")
    run = gdfe_rl.train(env, resume="run")
    assert (len(lab.calls), run.summary.finished, run.summary.infidelity > 0) == (3, True, True)


def test_a_finished_run_is_left_alone(walker, cli):
    before = contents("whole")
    result = cli("train", "--resume=whole")
    assert (result.status, "already finished" in result.err, contents("whole")) == (0, True, before)


def _edit(line, change):
    def edit(lines):
        lines[line] = json.dumps(json.loads(lines[line]) | change) if isinstance(change, dict) else change

    return edit


@pytest.mark.parametrize(
    ("habit", "edit", "arguments", "cause"),
    [
        ("erratic", None, [], "at step 3 it plays other actions"),
        ("lazy", None, [], "stops after step 2"),
        ("erratic", _edit(0, {"versions": {"numpy": "1.0"}}), [], "began with: numpy 1.0"),
        ("", _edit(2, '{"digest": 1'), [], "line 3 is not complete"),
        ("", _edit(2, {"state": {}}), [], "line 3: KeyError"),
        ("", _edit(0, "[]"), [], "first line"),
        ("", _edit(0, {"format": 2}), [], "newer gdfe-rl"),
        ("", None, ["--seed=4"], "the seed is 4, and the run began with 3"),
        ("", None, ["--seed=0"], "the seed is 0"),
        ("", None, ["--agent=ppo-paper"], "the agent is 'ppo-paper'"),
        ("", None, ["--env=FSim-v0"], "kind of task"),
        ("", None, ["--seconds=1e6"], "seconds is"),
        ("", None, ["--agent=random"], "the agent is 'random'"),
        ("", None, ["--env=FSimDrift-v0"], "kind of task"),
        ("", None, ["--set=instance=2"], "instance is 2"),
        ("", None, ["--set=agent.updates=9"], "agent.updates is 9"),
        ("", None, ["--estimator=standard"], "estimator is"),
        ("", None, ["--out=elsewhere"], "its own folder"),
    ],
)
def test_what_cannot_be_resumed_is_refused_and_left_whole(habit, edit, arguments, cause, walker, cli, monkeypatch):
    monkeypatch.setenv("HABIT", habit)
    lines = walker.read_text().splitlines()
    if edit:
        edit(lines)
    walker.write_text("\n".join([*lines, '{"torn']))
    before = contents("run")
    result = cli("train", "--resume=run", *arguments)
    assert (result.status, cause in result.err, contents("run") == before) == (2, True, True)


def test_the_same_call_resumes_and_a_run_without_a_journal_does_not(walker):
    shutil.copytree("run", "bare", ignore=shutil.ignore_patterns(walker.name))
    with pytest.raises(InputError, match=r"no journal\.jsonl"):
        gdfe_rl.train(resume="bare")
    gdfe_rl.train("FSimFamily-v0", "walker.toml", set={"agent.batch": 4}, seed=3, out="run", resume="run")
    assert_same_run("run", "whole")


@pytest.mark.parametrize("given", [{"env": "FSim-v0"}, {"agent": "ppo-paper"}, {"seed": 0}])
def test_an_argument_that_equals_its_default_is_not_left_out(given, walker):
    with pytest.raises(InputError, match="the run began with"):
        gdfe_rl.train(**given, resume="run")


def test_a_run_keeps_its_start_and_its_presets_estimator_when_its_environment_is_given_again():
    def train(**arguments):
        return gdfe_rl.train(gdfe_rl.LabEnv(Lab(), TARGET, PARAMETERS), **arguments)

    start = {"agent": "gauss-newton", "set": {"agent.updates": 3}, "start": {"tilt": 1.1, "object": 0.2}}
    train(**start, out="whole")
    with pytest.raises(KeyboardInterrupt):
        train(**start, out="run", progress=stop_after(1))
    with pytest.raises(InputError, match="the start is"):
        train(resume="run", start={"tilt": 1, "object": 0.2})
    train(resume="run")
    assert_same_run("run", "whole")


def test_a_stored_run_keeps_its_base_task():
    Path("task.toml").write_text('base = "FSimDrift-v0"')
    first = gdfe_rl.train("task.toml", "random", set={"agent.updates": 1, "agent.batch": 1})
    assert gdfe_rl.train(first, "cma-es", set={"agent.updates": 1}).summary.rewards == 300


@pytest.mark.parametrize("name", ["run-lab-unfinished", "run-lab-evaluated"])
def test_a_journal_of_the_last_release_ends_with_a_verdict(name, monkeypatch):
    stored = ROOT / "tests" / "compatibility" / "fixtures" / "version-0.2"
    monkeypatch.syspath_prepend(stored)
    summary = gdfe_rl.train(resume=shutil.copytree(stored / name, "run")).summary
    assert (summary.verdict is not None, summary.parameters) == (
        True,
        gdfe_rl.load_run(stored / "run-lab").summary.parameters,
    )


def test_a_run_that_is_training_cannot_be_taken(walker):
    def intrude(done, planned, row):
        assert gdfe_rl.load_run("run").history["update"].tolist() == [1, 2]
        with pytest.raises(InputError, match="another run is training"):
            gdfe_rl.train(resume="run")

    gdfe_rl.train(resume="run", progress=intrude)
    assert_same_run("run", "whole")


def test_runs_that_start_together_get_a_folder_each():
    with ThreadPoolExecutor(4) as threads:
        runs = list(threads.map(lambda _: gdfe_rl.train(agent="random", set={"agent.updates": 2}), range(4)))
    assert len({run.folder for run in runs}) == 4
    for run in runs:
        assert_same_run(run.folder, runs[0].folder)


def test_tensorboard_has_each_update_once():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    with pytest.raises(KeyboardInterrupt):
        gdfe_rl.train(agent="random", set={"agent.updates": 4}, out="run", tensorboard=True, progress=stop_after(2))
    run = gdfe_rl.train(resume="run")
    events = EventAccumulator("run/tensorboard").Reload().Scalars("infidelity")
    assert [event.value for event in events] == pytest.approx(run.history["infidelity"])
