"""Every script runs in its small mode, on the public interface alone."""

import csv
import re
import runpy
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import ROOT

import gdfe_rl

SCRIPTS = ROOT / "scripts"


@pytest.fixture
def script(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT)

    def run(name, *arguments, workers=False):
        if not workers:  # they take far longer to start than a small run does
            monkeypatch.setattr("loky.get_reusable_executor", lambda **_: SimpleNamespace(map=map))
        monkeypatch.setattr(sys, "argv", [name, "--small", *arguments])
        runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "name",
    [
        "paper/landscape",
        "paper/fixed_point",
        "paper/repeated_cycles",
        "paper/calibration",
        "studies/compare_estimators",
        "laboratories/compare_agents",
    ],
)
def test_a_study_redraws_from_its_csv_alone(name, script):
    printed = script(name, "--out=a")
    (data,) = Path("a").glob("*.csv")
    picture = data.with_suffix(".png").read_bytes()
    data.with_suffix(".png").unlink()
    written = data.stat().st_mtime_ns
    assert script(name, "--out=a", "--redraw", "--seed=5") == printed
    assert (data.with_suffix(".png").read_bytes(), data.stat().st_mtime_ns) == (picture, written)


def test_workers_give_the_rows_of_one_process(script):
    script("paper/landscape", "--out=many", workers=True)
    script("paper/landscape", "--out=one")
    assert Path("many/landscape.csv").read_text() == Path("one/landscape.csv").read_text()


def test_repeated_cycles_on_aer(script):
    script("paper/repeated_cycles", "--aer", "--out=.")
    rows = list(csv.DictReader(Path("repeated_cycles.csv").read_text().splitlines()))
    assert max(abs(float(row["fidelity"]) - float(row["exact"])) for row in rows) < 0.08


TABLES = {
    "speed/core": "floor",
    "speed/chips": "Aer",
    "speed/error_vector": "error-vector",
    "speed/amplified": "amplified",
    "studies/amplified": "max_depth",
    "speed/pulses": "PulseCZ-v0",
    "speed/sequences": "orbit",
    "speed/journal": "%",
    "speed/sweeps": "orkers",
    "benchmark/reference_scores": "FSimDrift-v0",
    "studies/compare_rewards": "xeb",
    "laboratories/table": "Usual tune-up",
    "laboratories/chip": "2 × √X",
}


@pytest.mark.parametrize("name", TABLES)
def test_benchmarks_print_whole_tables_of_finite_figures(name, script):
    tables = re.findall(r"(?m)(?:^\|.*\|\n)+", script(name))
    assert TABLES[name] in "".join(tables)
    for table in tables:
        heading, _, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        assert {len(row) for row in rows} == {len(heading)}
        assert all(re.search(r"\d|none", "".join(row[1:])) for row in rows)
        assert not re.search(r"\b(nan|inf)\b", table)


def test_the_leaderboard_goes_into_its_page(script):
    shutil.copy(ROOT / "docs" / "benchmark.md", "page.md")
    table = script("benchmark/leaderboard", "--into=page.md")
    assert f"<!-- leaderboard -->\n{table}<!-- /leaderboard -->" in Path("page.md").read_text()


def test_scripts_keep_to_the_public_interface():
    source = "".join(path.read_text() for path in SCRIPTS.rglob("*.py"))
    assert set(re.findall(r"\bgdfe_rl\.(\w+)", source)) <= set(gdfe_rl.__all__)
    assert "from gdfe_rl" not in source
