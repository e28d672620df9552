"""What version 0.3 added to format 1. Never regenerate the fixtures: every later release must open them."""

import json
import shutil
from math import pi
from pathlib import Path

import pytest
from helpers import ROOT

import gdfe_rl

FIXTURES = ROOT / "tests" / "compatibility" / "fixtures" / "version-0.3"


@pytest.fixture(autouse=True)
def _work_on_a_copy(monkeypatch, _work_in_a_scratch_folder):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.py"))
    monkeypatch.syspath_prepend(FIXTURES)


def assert_is_the_whole_run(run):
    whole = gdfe_rl.load_run("run-whole").summary
    assert run.summary.recommended == [pytest.approx(each) for each in whole.recommended]
    assert (run.summary.verdict, run.summary.calls, run.summary.seconds) == (whole.verdict, whole.calls, whole.seconds)
    assert len((run.folder / "counts.jsonl").read_text().splitlines()) == len(
        Path("run-whole/counts.jsonl").read_text().splitlines()
    )


def test_a_stored_journal_resumes_with_its_budget_start_and_counts():
    assert_is_the_whole_run(gdfe_rl.train(resume="run-unfinished"))


def test_a_stored_calibration_goes_on():
    from stored_laboratory import lab

    calibration = gdfe_rl.Calibration.open("calibration")
    while experiments := calibration.ask():
        calibration.tell(lab(experiments))
    assert_is_the_whole_run(calibration.run)


def test_a_stored_tune_up_opens_and_starts_another(caplog):
    stored, summary = json.loads(Path("run-tune-up/summary.json").read_text()), gdfe_rl.load_run("run-tune-up").summary
    for key in ("verdict", "recommended", "parameter_errors", "start_infidelity", "seconds", "memory"):
        assert getattr(summary, key) == stored[key]
    again = gdfe_rl.train("lab.toml", "tune-up", seconds=6, start="run-tune-up")
    assert again.summary.recommended[0]["turn"] == pytest.approx(pi, abs=0.01)
    assert not caplog.text


def test_stored_counts_are_fitted():
    assert gdfe_rl.estimate_fidelity("x", "run-tune-up/counts.jsonl").average_fidelity > 0.99


def test_a_stored_sweep_resumes_from_its_files():
    before = Path("sweep/results.csv").read_text()
    assert gdfe_rl.sweep("sweep.toml", "sweep").reused == 2
    assert Path("sweep/results.csv").read_text() == before
