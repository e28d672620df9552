import re

import numpy as np
import pytest
from helpers import TEXTBOOK, draw
from plugins import Altered, Remembering

import gdfe_rl
from gdfe_rl import InputError, check_estimator


@pytest.mark.parametrize("name", ["grouped", "standard", "min-variance", "cafe", "exact"])
def test_the_built_in_estimators_pass(name):
    check = check_estimator(name)
    assert check.passed
    assert [case.repeatable for case in check.cases] == [True] * 5


@pytest.mark.parametrize(("path", "cause"), [("plugins:clipping", "biased"), ("plugins:overspending", "overspends")])
def test_cheats_fail(path, cause, cli):
    result = cli("check-estimator", path, "--set", "trials=300")
    assert result.status == 1
    assert {line.split()[1].rstrip(":") for line in result.out.splitlines() if "FAILED" in line} == {cause}


def test_randomness_from_elsewhere_shows():
    check = check_estimator(Altered("unseeded"), trials=30)
    assert not any(case.repeatable for case in check.cases)
    assert "randomness from `rng`" in check.notes[0]


@pytest.mark.parametrize(
    ("how", "cause", "is_a_bias"),
    [
        ("reversed", "mixes up the gates.*another order", False),
        ("pooled", "mixes up the gates.*same reward", False),
        ("overconfident", "cover [67].% of the estimates", False),
        ("unmitigated", "lopsided.*ignores", True),
        ("transposed", "lopsided.*transposed", True),
    ],
)
def test_the_usual_slips_fail_with_their_cause(how, cause, is_a_bias):
    estimator = Altered(how)
    assert re.search(cause, " ".join(check_estimator(estimator, trials=300).failures))
    estimator.bias = "it says so"
    assert check_estimator(estimator, trials=300).passed == is_a_bias


def test_a_memory_is_noted_and_a_seeded_reset_clears_it():
    assert "remembers" in check_estimator(Remembering(), trials=30).notes[0]
    env = gdfe_rl.make_env("FSim-v0", estimator=Remembering())

    def rewards():
        env.reset(seed=3)
        return [env.step(TEXTBOOK)[1] for _ in range(3)]

    assert rewards() == rewards()


def test_a_memory_is_rebuilt_on_a_resume_and_what_cannot_be_is_said(monkeypatch, caplog):
    def train(estimator, out):
        return gdfe_rl.train("FSim-v0", "cma-es", estimator=estimator, set={"agent.updates": 6}, out=out)

    whole = train("plugins:Remembering", "whole")
    monkeypatch.setenv("STOP_AT", "4")
    for out in ("cut", "changed"):
        with pytest.raises(KeyboardInterrupt):
            train("plugins:Remembering", out)
    monkeypatch.delenv("STOP_AT")
    assert gdfe_rl.train(resume="cut").history["mean_reward"].tolist() == whole.history["mean_reward"].tolist()
    assert "cannot be brought back" not in caplog.text
    monkeypatch.setattr(Remembering, "compile", lambda self, *given: gdfe_rl.GroupedDFE().compile(*given))
    assert gdfe_rl.train(resume="changed").summary.finished
    assert "cannot be brought back" in caplog.text


def test_a_target_that_it_refuses_is_named_and_is_no_failure():
    check = check_estimator(gdfe_rl.MinVarianceDFE(max_circuits=90))
    assert (check.passed, len(check.cases)) == (True, 4)
    assert "generic" in check.refused[0]


def test_the_device_meters_a_plug_in():
    assert draw("FSim-v0", TEXTBOOK, 50, estimator="plugins:overspending")[1]["shots"].mean() == pytest.approx(
        1875, 0.01
    )


def test_an_estimator_is_handed_nothing_that_shows_the_gate():
    class Curious:
        def compile(self, target, budget, mitigation):
            def estimate(device, rng):
                self.seen = [name for name in dir(device) if not name.startswith("_")]
                return np.ones(device.shape), np.zeros(device.shape)

            return estimate

    draw("FSim-v0", TEXTBOOK, 2, estimator=(curious := Curious()))
    assert curious.seen == ["equal_shots", "levels", "run", "run_all", "shape", "warn"]


@pytest.mark.parametrize(
    ("estimator", "cause"),
    [
        ("no_such_module:make", "cannot import 'no_such_module:make'"),
        ("plugins:absent", "cannot import 'plugins:absent'"),
        ("plugins:Altered", "calling 'plugins:Altered'.*how"),
        ("plugins:Constant", "'plugins:Constant'.*lacks the method compile"),
        (Altered, "expected an instance"),
    ],
)
def test_faults_that_show_before_a_step(estimator, cause):
    with pytest.raises(InputError, match=cause):
        gdfe_rl.make_env("FSim-v0", estimator=estimator)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("nan", "NaN"),
        ("shape", r"\(2, 1\).*shape \(2,\)"),
        ("alone", "standard errors"),
        ("raise", "ZeroDivisionError"),
    ],
)
def test_faults_that_show_at_a_step(how, cause):
    with pytest.raises(InputError, match=f"'plugins:Altered'.*{cause}"):
        draw("FSim-v0", TEXTBOOK, 2, estimator={"name": "plugins:Altered", "how": how})


class Talkative:
    """Gives a perfect reward, and as its third result whatever `third` makes of the device's shape."""

    def __init__(self, third, one_at_a_time=False):
        self.third, self.one_at_a_time = third, one_at_a_time

    def compile(self, target, budget, mitigation):
        return lambda device, rng: (np.ones(device.shape), np.zeros(device.shape), self.third(device.shape))


@pytest.mark.parametrize("one_at_a_time", [False, True])
def test_a_third_result_reaches_every_form(one_at_a_time):
    estimator = Talkative(lambda shape: {"pair": np.full((*shape, 2), [3, 4])}, one_at_a_time)
    single, sb3 = (
        gdfe_rl.make_env("FSim-v0", estimator=estimator),
        gdfe_rl.make_sb3_env("FSim-v0", 3, estimator=estimator),
    )
    sb3.reset()
    assert single.step(TEXTBOOK)[4]["pair"].tolist() == [3, 4]
    assert draw("FSim-v0", TEXTBOOK, 3, estimator=estimator)[1]["pair"].tolist() == [[3, 4]] * 3
    assert [info["pair"].tolist() for info in sb3.step(np.zeros((3, 5)))[3]] == [[3, 4]] * 3
    assert gdfe_rl.estimate_fidelity("cz", "cz", estimator=estimator).info["pair"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        ({"shots": [1, 2]}, "'shots', which `info` keeps for itself; rename"),
        ({"terminal_observation": [1, 2]}, "keeps for itself"),
        ({"pair": [1, 2, 3]}, r"the shape \(3,\) under 'pair'.*\(2,\)"),
        ({"pair": ["a", "b"]}, "expected numbers"),
        ([1, 2], "expected a dictionary"),
    ],
)
def test_a_bad_third_result_is_refused(third, cause):
    with pytest.raises(InputError, match=cause):
        draw("FSim-v0", TEXTBOOK, 2, estimator=Talkative(lambda shape: third))


def test_a_declared_bias_is_reported_and_is_no_failure():
    honest = Altered("clip")
    honest.bias = "it clips its estimates"
    check = check_estimator(honest, trials=300)
    assert (check.passed, check.declared_bias, bool(check.biases)) == (True, honest.bias, True)
