"""What version 0.2 added to format 1. Never regenerate the fixtures: every later release must open them."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

import gdfe_rl

FIXTURES = ROOT / "tests" / "compatibility" / "fixtures" / "version-0.2"


@pytest.fixture(autouse=True)
def _find_the_functions(monkeypatch):
    monkeypatch.syspath_prepend(FIXTURES)


@pytest.mark.parametrize("pattern", ["run-gate", "run-pulse", "sweep/*seed1*"])
def test_stored_runs_evaluate_to_their_stored_figures(pattern):
    (folder,) = FIXTURES.glob(pattern)
    stored, run = json.loads((folder / "summary.json").read_text()), gdfe_rl.load_run(folder)
    evaluation = gdfe_rl.evaluate(gdfe_rl.load_policy(run), gdfe_rl.make_env(run))
    assert (evaluation.infidelity, evaluation.leakage) == pytest.approx((stored["infidelity"], stored["leakage"]), 1e-4)
    assert evaluation.parameters == [pytest.approx(each, 1e-5) for each in stored["parameters"]]
    assert run.history["gate_uses"][-1] == stored["gate_uses"]


def test_a_stored_polynomial_acts_between_its_contexts():
    assert gdfe_rl.load_policy(FIXTURES / "run-gate")([1.25]) == pytest.approx([-0.319221, 0.109878], abs=1e-6)


def test_a_stored_journal_resumes_to_the_run_that_was_not_stopped():
    shutil.copytree(FIXTURES / "run-lab-unfinished", "run")
    resumed, whole = gdfe_rl.train(resume="run"), gdfe_rl.load_run(FIXTURES / "run-lab")
    assert resumed.history["mean_reward"] == pytest.approx(whole.history["mean_reward"])
    assert (resumed.summary.shots, resumed.summary.parameters) == (whole.summary.shots, whole.summary.parameters)


def test_stored_task_files_open():
    gate, lab = (gdfe_rl.make_env(FIXTURES / f"{name}.toml") for name in ("gate", "lab"))
    assert gdfe_rl.evaluate([-1, 1], gate).parameters == [{"turn": 0, "gain": 0.5}] * 3
    assert lab.step([0.14])[1] > 0.9


def test_a_stored_sweep_reports_and_resumes_from_its_files():
    shutil.copytree(FIXTURES, "copy")
    before = Path("copy/sweep/results.csv").read_text()
    assert [entry.runs for entry in gdfe_rl.report("copy/sweep").tasks["pulse"]] == [2]
    assert gdfe_rl.sweep("copy/sweep.toml", "copy/sweep").reused == 2
    assert Path("copy/sweep/results.csv").read_text() == before
