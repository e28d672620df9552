import csv
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.reports.statistics import summarise

NAMES = ["<b>x</b>", "=1+1", "../../up", "[red]$\\oops$"]


def test_statistics_by_hand():
    def run(final):
        history = {"shots": np.array([10, 20, 30]), "infidelity": np.array([1, 2 * final, final])}
        summary = SimpleNamespace(infidelity=final, updates=3, rewards=3, shots=30, circuits=30)
        return SimpleNamespace(summary=summary, history=history | {"circuits": history["shots"]})

    finals = 1e-4 * np.array([0.1, 2, 3, 4, 8, 9, 700, 800])
    entry = summarise({"env": "e", "agent": "a", "estimator": "g"}, [run(final) for final in finals], 9)
    assert entry.median.value == pytest.approx(6e-4)
    assert entry.interquartile_mean.value == pytest.approx((3 + 4 + 8 + 9) / 4 * 1e-4)
    assert finals[0] < entry.median.low < 4e-4
    assert 8e-4 < entry.median.high < finals[-1]
    assert entry.shots_to_reach == {1e-2: 20, 1e-3: 20, 1e-4: None}


def test_names_stay_text_and_what_is_missing_is_said(cli):
    for index, name in enumerate(NAMES):
        Path(f"{index}.toml").write_text(f"name = {json.dumps(name)}")
    envs = [f"{index}.toml" for index in range(len(NAMES))]
    sweep = {"envs": envs, "agents": ["random"], "seeds": [0, 1], "set": {"agent.updates": 2}}
    folders = [Path("a/out", row["folder"]) for row in gdfe_rl.sweep(sweep, "a/out", workers=1).rows]
    assert {path.parent.parent for path in Path().rglob("summary.json")} == {Path("a/out")}
    rows = list(csv.DictReader(Path("a/out/results.csv").read_text().splitlines()))
    assert [row["env"] for row in rows[::2]] == [NAMES[0], "'=1+1", *NAMES[2:]]

    shutil.rmtree(folders[0])
    (folders[2] / "summary.json").write_text("{")
    for folder in folders[1:]:
        (folder / "policy.npz").unlink()  # a report does not need it
    result, page = cli("report", "a/out"), Path("a/out/report.html").read_text()
    assert result.status == 0
    assert all(name in result.out for name in NAMES)
    assert "<b>x</b>, random, grouped: 1 of 2 runs missing (seeds 0)" in result.out
    assert f"{folders[2] / 'summary.json'} is damaged" in result.out
    assert ("<b>" in page, "&lt;b&gt;x&lt;/b&gt;" in page, "not reached" in page) == (False, True, True)
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * len(NAMES)


def test_a_manifest_cannot_lead_outside():
    labels = {"env": "e", "agent": "a", "estimator": "g", "seed": 0}
    Path("sweep.json").write_text(json.dumps({"format": 1, "runs": [{"folder": "../x", "labels": labels}]}))
    with pytest.raises(InputError, match="damaged"):
        gdfe_rl.report(".")
