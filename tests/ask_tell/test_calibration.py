"""Ask and tell gives the run that `train` gives, whenever its process ends."""

import gc
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from run_plugins import PARAMETERS, TARGET
from scheduler import Fragile, begin, finish, finish_beside_others, measure, short

import gdfe_rl
from gdfe_rl import Calibration, InputError, RunError

PRESETS = sorted(path.stem for path in (ROOT / "agents").glob("*.toml"))
OWN_CHANGES = {
    "tune-up": {},
    "gauss-newton": {"estimator": "error-vector"},
    "sac": {"agent.batch": 4, "agent.warm_up": 4},
}


def trained(lab=measure, env=None, **arguments):
    return gdfe_rl.train(gdfe_rl.LabEnv(lab, TARGET, PARAMETERS, **env or {}), out="trained", **short() | arguments)


def assert_same(run, other):
    assert dict(run.summary) | {"config": None} == dict(other.summary) | {"config": None}
    for name in ("history.csv", "counts.jsonl"):
        assert (run.folder / name).read_bytes() == (other.folder / name).read_bytes()


def finish_reopening(lab=measure):
    while experiments := Calibration.open("run").ask():
        Calibration.open("run").tell(lab(experiments))
    return Calibration.open("run").run


def contents(folder="run"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_gives_the_run_of_train_though_reopened_for_every_call(preset):
    changes = {"agent.updates": 2} | OWN_CHANGES.get(preset, {"agent.batch": 12})
    arguments = {"agent": preset, "set": changes, "seed": 3, "start": {"tilt": 1.1, "object": 0.1}}
    begin(**arguments)
    assert_same(finish_reopening(), trained(**arguments))


@pytest.mark.parametrize("estimator", ["cafe", "xeb", "orbit"])
def test_matrices_reach_the_laboratory_to_the_last_digit(estimator):
    arguments = {"estimator": estimator, "set": {"agent.updates": 1, "agent.batch": 2}, "agent": "random"}
    begin(**arguments)
    assert_same(finish_reopening(), trained(**arguments))


def test_a_budget_a_measured_readout_contexts_and_lost_shots_are_kept():
    def lossy(experiments):
        return [{bits: count * 4 // 5 for bits, count in counts.items()} for counts in measure(experiments)]

    env = {"mitigate": True, "lost_shots": True, "equal_shots": True, "contexts": [[0.1], [0.7]], "shots": 200}
    begin(**env, seconds=15, **short(updates=50))
    run = finish_reopening(lossy)
    assert_same(run, trained(lossy, env, seconds=15, **short(updates=50)))
    assert 10 < run.summary.seconds <= 15


def test_a_process_may_be_killed_in_the_middle_of_any_write(monkeypatch):
    """Whenever the run waits for the disk, its folder is copied as a kill would leave it."""
    calibration, copies = begin(**short(updates=1)), []
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", lambda _: copies.append(shutil.copytree("run", f"killed{len(copies)}")))
        expected = finish(calibration)
    assert len(copies) > 10
    for folder in copies:
        assert_same(finish(Calibration.open(folder)), expected)


def test_half_a_line_of_counts_is_written_over():
    calibration = begin()
    calibration.ask()
    Path("run/counts.jsonl").write_text('{"parameters": {"ti')
    assert_same(finish(calibration), trained())


def test_several_may_work_on_one_folder():
    begin(**short(updates=4))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(finish_beside_others, ["run"] * 3))
    assert_same(Calibration.open("run").run, trained(**short(updates=4)))


def test_counts_for_experiments_that_another_process_has_answered_are_refused():
    first, second = begin(), Calibration.open("run")
    late = measure(first.ask())
    second.tell(late)
    second.ask()
    with pytest.raises(InputError, match="another process has already answered"):
        first.tell(late)
    assert_same(finish(first), trained())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda results: results[1:], r"got \d+ results for the \d+ experiments"),
        (lambda results: results[0], "expected a list"),
        (lambda _: None, "expected a list"),
        (lambda results: [*results[:-1], {"0": 10**6}], r"result \d+: .* total of 1,000,000"),
        (lambda results: [{}, *results[1:]], "result 0: .*lost_shots=True"),
        (lambda results: [{"2": 1}, *results[1:]], "levels=3"),
        (lambda results: [{"0": 0.5, "1": 0.5}, *results[1:]], "not frequencies"),
    ],
)
def test_wrong_results_change_nothing(spoil, cause):
    calibration = begin()
    experiments, before = calibration.ask(), contents()
    with pytest.raises(InputError, match=cause):
        calibration.tell(spoil(measure(experiments)))
    assert (contents(), calibration.ask()) == (before, experiments)
    calibration.tell(measure(experiments))


def test_counts_need_an_ask_and_the_run_needs_its_end():
    calibration = begin()
    with pytest.raises(InputError, match="nothing was asked"):
        calibration.tell([])
    calibration.tell(results := measure(calibration.ask()))
    with pytest.raises(InputError, match=r"nothing was asked .* since the last counts"):
        calibration.tell(results)
    with pytest.raises(InputError, match="is not over"):
        _ = calibration.run
    finish(calibration)
    with pytest.raises(InputError, match="is over"):
        calibration.tell([])
    with pytest.raises(InputError, match="no laboratory to call"):
        gdfe_rl.evaluate({"tilt": 1, "object": 0}, gdfe_rl.make_env("run"))


def test_the_same_counts_told_twice_get_a_warning(caplog):
    calibration = begin(estimator="error-vector", equal_shots=True)
    calibration.tell(results := measure(calibration.ask()))
    calibration.ask()
    calibration.tell(results)
    assert "very same counts twice" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"seconds": 0.5}, "seconds"), ({"resume": "old"}, "Calibration.open"), ({"lost_shot": True}, "'lost_shots'")],
)
def test_a_run_that_cannot_start_leaves_no_folder(arguments, cause):
    with pytest.raises(InputError, match=cause):
        begin(**arguments)
    assert not Path("run").exists()


def test_a_folder_is_never_overwritten():
    begin()
    with pytest.raises(InputError, match="gdfe-rl ask run"):
        begin()
    with pytest.raises(InputError, match="holds no calibration"):
        Calibration.open("other")


def test_a_failed_run_keeps_its_counts_and_goes_on_once_it_is_mended(monkeypatch):
    monkeypatch.setenv("FRAGILE", "1")
    with pytest.raises(RunError, match="it broke"):
        finish(begin(agent=Fragile()))
    assert not gdfe_rl.load_run("run").summary.finished
    monkeypatch.delenv("FRAGILE")
    with pytest.raises(InputError, match=r"Calibration.open\(folder, agent=...\)"):
        Calibration.open("run")
    assert_same(finish(Calibration.open("run", agent=Fragile())), trained(agent=Fragile()))


def test_stored_counts_serve_the_same_experiments_only_up_to_rounding(monkeypatch):
    calibration = begin(agent=Fragile())
    calibration.tell(measure(calibration.ask()))
    monkeypatch.setenv("FICKLE", "0.001")
    with pytest.raises(InputError, match="does not ask for the experiments"):
        Calibration.open("run", agent=Fragile()).ask()
    monkeypatch.setenv("FICKLE", "1e-7")
    assert Calibration.open("run", agent=Fragile()).ask()


@pytest.mark.parametrize("name", ["calibration.json", "state.json", "counts.jsonl"])
def test_a_damaged_file_is_named(name):
    calibration, path = begin(), Path("run", name)
    calibration.tell(measure(calibration.ask()))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        Calibration.open("run").ask()


def test_progress_sees_each_update_once_and_the_caller_keeps_its_random_numbers():
    seen = []
    begin()
    np.random.seed(1)  # noqa: NPY002
    while experiments := Calibration.open("run", progress=lambda *done: seen.append(done[:2])).ask():
        Calibration.open("run").tell(measure(experiments))
    assert (seen, np.random.random()) == ([(1, 2), (2, 2)], np.random.RandomState(1).random())  # noqa: NPY002
    assert json.loads(Path("run/state.json").read_text())["asked"] == []


def test_a_dropped_calibration_leaves_no_thread():
    gc.collect()
    before = threading.active_count()
    begin().ask()
    assert threading.active_count() == before


def test_train_does_not_take_over_a_calibration():
    Calibration(TARGET, PARAMETERS, out="run", **short()).ask()
    with pytest.raises(InputError, match="go on with ask"):
        gdfe_rl.train(resume="run")
