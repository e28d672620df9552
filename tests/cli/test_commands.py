import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import CNOT, ROOT, TASKS, damped, true_fidelity
from hypothesis import given, settings
from hypothesis import strategies as st

import gdfe_rl
from gdfe_rl.cli import listing
from gdfe_rl.cli.assignments import parse_assignments


def test_train_then_evaluate(cli):
    changes = ["--set", "theta=π/4", "--set", "agent.updates=2", "--set", "estimator.max_circuits=3e2"]
    trained = cli("train", "--env", "gdfe_rl/FSIM-v0", "--estimator", "Min-Variance", *changes, "--out", "run")
    assert (trained.status, trained.err, "\x1b" in trained.out) == (0, "", False)
    assert trained.out.startswith("update 1/2")
    summary, printed = (
        json.loads(Path("run/summary.json").read_text()),
        json.loads(cli("evaluate", "run", "--json").out),
    )
    assert summary["config"]["env"]["arguments"]["theta"] == np.pi / 4
    assert summary["circuits"] == 100 * 300
    assert all(printed[key] == summary[key] for key in ("infidelity", "rewards", "shots", "configurations", "circuits"))
    assert f"{summary['infidelity']:.2e}" in cli("evaluate", "run").out


def test_estimate(cli):
    np.save("channel.npy", damped(CNOT).data)
    printed = json.loads(cli("estimate", "cx", "channel.npy", "--json", "--seed=0", "--set=shots=1e6").out)
    truth = true_fidelity(damped(CNOT), CNOT)
    assert printed["average_fidelity"] == pytest.approx(truth, abs=4 * printed["std_error"])
    assert "1.00000 ± 0.00000" in cli("estimate", "cz", "fsim(0, pi)").out


def test_list_and_version(cli):
    assert all(name in cli("list").out for name in [*TASKS, "response-surface", "min-variance"])
    assert cli("--version").out == f"gdfe-rl {gdfe_rl.__version__}\n"


def test_every_key_that_set_takes_is_listed_with_a_meaning(cli, monkeypatch):
    shown = []
    monkeypatch.setattr(listing, "show_table", lambda rows, columns, right: shown.append((columns, list(rows))))
    cli("list")
    names = [name for _, rows in shown for name, _ in rows]
    Path("own.toml").write_text('gate = "scipy.linalg:expm"\ntarget = "x"\n[parameters]\nangle = [0, 4]')
    for name in [*names, str(ROOT / "scripts/examples/cross_resonance.toml"), "own.toml"]:
        assert cli("list", name).status == 0
    keys = [row for columns, rows in shown if columns[0] == "--set" for row in rows]
    assert [key for key, _, meaning in keys if not meaning] == []
    assert {("agent.learning_rate", "0.0005"), ("estimator.depths", "[1, 2, 4, 8, 16]")} <= {row[:2] for row in keys}


@pytest.mark.parametrize(
    "command", ["train", "evaluate", "estimate", "check-estimator", "sweep", "report", "benchmark", "list"]
)
def test_help_has_an_example(command, cli):
    assert f"  gdfe-rl {command}" in cli(command, "--help").out.partition("Example")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("train --env FSim-v1", "did you mean 'FSim-v0'"),
        ("train --env absent.toml", "cannot read absent.toml"),
        ("train --agent ppo-papr", "did you mean 'ppo-paper'"),
        ("train --set theta", "KEY=VALUE"),
        ("train --set theta=0,39", "comma"),
        ("train --set theta=9**9**9", "theta: '9**9**9' is too large"),
        ("train --set shots=1.000", "ambiguous"),
        ("train --set epsilon=1e-9", "epsilon=1e-09"),
        ("train --set updates=3", "agent.updates"),
        ("train --set lr=0.1", "did you mean 'agent.learning_rate'"),
        ("train --set agent.lr=0.1", "did you mean 'learning_rate'"),
        ("train --set thta=0.1", "did you mean 'theta'"),
        ("train --set agent=sac", "agent.KEY"),
        ("train --set estimator.max_circuits=90", "grouped: unknown key 'max_circuits'"),
        ("train --estimator cafe --set estimator=exact", "twice"),
        ("train --seed -1", "seed"),
        ("evaluate .", "not a run folder"),
        ("report .", "not a sweep folder"),
        ("estimate cz h", "one size"),
        ("estimate czz cz", "target: unknown gate 'czz'"),
        ("estimate fsim(0,39,1) cz", "decimals need a point"),
        ("estimate cz cz --set seed=1", "--set"),
        ("check-estimator grouped --set trails=50", "did you mean 'trials'"),
        ("sweep absent.toml --out out", "cannot read"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(arguments, cause, cli):
    result = cli(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("torch.utils.tensorboard", "train --tensorboard", "tensorboard"),
        ("distributed", "sweep s.toml --out=out --scheduler=tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(module, arguments, extra, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    Path("s.toml").write_text('envs = ["FSim-v0"]\nagents = ["random"]\nseeds = [0]')
    result = cli(*arguments.split())
    assert (result.status, f"pip install '.[{extra}]'" in result.err) == (2, True)


@pytest.mark.parametrize(
    "arguments", [["-c", "import gdfe_rl"], ["-m", "gdfe_rl", "--help"], ["-m", "gdfe_rl", "list"]]
)
def test_light_commands_load_nothing_heavy(arguments):
    log = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, check=True).stderr
    loaded = {line.split()[-1] for line in log.decode().splitlines()}
    assert loaded & {"gymnasium", "torch", "qiskit", "matplotlib"} == {"gymnasium"}


def test_assignments():
    typed = ["a=1", "b = pi/4", "c=[64, 64]", "d=True", "e=None", 'f="x=1"', "g=1 # 2", "h=1,"]
    assert list(parse_assignments(typed).values()) == [1, "pi/4", [64, 64], True, None, "x=1", "1 # 2", "1,"]


@settings(max_examples=200)
@given(st.text() | st.text("a=[]{},.\"'1e\n# "))
def test_any_assignment_gives_a_value_or_our_error(text):
    with suppress(gdfe_rl.InputError):
        assert len(parse_assignments([f"key={text}"])) == 1


@pytest.mark.parametrize(("name", "key", "default"), [("FSim-v0", "depth", 1), ("xeb", "estimator.sequences", None)])
def test_list_as_json(name, key, default, cli):
    listed = json.loads(cli("list", "--json").out)
    assert name in listed["tasks"] | listed["estimators"]
    assert json.loads(cli("list", name, "--json").out)["keys"][key]["default"] == default
    assert json.loads(cli("list", "ppo-tuned", "--json").out)["tasks"]["FSimDrift-v0"]["batch"] == 200
