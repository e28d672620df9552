"""Folders and files as format 1 wrote them. Never regenerate the fixtures: every later release must open them."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

import gdfe_rl

FIXTURES = ROOT / "tests" / "compatibility" / "fixtures" / "format-1"


@pytest.mark.parametrize("summary", sorted(FIXTURES.rglob("summary.json")), ids=lambda path: path.parent.name[:40])
def test_stored_runs_evaluate_to_their_stored_figures(summary, cli):
    stored, printed = json.loads(summary.read_text()), json.loads(cli("evaluate", summary.parent, "--json").out)
    for key in ("infidelity", "noisy_infidelity", "rewards", "shots", "configurations", "circuits"):
        assert printed[key] == pytest.approx(stored[key], rel=1e-5)


def test_a_stored_sweep_reports_and_resumes_from_its_files():
    shutil.copytree(FIXTURES, "copy")
    before = Path("copy/sweep/results.csv").read_text()
    report = gdfe_rl.report("copy/sweep")
    assert (list(report.tasks), report.missing) == (["task"], [])
    assert gdfe_rl.sweep("copy/sweep.toml", "copy/sweep").reused == 2
    assert Path("copy/sweep/results.csv").read_text() == before
