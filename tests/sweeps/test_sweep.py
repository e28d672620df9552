import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, ansatz, wait_until
from run_plugins import pretend

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.sweeps import cluster
from gdfe_rl.sweeps.plan import read_sweep

QUICK = {"envs": ["FSim-v0"], "agents": ["random"], "seeds": [0, 1], "set": {"agent.updates": 3}}
SLOW = 'envs = ["FSim-v0"]\nagents = ["slow.toml"]\nseeds = [0, 1, 2, 3, 4, 5]'


def write_agent(name, extra=""):
    Path(name).write_text(f'algorithm = "plugins:Constant"\nupdates = 4\nbatch = 2\n{extra}')


def start_sweep(out, workers=2):
    write_agent("slow.toml", "pause = 0.05")
    Path("sweep.toml").write_text(SLOW)
    command = [sys.executable, "-m", "gdfe_rl", "sweep", "sweep.toml", f"--out={out}", f"--workers={workers}"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("[!.]*/summary.json")}


def results(folder):
    return Path(folder, "results.csv").read_text()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("undisturbed"))
        assert start_sweep("out").wait() == 0
        return results("out")


@pytest.fixture(scope="module")
def scheduler():
    """A real scheduler and two worker processes, on this machine's loopback address."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.xdist_group("dask")
def test_one_worker_two_workers_dask_and_train_agree(scheduler):
    sweep = QUICK | {"agents": ["response-surface", "random"], "estimators": ["grouped", "min-variance"]}
    for out, where in (("one", {"workers": 1}), ("two", {"workers": 2}), ("dask", {"scheduler": scheduler})):
        result = gdfe_rl.sweep(sweep, out, **where)
        assert (len(result.rows), result.failures) == (8, {})
    assert results("one") == results("two") == results("dask")
    alone = gdfe_rl.train(agent="response-surface", estimator="min-variance", set=QUICK["set"], seed=1)
    assert result.rows[3]["infidelity"] == alone.summary.infidelity


def test_a_network_learns_the_same_on_a_worker_that_has_trained_another():
    second = gdfe_rl.sweep(QUICK | {"agents": ["ppo-tuned"]}, "out", workers=1).rows[1]
    assert second["infidelity"] == gdfe_rl.train(agent="ppo-tuned", set=QUICK["set"], seed=1).summary.infidelity


@pytest.mark.xdist_group("dask")
def test_a_worker_of_another_version_is_refused(scheduler):
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client, ExitStack() as undo:
        worker = next(iter(client.nthreads()))
        client.run(pretend, "0.0.1", workers=[worker])
        undo.callback(client.run, pretend, gdfe_rl.__version__)
        with pytest.raises(InputError, match=f"{worker} has gdfe-rl 0.0.1"):
            gdfe_rl.sweep(QUICK, "out", scheduler=scheduler)


@pytest.mark.xdist_group("dask")
def test_a_worker_that_turns_out_to_have_another_version_gets_no_work(scheduler, caplog, monkeypatch):
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client, ExitStack() as undo:
        worker = next(iter(client.nthreads()))
        undo.callback(client.run, pretend, gdfe_rl.__version__)
        connected = cluster.connect(scheduler)
        client.run(pretend, "0.0.1", workers=[worker])
        monkeypatch.setattr("gdfe_rl.sweeps.sweep.connect", lambda address: connected)
        result = gdfe_rl.sweep(QUICK, "out", scheduler=scheduler)
    assert (len(result.rows), result.failures, caplog.text.count(f"{worker} has gdfe-rl 0.0.1")) == (2, {}, 1)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    import socket

    monkeypatch.setattr("gdfe_rl.sweeps.cluster._CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(InputError, match="no Dask scheduler"):
        gdfe_rl.sweep(QUICK, "out", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert not Path("out").exists()


def test_resuming_does_only_what_is_missing_or_damaged(caplog):
    first = gdfe_rl.sweep(QUICK, "out", workers=1)
    kept, broken = (Path("out", row["folder"]) for row in first.rows)
    (broken / "policy.npz").write_bytes(b"PK")
    before = stamps("out")
    second = gdfe_rl.sweep(QUICK | {"seeds": [0, 1, 2], "envs": ["gdfe_rl/fsim-v0"]}, "out", workers=1)
    assert (second.reused, second.rows[:2], len(second.rows)) == (1, first.rows, 3)
    assert stamps("out")[kept / "summary.json"] == before[kept / "summary.json"]
    assert broken.name in caplog.text
    assert Path(f"{broken}.damaged-1", "policy.npz").read_bytes() == b"PK"


def test_axes_skips_and_options():
    Path("sweep.toml").write_text(
        'envs = ["FSim-v0", "FSimFamily-v0"]\nagents = ["random"]\nseeds = [4]\n'
        'estimators = ["standard", {name = "min-variance", max_circuits = 300}]\n'
        "[set]\nagent.updates = 1\nshots = [400, 1e3]\nreadout_error.p1_given_0 = [[0.1, 0.2]]\n"
        '[[skip]]\nenvs = ["fsimfamily-v0"]\nestimators = ["min-variance"]'
    )
    gdfe_rl.sweep("sweep.toml", "out", workers=1)
    rows = list(csv.DictReader(results("out").splitlines()))
    assert [row["estimator"] for row in rows[1:3]] == ["standard", "min-variance(max_circuits=300)"]
    assert [(row["set.shots"], row["shots"]) for row in rows[2:4]] == [("400", "20000"), ("1000.0", "50000")]
    assert (len(rows), rows[0]["readout_error.p1_given_0"]) == (6, "[0.1, 0.2]")


def test_without_a_list_of_estimators_each_task_keeps_its_own():
    Path("own.toml").write_text('estimator = { name = "standard", cutoff = 0.01 }')
    rows = gdfe_rl.sweep(QUICK | {"envs": ["own.toml", "FSim-v0"], "seeds": [0]}, "out", workers=1).rows
    assert [(row["env"], row["estimator"]) for row in rows] == [
        ("own", "standard(cutoff=0.01)"),
        ("FSim-v0", "grouped"),
    ]


def test_a_preset_brings_its_estimator_unless_the_task_or_the_sweep_chose_one():
    Path("own.toml").write_text('estimator = "cafe"')
    Path("picky.toml").write_text('base = "random"\nestimator = "standard"')
    sweep = QUICK | {"envs": ["FSim-v0", "own.toml"], "agents": ["random", "picky.toml"], "seeds": [0]}
    for listed, expected in (({}, ["grouped", "standard", "cafe", "cafe"]), ({"estimators": ["xeb"]}, ["xeb"] * 4)):
        planned = read_sweep(sweep | listed)
        assert (
            [run.labels["estimator"] for run in planned] == [run.config.estimator.name for run in planned] == expected
        )
    assert len(read_sweep(sweep | {"skip": [{"estimators": ["standard"]}]})) == 3


def test_budgets_in_seconds_are_an_axis_and_a_dry_run_foresees_them(cli):
    Path("sweep.toml").write_text(
        'envs = ["FSim-v0"]\nagents = ["random"]\nestimators = ["cafe"]\nseeds = [0, 1]\nseconds = [5, 1000]\n'
        "[set]\nshots = 400\nagent.batch = 4\nagent.updates = 5"
    )
    size = json.loads(cli("sweep", "sweep.toml", "--dry-run", "--out=out", "--json").out)
    assert not Path("out").exists()
    rows = json.loads(cli("sweep", "sweep.toml", "--out=out", "--workers=1", "--json").out)["rows"]
    # A step is a call, four gates' 20 circuits, and 1,600 shots.
    step = 1 + 80 * 0.01 + 1600 * 250e-6
    assert [(row["set.seconds"], row["calls"]) for row in rows] == [(5, 2), (5, 2), (1000, 5), (1000, 5)]
    assert [row["seconds"] for row in rows] == pytest.approx([step * row["calls"] for row in rows])
    assert (size["runs"], size["to_do"]) == (4, 4)
    for cost in ("rewards", "calls", "shots", "seconds"):
        assert size[cost] == pytest.approx(sum(row[cost] for row in rows))
    assert [row["verdict"] for row in csv.DictReader(results("out").splitlines())] == [row["verdict"] for row in rows]
    shutil.rmtree(Path("out", rows[0]["folder"]))
    assert "4 in all, 3 already there" in cli("sweep", "sweep.toml", "--dry-run", "--out=out").out


def test_failed_runs_are_listed_and_stop_nothing(cli):
    write_agent("raises.toml", 'then = "raise"\non_seed = 0')
    write_agent("dies.toml", 'then = "die"\non_seed = 0')
    Path("sweep.toml").write_text('envs = ["FSim-v0"]\nagents = ["raises.toml", "dies.toml"]\nseeds = [0, 1]')
    result = cli("sweep", "sweep.toml", "--out=out")
    assert (result.status, "lost my notes" in result.err, "worker died" in result.err) == (1, True, True)
    assert [row["seed"] for row in csv.DictReader(results("out").splitlines())] == ["1", "1"]


@pytest.mark.xdist_group("killing")
def test_a_killed_sweep_leaves_no_workers_and_resumes(undisturbed):
    process = start_sweep("out")
    wait_until(lambda: stamps("out"))
    children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    process.wait()
    wait_until(lambda: not any(map(alive, children)), seconds=10)
    before = stamps("out")
    Path("out/.partial-left").mkdir()
    assert len(children) >= 2
    assert len(before) < 6
    assert start_sweep("out").wait() == 0
    assert results("out") == undisturbed
    assert before.items() <= stamps("out").items()
    assert not list(Path("out").glob(".partial*"))


@pytest.mark.xdist_group("killing")
def test_a_killed_worker_and_a_second_sweep_change_nothing(undisturbed):
    first = start_sweep("out", workers=1)
    wait_until(lambda: list(Path().glob("pid-*")))
    os.kill(int(next(Path().glob("pid-*")).name[4:]), signal.SIGKILL)
    second = start_sweep("out")
    assert (first.wait(), second.wait()) == (0, 0)
    assert results("out") == undisturbed


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"envs": ["FSim-v0", "FSimDrif-v0"]}, "did you mean 'FSimDrift-v0'"),
        ({"agents": ["random", "sack"]}, "did you mean 'sac'"),
        ({"seed": [0]}, "did you mean 'seeds'"),
        ({"seeds": []}, "seeds: .*not empty"),
        ({"seeds": 10}, "seeds: expected a list"),
        ({"seeds": [1, 1]}, "twice"),
        ({"set": {"theta": []}}, "theta: .*not empty"),
        ({"set": {"theta": [0.1, "0,2"]}}, "comma"),
        ({"set": {"shots": [1000, "1e3"]}}, "the same run"),
        ({"set": {"agent": {"lr": 1}}}, "unknown key 'lr'"),
        ({"seeds": range(10_000), "set": {"depth": [1, 2, 3]}}, "30,000 runs"),
        ({"envs": ["FSimFamily-v0"], "estimators": ["cafe"]}, "'cafe'.*skip"),
        ({"seconds": 0.5}, "random on FSim-v0: "),
        ({"seconds": [60, -1]}, "seconds"),
        ({"seconds": 60, "set": {"seconds": 30}}, "twice"),
        ({"track": "laboratory"}, "no budget for FSim-v0"),
        ({"skip": [{"agents": ["sac"]}]}, "skip: unknown agent"),
    ],
)
def test_the_whole_file_is_checked_first(changes, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.sweep(QUICK | changes, "out")
    assert not Path("out").exists()


def test_a_folder_of_other_results_is_left_alone():
    Path("results.csv").write_text("mine")
    with pytest.raises(InputError, match="no sweep"):
        gdfe_rl.sweep(QUICK, ".")
    assert results(".") == "mine"


def test_a_circuit_object_is_refused_since_its_runs_could_not_be_found_again():
    task = ROOT / "scripts" / "examples" / "cross_resonance.toml"
    with pytest.raises(InputError, match=r"save it as a \.qpy or \.qasm file"):
        gdfe_rl.sweep(QUICK | {"envs": [task], "set": {"circuit": ansatz(), "bounds": (-1, 1)}}, "out")
