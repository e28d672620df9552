import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import wait_until
from stable_baselines3 import PPO, SAC

import gdfe_rl
from gdfe_rl import InputError, RunError
from gdfe_rl.agents.presets import ALGORITHMS, read_preset
from gdfe_rl.agents.search import CmaEs
from gdfe_rl.envs.task_sources import describe_task
from gdfe_rl.inputs.schema import added
from gdfe_rl.runs.config import RunConfig

FILES = {"summary.json", "history.csv", "policy.npz", "training.png"}
JOURNAL = "journal.jsonl"
SHORT = {"agent.updates": 4}
CONSTANT = 'algorithm = "plugins:Constant"\nupdates = 5\nbatch = 2\n'


def path_of(descriptor):
    """Among the scratch folder, those above it and all that is in it."""
    paths = [Path.cwd(), *Path.cwd().parents, *Path.cwd().rglob("*")]
    return next(path for path in paths if os.path.samestat(path.stat(), os.fstat(descriptor)))


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.mark.parametrize(("agent", "kind"), [("ppo-tuned", PPO), ("sac", SAC), ("cma-es", object)])
def test_a_run_folder_gives_its_policy_back(agent, kind):
    run = gdfe_rl.train("FSimGeneric-v0", agent, set=SHORT | {"noise": "paper"}, seed=3)
    summary = json.loads((run.folder / "summary.json").read_text())
    assert names(run.folder) == FILES
    assert (summary["format"], summary["finished"], summary["seed"], summary["rewards"]) == (1, True, 3, 200)
    assert run.history["rewards"].tolist() == [50, 100, 150, 200]
    assert all(run.history[key][-1] == summary[key] for key in ("infidelity", "shots", "configurations", "circuits"))
    assert summary["shots"] == pytest.approx(200 * 937.5, rel=0.01)
    policy = gdfe_rl.load_policy(run.folder)
    assert isinstance(policy, kind)
    result = gdfe_rl.evaluate(policy, gdfe_rl.make_env("FSimGeneric-v0", noise="paper"))
    assert (result.infidelity, result.noisy_infidelity) == (summary["infidelity"], summary["noisy_infidelity"])


def test_equal_seeds_give_equal_histories_and_no_run_is_overwritten():
    first, second = (gdfe_rl.train(set={"agent.updates": 2, "agent.epochs": 1}).folder for _ in range(2))
    assert first != second
    assert (first / "history.csv").read_bytes() == (second / "history.csv").read_bytes()
    with pytest.raises(InputError, match="never overwritten"):
        gdfe_rl.train(out=first, seed=1)
    assert (first / "history.csv").read_bytes() == (second / "history.csv").read_bytes()


def test_drift_is_scored_over_the_second_half(cli):
    run = gdfe_rl.train("FSimDrift-v0", "random", set={"agent.updates": 6})
    assert run.summary.infidelity == pytest.approx(run.history["infidelity"][3:].mean())
    printed = json.loads(cli("evaluate", run.folder, "--json").out)
    assert (printed["infidelity"], printed["final_infidelity"]) == (
        run.summary.infidelity,
        run.history["infidelity"][-1],
    )


def test_a_backend_is_scored_by_a_fresh_estimate(cli, monkeypatch):
    monkeypatch.setattr("gdfe_rl.evaluation.evaluate.measured_figures.__defaults__", (300,))
    monkeypatch.setattr("gdfe_rl.runs.checks.MEASURED_SHOTS", 300)
    changes = ["backend=plugins:line_backend", "qubits=[2,3]", "shots=9", "agent.updates=2", "agent.batch=2"]
    trained = cli("train", "--agent=random", "--out=run", *(f"--set={change}" for change in changes))
    assert "does not tell its true gate" in trained.out
    assert np.isnan(gdfe_rl.load_run("run").history["infidelity"]).tolist() == [True, False]
    printed = json.loads(cli("evaluate", "run", "--json").out)
    assert (printed["measured"], printed["noisy_infidelity"]) == (True, None)
    assert printed["std_error"] > 0


def test_tensorboard():
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = gdfe_rl.train(agent="random", set=SHORT, tensorboard=True)
    events = EventAccumulator(str(run.folder / "tensorboard")).Reload().Scalars("infidelity")
    assert [event.value for event in events] == pytest.approx(run.history["infidelity"])


@pytest.mark.parametrize(
    ("then", "error", "cause"),
    [("raise", RunError, "lost my notes"), ("nan", RunError, "diverged"), ("overspend", InputError, "budget of 10")],
)
def test_a_failing_agent_leaves_an_unfinished_run(then, error, cause):
    Path("agent.toml").write_text(CONSTANT)
    with pytest.raises(error, match=cause):
        gdfe_rl.train(agent="agent.toml", set={"agent.then": then}, out="run")
    summary = gdfe_rl.load_run("run").summary
    assert (summary.finished, summary.updates, cause in summary.stopped_by) == (False, 2, True)


def test_a_run_that_never_starts_leaves_nothing():
    with pytest.raises(InputError, match="NaN"):
        gdfe_rl.train(agent="random", estimator={"name": "plugins:Altered", "how": "nan"}, out="run")
    assert names(".") == set()


def start_training(**streams):
    Path("agent.toml").write_text(CONSTANT + "pause = 0.05")
    command = [sys.executable, "-m", "gdfe_rl", "train", "--agent=agent.toml", "--out=run", "--set=agent.updates=20"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **streams)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_run(sign):
    # A shell that put the tests in the background has them ignore SIGINT, and a child would inherit that.
    with start_training(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        process.stdout.readline()
        process.send_signal(sign)
        error = process.communicate()[1]
    assert (process.returncode, "kept in run" in error, "Traceback" in error) == (130, True, False)
    assert (gdfe_rl.load_run("run").summary.stopped_by, names("run")) == ("interrupted", FILES | {JOURNAL})
    assert Path("run/training.png").read_bytes().startswith(b"\x89PNG")


def test_a_closed_pipe_costs_no_run():
    with start_training() as process:
        process.stdout.readline()
        process.stdout.close()
        wait_until(lambda: process.poll() is not None)
        assert (process.returncode, process.stderr.read().count("\n")) == (0, 1)
    assert gdfe_rl.load_run("run").summary.finished


def test_an_unwritable_folder_is_found_before_training(cli):
    Path("file").touch()
    result = cli("train", "--out", "file/run")
    assert (result.status, result.out, "cannot write" in result.err) == (2, "", True)


@pytest.mark.parametrize(
    "full_at", [JOURNAL, "counts.jsonl", "history.csv", "policy.npz", "summary.json", "training.png"]
)
def test_a_full_disk_names_the_way_on_and_loses_no_step(full_at, cli, monkeypatch):
    """The disk fills as this file is written after the second call of the laboratory, and stays full."""
    Path("filling.py").write_text("from run_plugins import Lab\nlab = Lab()")
    Path("task.toml").write_text('lab = "filling:lab"\ntarget = "sx"\nparameters = {b = [0, 2], a = [-1, 1]}')
    monkeypatch.setattr("gdfe_rl.runs.resume.journal._SYNC_SECONDS", -1)
    command, fsync, replace, is_full = (
        ["train", "--env=task.toml", "--agent=random", "--set=agent.updates=3"],
        os.fsync,
        Path.replace,
        False,
    )

    def write(name):
        nonlocal is_full
        if is_full := is_full or (name == full_at and len(sys.modules["filling"].lab.calls) >= 2):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: write(path_of(descriptor).name) or fsync(descriptor))
        patch.setattr(Path, "replace", lambda old, new: write(new.name) or replace(old, new))
        result = cli(*command, "--out=run")
    assert (result.status, "No space left" in result.err, "gdfe-rl train --resume run" in result.err) == (2, True, True)
    assert not any(name.startswith(".partial") for name in names("run"))
    assert (cli("train", "--resume=run").status, names("run")) == (0, FILES | {"counts.jsonl"})
    assert len(sys.modules["filling"].lab.calls) == 4 + (full_at == "counts.jsonl")
    cli(*command, "--out=whole")
    for name in ("summary.json", "counts.jsonl"):
        assert Path("run", name).read_bytes() == Path("whole", name).read_bytes()


def test_a_finished_run_is_on_the_disk_before_its_journal_goes(monkeypatch):
    """A power cut keeps a file's synced content, and a folder's entries as they were when it was last synced."""
    contents, entries, fsync, unlink = set(), set(), os.fsync, Path.unlink

    def sync(descriptor):
        fsync(descriptor)
        if (path := path_of(descriptor)).is_dir():
            entries.update((entry, entry.lstat().st_ino) for entry in path.iterdir() if Path.cwd() in entry.parents)
        else:
            contents.add((os.fstat(descriptor).st_ino, os.fstat(descriptor).st_size))

    def remove(path, missing_ok=False):
        if path.name == JOURNAL:
            folder = path.parent.resolve()
            files = [folder / name for name in FILES]
            assert {(each, each.stat().st_ino) for each in (folder.parent, folder, *files)} <= entries
            assert {(each.stat().st_ino, each.stat().st_size) for each in files} <= contents
        unlink(path, missing_ok)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(Path, "unlink", remove)
    assert names(gdfe_rl.train(agent="random", set=SHORT, out="new/run").folder) == FILES


def test_a_new_option_changes_a_hash_only_when_it_is_used(monkeypatch):
    def key(**changes):
        return RunConfig.resolve(describe_task("FSim-v0"), read_preset("cma-es"), changes).key(0)

    class Later(CmaEs):
        restarts: int = added(0)

    before = key()
    assert before == "1b3ce862edb62031"  # as version 0.2 stored it
    monkeypatch.setitem(ALGORITHMS, "cma-es", Later)
    assert key() == key(**{"agent.restarts": 0, "timing.call": 1}) == before
    assert len({before, key(**{"agent.restarts": 1}), key(**{"timing.call": 2}), key(seconds=600)}) == 4


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("summary.json", lambda content: content[:200], "summary.json is damaged"),
        ("summary.json", lambda content: b"[]", "summary.json is damaged"),
        ("summary.json", lambda content: content.replace(b'"shots"', b'"x"'), "summary.json is damaged"),
        ("summary.json", lambda content: content.replace(b'"format": 1', b'"format": 2'), "newer gdfe-rl"),
        ("summary.json", lambda content: content.replace(b'"env"', b'"x"'), "incomplete"),
        ("history.csv", lambda content: content[:-60], "history.csv is damaged"),
        ("history.csv", lambda content: b"", "history.csv is damaged"),
        ("policy.npz", lambda content: content[:-30], "policy.npz is damaged"),
    ],
)
def test_damaged_runs_get_one_message(name, damage, cause, cli):
    path = gdfe_rl.train(agent="random", set=SHORT).folder / name
    path.write_bytes(damage(path.read_bytes()))
    result = cli("evaluate", path.parent)
    assert (result.status, result.err.count("\n"), cause in result.err) == (2, 1, True)


def test_a_pickled_policy_is_not_opened():
    folder = gdfe_rl.train(agent="random", set=SHORT).folder
    np.savez(folder / "policy.npz", contexts=np.array([print]), actions=np.zeros((1, 5)))
    with pytest.raises(InputError, match="allow_pickle"):
        gdfe_rl.load_policy(folder)


def test_a_journal_that_cannot_be_written_is_both_kinds_of_error(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("gdfe_rl.runs.resume.journal._SYNC_SECONDS", -1)
    with pytest.raises(gdfe_rl.InputError, match=r"cannot write to .*journal\.jsonl: No space") as caught:
        gdfe_rl.train("FSim-v0", "random", progress=lambda *_: monkeypatch.setattr(os, "fsync", full))
    assert isinstance(caught.value, OSError)
    assert caught.value.errno == errno.ENOSPC
