"""`gdfe-rl ask` and `tell`."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from scheduler import counts_of, finish

import gdfe_rl
from gdfe_rl import limits
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.readers.experiments import from_json

TASK = 'target = "sx"\n[parameters]\nangle = [1, 2]\nphase = [-0.5, 0.5]\n'
OPTIONS = ("--agent", "cma-es", "--estimator", "cafe", "--set", "agent.updates=2", "--set", "agent.batch=6")


@pytest.fixture
def asked(cli):
    Path("task.toml").write_text(TASK)
    return json.loads(cli("ask", "run", "--env", "task.toml", *OPTIONS, "--seed", 5).out)


def results(experiments):
    return [counts_of(Experiment(**from_json(fields))) for fields in experiments]


def test_the_commands_give_the_run_of_a_calibration(cli, asked, monkeypatch):
    assert asked[0]["before"].keys() == {"real", "imag"}
    while experiments := json.loads((result := cli("ask", "run")).out):
        monkeypatch.setattr(
            "sys.stdin", io.TextIOWrapper(io.BytesIO(json.dumps(results(experiments)).encode("utf-16")))
        )
        told = cli("tell", "run", "-")
        assert (told.status, told.out) == (0, "")
    changes = {"agent.updates": 2, "agent.batch": 6}
    bounds = {"angle": (1, 2), "phase": (-0.5, 0.5)}
    expected = finish(gdfe_rl.Calibration("sx", bounds, agent="cma-es", seed=5, estimator="cafe", set=changes)).summary
    assert gdfe_rl.load_run("run").summary.parameters == expected.parameters
    assert (result.out, expected.verdict in result.err.lower()) == ("[]\n", True)


def test_counts_that_come_with_their_experiments_are_checked_against_them(cli, asked):
    lines = [json.dumps(fields | {"counts": counts}) for fields, counts in zip(asked, results(asked), strict=True)]
    Path("reversed.jsonl").write_text("\n".join(lines[::-1]))
    assert "result 0: it is for another experiment" in cli("tell", "run", "reversed.jsonl").err
    Path("counts.jsonl").write_text("\n".join(lines))
    assert cli("tell", "run", "counts.jsonl").status == 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "got 0 results"),
        ('[{"0": 1},]', "line 1, column"),
        ('[{"0": 1, "0": 2}]', "comes twice"),
        ('[{"0x1": 1}]', "entry 1: '0x1' is no outcome"),
        ('[{"0": 0.5}]', "whole number"),
        ('[{"0": true}]', "entry 1"),
        ("[[3, 4]]", "expected an object"),
        pytest.param("[" * 100_000, "nest too deeply", id="deep"),
    ],
)
def test_a_wrong_file_changes_nothing(cli, asked, text, cause):
    Path("counts.json").write_text(text)
    result = cli("tell", "run", "counts.json")
    assert (result.status, cause in result.err) == (2, True), result.err
    assert json.loads(cli("ask", "run").out) == asked


@pytest.mark.usefixtures("asked")
def test_too_much_is_refused(cli, monkeypatch):
    monkeypatch.setattr(limits, "RESULTS_FILE_BYTES", 10)
    monkeypatch.setattr("sys.stdin", io.StringIO(" " * 11))
    for file in ("task.toml", "-"):
        assert "larger than the limit" in cli("tell", "run", file).err


@pytest.mark.usefixtures("asked")
def test_options_and_task_files_that_do_not_fit_are_refused(cli):
    Path("lab.toml").write_text('lab = "scheduler:measure"\n' + TASK)
    for arguments, cause in [
        (["run", "--seed", 0], "--seed goes with --env"),
        (["run", "--env", "task.toml", *OPTIONS], "go on with that run: gdfe-rl ask run"),
        (["new"], "--env FILE"),
        (["new", "--env", "lab.toml"], "leave the key lab out"),
    ]:
        result = cli("ask", *arguments)
        assert (result.status, result.out, cause in result.err) == (2, "", True), result.err


def test_the_shell_loop_of_the_docs_ends_a_run(cli, asked):
    """Each command takes seconds to start, so the loop gets only the last call."""
    calibration = gdfe_rl.Calibration.open("run")
    for _ in range(2):
        calibration.tell(results(asked))
        asked = json.loads(cli("ask", "run").out)
    (loop,) = re.findall(r"(?s)# loop.sh\n(.*?)```", (ROOT / "docs" / "ask-tell.md").read_text("utf-8"))
    commands = f"""gdfe-rl() {{ '{sys.executable}' -m gdfe_rl "$@"; }}; my-stack() {{ cat measured.json; }}\n"""
    Path("measured.json").write_text(json.dumps(results(asked)))
    subprocess.run(["bash", "-c", commands + loop.replace("runs/q0", "run")], check=True)
    assert calibration.run.summary.finished
