"""A run starts where it is told to, and says whether it helped."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, true_fidelity
from run_plugins import ONE_REWARD, PARAMETERS, TARGET, Jump, Lab, rotation

import gdfe_rl
from gdfe_rl import Findings, InputError
from gdfe_rl.plots.training import Course, training_figure
from gdfe_rl.runs.verdict import Comparison
from scripts.laboratories.gates import FluxCZ, SqrtX
from scripts.laboratories.laboratory import Laboratory

GATE = SqrtX()
BEST = {"tilt": 1.2, "object": 0.3}
PRESETS = sorted(path.stem for path in (ROOT / "agents").glob("*.toml"))
TASK = 'target = "sx"\nparameters = {b = [0, 3], a = [-1, 1]}\n'


def simulated(**arguments):
    return gdfe_rl.GateEnv(rotation, TARGET, PARAMETERS, **arguments)


def stand_in(gate=GATE, seed=0, **arguments):
    return gdfe_rl.LabEnv(Laboratory(gate, seed), gate.target, gate.bounds, **arguments)


@pytest.mark.parametrize(("shift", "verdict"), [(0.1, "improved"), (0, "unchanged"), (-0.001, "worse")])
def test_a_known_gate_is_compared_exactly_at_one_use(shift, verdict, warnings):
    start = {"tilt": 1.05, "object": 0.3}
    summary = gdfe_rl.train(simulated(depth=3), Jump([shift, 0]), set=ONE_REWARD, start=start).summary
    truths = [1 - true_fidelity(rotation([tilt, 0.3]), TARGET) for tilt in (1.05, 1.05 + shift)]
    assert [summary.start_infidelity, summary.single_use_infidelity] == pytest.approx(truths)
    assert summary.infidelity == pytest.approx(9 * truths[1], rel=0.02)
    assert (summary.verdict, summary.calls, len(warnings())) == (verdict, 1, verdict == "worse")
    assert summary.recommended == ([start] if verdict == "worse" else summary.parameters)


def test_under_drift_both_are_compared_at_the_end():
    run = gdfe_rl.train("FSimDrift-v0", Jump(), set={"agent.updates": 1, "agent.batch": 500, "period": 2000})
    at_first, at_last = (gdfe_rl.evaluate(np.zeros(5), gdfe_rl.make_env(task)) for task in ("FSimDrift-v0", run))
    assert run.summary.verdict == "unchanged"
    assert run.summary.start_infidelity == at_last.infidelity != pytest.approx(at_first.infidelity, rel=0.01)


@pytest.mark.parametrize("seconds", [None, 40])
def test_a_gate_that_is_right_only_when_repeated_is_not_certified(seconds, warnings):
    wrong = 1.2 + 2 * np.pi / 5
    env = gdfe_rl.LabEnv(Lab(), TARGET, {"tilt": (0, 4), "object": (-1, 1)}, depth=5, mitigate=True)
    summary = gdfe_rl.train(env, Jump([(wrong - 1.2) / 2, 0]), set=ONE_REWARD, start=BEST, seconds=seconds).summary
    assert abs(summary.infidelity) < 4 * summary.std_error < 0.03
    truth = 1 - true_fidelity(rotation([wrong, 0.3]), TARGET)
    assert abs(summary.single_use_infidelity - truth) < 4 * summary.single_use_std_error
    assert (summary.verdict, summary.recommended) == ("worse", [BEST])
    assert "cancels" in summary.notes[0] == warnings()[1]


def test_equal_gates_are_seldom_called_worse_and_the_error_bars_cover():
    """An action of 1e-9 changes nothing, but the laboratory measures it as a gate of its own."""
    env = gdfe_rl.LabEnv(Lab(), TARGET, PARAMETERS, mitigate=True, shots=10)
    runs = [gdfe_rl.train(env, Jump(1e-9), set=ONE_REWARD, start=BEST, seconds=20, seed=seed) for seed in range(40)]
    assert sum(run.summary.verdict == "worse" for run in runs) <= 2
    misses = [run.summary.infidelity / run.summary.std_error for run in runs]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_spoils_a_good_gate(preset):
    summary = gdfe_rl.train(stand_in(), preset, start=GATE.best, seconds=45).summary
    assert GATE.excess(summary.recommended[0]) < 0.01
    assert summary.start_parameters == [GATE.best]


@pytest.mark.parametrize(("name", "excess"), [("duration", 0.02), ("phase0", 0.006)])
def test_amplified_checks_see_a_leak_and_a_small_phase(name, excess):
    gate = FluxCZ()
    half = np.ptp(gate.bounds[name]) / 2
    shift = next(
        x for x in np.geomspace(0.01, 1, 40) if gate.excess(gate.best | {name: gate.best[name] + x * half}) > excess
    )
    agent = Jump(shift * np.equal(list(gate.bounds), name))
    summary = gdfe_rl.train(stand_in(gate, estimator="amplified"), agent, set=ONE_REWARD, start=gate.best).summary
    assert (summary.verdict, summary.check_estimator) == ("worse", "amplified")
    assert abs(summary.start_infidelity - gate.infidelity(gate.best)) < 4 * summary.start_std_error


@pytest.mark.parametrize(
    ("change", "coherent", "loss", "verdict"),
    [
        (1.9, 2, 2, "unchanged"),
        (2.1, 0, 0, "worse"),
        (0.5, 4, 0, "worse"),
        (-0.5, 4, 0, "unchanged"),
        (-0.5, -4, 0, "improved"),
        (-2.5, -4, 4, "worse"),
        (3, -9, 0, "unchanged"),
        (5, -9, 0, "worse"),
    ],
)
def test_the_parts_of_an_error_decide_where_the_whole_cannot(change, coherent, loss, verdict):
    """All three are in standard errors."""
    start, end = (gdfe_rl.Evaluation(figure, figure, None) for figure in (0.01, 0.01 + change / 1000))
    assert Comparison(start, end, 1 / 1000, coherent, loss, loss_rise=loss / 1000).verdict == verdict


def test_a_small_leak_does_not_outweigh_a_large_gain():
    """The start's figure is so noisy that the gain is under four standard errors."""
    start, end = (gdfe_rl.Evaluation(figure, figure, None) for figure in (0.48, 0.05))
    assert Comparison(start, end, 0.15, coherent=-2, loss=9, loss_rise=0.04).verdict == "improved"


@pytest.mark.parametrize("share", [0, 0.9])
def test_a_coherent_error_that_is_left_is_noted_and_so_is_a_readout_that_hides_leakage(share):
    low, _ = GATE.bounds["amplitude"]
    values = GATE.best | {"amplitude": GATE.best["amplitude"] + share * (low - GATE.best["amplitude"])}
    run = gdfe_rl.train(stand_in(estimator="amplified"), Jump(), set=ONE_REWARD, start=values)
    left = [float(note.split()[2]) for note in run.summary.notes if "still coherent" in note]
    assert left == pytest.approx([GATE.excess(values)] * (share > 0), rel=0.4)
    assert "does not show all leakage" in str(run)


def test_a_qubit_that_never_answers_is_not_passed_in_silence(caplog):
    def laboratory(experiments):
        assert all(len(each.phases or [0]) == 1 for each in experiments)  # a laboratory must read them
        return [{"0": each.shots} for each in experiments]

    run = gdfe_rl.train(gdfe_rl.LabEnv(laboratory, "sx", GATE.bounds), "tune-up", seconds=15)
    assert run.summary.verdict == "unchanged"
    assert "too noisy to judge" in run.summary.notes[0]
    assert "too noisy to judge" in caplog.text


def test_a_check_needs_no_more_of_a_laboratory_than_preparing_and_measuring():
    seen, lab = [], Laboratory(GATE)

    def function(experiments):
        seen.extend(experiments)
        return lab(experiments)

    gdfe_rl.train(gdfe_rl.LabEnv(function, GATE.target, GATE.bounds), Jump(0.1), set=ONE_REWARD)
    fields = {(each.depth, each.before, each.after, each.between, each.phases) for each in seen}
    assert fields == {(1, None, None, None, None)}


def test_the_leakage_is_that_of_the_last_values():
    def function(experiments):
        leaked = [round(each.shots * each.parameters["tilt"] / 10) for each in experiments]
        return [{"0": each.shots - count, "2": count} for each, count in zip(experiments, leaked, strict=True)]

    env = gdfe_rl.LabEnv(function, TARGET, PARAMETERS, levels=3)
    assert gdfe_rl.train(env, Jump([0.5, 0]), set=ONE_REWARD).summary.leakage == pytest.approx(0.15, abs=1e-3)
    history = gdfe_rl.train(env, "cma-es", set={"agent.updates": 2, "agent.initial_std": 0.01}).history
    assert history["leakage"] == pytest.approx([0.1, 0.1], abs=0.01)


def test_a_parameter_at_its_bound_and_one_that_does_nothing_are_noted():
    env = gdfe_rl.GateEnv(rotation, TARGET, {"tilt": (0, 1), "phase": (-1, 1), "spare": (0, 1)})
    first, second = gdfe_rl.train(env, Jump([1.5, 0.3, 1]), set=ONE_REWARD).summary.notes
    assert first.startswith("tilt ended at its upper bound, 1;")
    assert second.startswith("spare was seen to do nothing")


def test_an_agents_findings_are_stored_and_reach_a_run_on_the_same_problem():
    findings = Findings(action_errors=[0.01, np.inf], inert=[1], memory={"slopes": np.eye(2)})
    env = gdfe_rl.LabEnv(Lab(), TARGET, {"tilt": (0, 4), "object": (-1, 1)})
    first = gdfe_rl.train(env, Jump([-0.4, 0.3], findings), set=ONE_REWARD)
    assert (first.summary.parameter_errors, first.summary.notes[0][:15]) == ({"tilt": 0.02}, "object was seen")
    assert "tilt = 1.2 ± 2.0e-02" in str(first)
    memories = []
    for changes in ({}, {"parameters": PARAMETERS}, {"target": "sx"}):
        later = gdfe_rl.train(env, agent := Jump(), set=ONE_REWARD | changes, start=first.folder)
        assert later.summary.parameters == [pytest.approx(BEST)]
        memories.append(agent.earlier)
    assert memories == [{"slopes": [[1, 0], [0, 1]]}, None, None]
    with pytest.raises(InputError, match="2 action_errors"):
        gdfe_rl.train(env, Jump(0, Findings([0.1])), set=ONE_REWARD)


def test_a_run_starts_from_what_an_earlier_one_recommends():
    spoilt = gdfe_rl.train(simulated(), Jump(0.4), set=ONE_REWARD, start=BEST)
    assert gdfe_rl.train(simulated(), Jump(), set=ONE_REWARD, start=spoilt).summary.start_parameters == [BEST]

    by_context = [{"tilt": 1.5, "object": 0.3}, {"tilt": 1.1, "object": 0.3}]
    first = gdfe_rl.train(simulated(contexts=[-0.3, 0.1]), Jump(0.4), set=ONE_REWARD, start=by_context)
    assert (first.summary.start_infidelity, first.summary.recommended) == (pytest.approx(0, abs=1e-12), by_context)
    with pytest.raises(InputError, match="other contexts"):
        gdfe_rl.train(simulated(contexts=[0.1, -0.3]), Jump(), start=first)


def test_a_run_of_the_first_release_is_a_start():
    old = ROOT / "tests" / "compatibility" / "fixtures" / "format-1" / "run-ppo"
    summary = gdfe_rl.train(old, Jump(), set=ONE_REWARD, start=old).summary
    assert summary.start_infidelity == pytest.approx(gdfe_rl.load_run(old).summary.infidelity, rel=1e-4)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ({"tilt": 5e9, "object": 0}, "tilt = 5000000000 is outside its bounds"),
        ({"tilt": 1}, "object is missing"),
        ({"tlit": 1, "object": 0}, "did you mean 'tilt'"),
        ({"tilt": float("nan"), "object": 0}, "finite"),
        ([0.1, 0.2], "by name"),
        ([BEST, BEST], "2 sets of values"),
        ("nowhere", "not a run folder"),
    ],
)
def test_a_wrong_start_is_refused_before_a_shot(start, cause):
    lab = Lab()
    with pytest.raises(InputError, match=f"^start: .*{cause}"):
        gdfe_rl.train(gdfe_rl.LabEnv(lab, TARGET, PARAMETERS), "random", start=start)
    assert (lab.calls, list(Path().iterdir())) == ([], [])


def test_the_printed_result_leads_with_the_verdict_and_the_values_to_use(cli):
    Path("bench.py").write_text("from run_plugins import Lab\nlab = Lab()")
    Path("lab.toml").write_text(f'lab = "bench:lab"\n{TASK}')
    Path("jump.toml").write_text('algorithm = "run_plugins:Jump"\nupdates = 1\nbatch = 1\nshift = 0.3')
    command = ["train", "--env=lab.toml", "--agent=jump.toml", "--start=b=pi/2,a=0", "--seconds=20"]
    result = cli(*command)
    lines = [" ".join(line.split()) for line in result.out.partition("update 1/1")[2].splitlines()[1:] if line.strip()]
    assert (result.status, lines[0][:15], lines[1]) == (0, "Verdict: worse.", "Values to use: those of the start")
    assert lines[4:6] == ["b 1.570796", "a 0"]
    assert ("mitigate=True" in result.out, "Verdict: worse" in result.err) == (True, True)
    assert "mitigate=True" not in cli(*command, "--set=mitigate=true").out

    printed = json.loads(cli(*command, "--json").out)
    assert printed == {"folder": printed["folder"], **dict(gdfe_rl.load_run(printed["folder"]).summary)}
    assert json.loads(cli("evaluate", printed["folder"], "--json").out)["recommended"] == [{"b": np.pi / 2, "a": 0}]


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (["b=1.5", "a=-0.25"], None),
        (['{"a": -0.25, "b": 1.5}'], None),
        (["values.json"], None),
        (["values.toml"], None),
        (["b=1,5, a=0"], "comma"),
        (["b=1,a=0,b=2"], "twice"),
        (["{b: 1}"], "expected JSON"),
    ],
)
def test_the_forms_of_a_start_on_the_command_line(start, cause, cli):
    Path("gate.toml").write_text(f'gate = "run_plugins:rotation"\n{TASK}')
    Path("values.json").write_text('[{"a": -0.25, "b": 1.5}]', "utf-16")
    Path("values.toml").write_text('a = -0.25\nb = "3/2"')
    arguments = ["--env=gate.toml", "--agent=random", "--set=agent.updates=1", "--json"]
    result = cli("train", *arguments, *(f"--start={text}" for text in start))
    if cause:
        assert (result.status, cause in result.err) == (2, True)
    else:
        assert json.loads(result.out)["start_parameters"] == [{"b": 1.5, "a": -0.25}]


def test_the_picture_shows_the_infidelity_and_each_path_against_seconds():
    first = {"update": 1, "shots": 10, "configurations": 2, "mean_reward": 0.9, "infidelity": 0.1, "leakage": None}
    rows = [first | {"seconds": 3.0}, first | {"update": 2, "infidelity": 0.01, "seconds": 7.0}]
    actions = np.array([[0, 0.5], [0.2, 0.7], [0.3, 1]])
    course = Course(
        rows,
        actions,
        np.array([0, 3, 7]),
        {"amp": (0.1, 0.3), "$freq": (5e9, 6e9)},
        [(0.2, 0), (0.01, 0)],
        measured=False,
    )
    *_, infidelity, paths = training_figure(course, "title").axes
    assert infidelity.lines[0].get_xydata().tolist() == [[3, 0.1], [7, 0.01]]
    assert paths.lines[1].get_xydata().tolist() == [[0, 0.5], [3, 0.7], [7, 1]]
    assert [text.get_text() for text in paths.get_legend().texts] == ["amp: 0.1 to 0.3", "$freq: 5e+09 to 6e+09"]
