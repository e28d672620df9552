"""The agent tune-up on simulated laboratories, and its parts on known functions."""

import json

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import gdfe_rl
from gdfe_rl.agents.tune_up.gaussian_process import GaussianProcess
from gdfe_rl.agents.tune_up.knowledge import from_memory
from gdfe_rl.agents.tune_up.loss import fit_loss
from gdfe_rl.agents.tune_up.measurements import Points
from gdfe_rl.agents.tune_up.periods import Periods
from gdfe_rl.agents.tune_up.residuals import Residuals
from scripts.laboratories.gates import KINDS, FluxCZ, SqrtX
from scripts.laboratories.laboratory import Laboratory
from scripts.laboratories.usual import USUAL


def tune(gate, out, more_bounds=(), seed=100, **arguments):
    laboratory = Laboratory(gate, seed)
    env = gdfe_rl.LabEnv(laboratory, gate.target, gate.bounds | dict(more_bounds))
    return gdfe_rl.train(env, "tune-up", seed=seed, out=out, **arguments), laboratory


def points(actions, vectors, leakages=None):
    count, entries = np.shape(vectors)
    zeros, covariances = np.zeros(count), np.tile(1e-5 * np.eye(entries), (count, 1, 1))
    leakages = zeros if leakages is None else leakages
    losses = zeros, zeros + 0.002, leakages, zeros + 0.002
    return Points(np.array(actions), zeros, np.array(vectors), covariances, *losses, zeros, zeros == 0)


def test_it_finds_a_gate_in_wide_bounds_and_names_a_parameter_that_does_nothing():
    gate = SqrtX(103, wide=True)
    run, laboratory = tune(gate, "run", {"unused": (2, 4)}, seconds=50)
    (values,) = run.summary.recommended
    assert gate.excess(gate.middle) > 0.3
    assert gate.excess(values) < 5e-5
    assert run.summary.seconds == pytest.approx(laboratory.seconds)
    assert laboratory.seconds <= 50
    assert values["unused"] == pytest.approx(3)
    assert [note.split()[0] for note in run.summary.notes] == ["unused"]


@pytest.mark.parametrize(("seed", "most"), [(119, 0.1), (120, 1e-3)])
def test_from_a_poor_start_it_begins_again_and_ends_on_no_untested_leap(seed, most):
    gate, rng = SqrtX(seed, wide=True), np.random.default_rng(seed)
    start = {name: rng.uniform(*bounds) for name, bounds in gate.bounds.items()}
    run, _ = tune(gate, "run", seed=seed, seconds=30, start=start)
    assert gate.excess(run.summary.recommended[0]) < most < 0.2 < gate.excess(start)


def test_it_weighs_leakage_while_a_phase_wraps_around():
    """Cancelling the swap alone leaves 2e-2 here, and the duration turns qubit 1 by 60 rad over its range."""
    gate = FluxCZ(103, tracked=False)
    run, _ = tune(gate, "run")
    assert gate.excess(run.summary.recommended[0]) < 1e-3


def test_it_stops_early_and_a_later_run_needs_no_probes():
    gate = SqrtX(100)
    first, laboratory = tune(gate, "first", seconds=1000)
    assert laboratory.seconds < 100
    gate.amplitude *= 1.02
    assert gate.excess(first.summary.recommended[0]) > 1e-4
    second, _ = tune(gate, "second", seconds=10, start=first)
    assert np.diff(second.history["rewards"], prepend=0).max() == 1
    assert gate.excess(second.summary.recommended[0]) < 2e-5


def test_equal_seeds_give_equal_runs():
    first, second = (tune(SqrtX(101), out, seconds=12)[0].summary for out in "ab")
    assert first.parameters == second.parameters


@pytest.mark.parametrize(
    ("task", "arguments", "advice"),
    [
        ("FSimCrosstalk-v0", {}, "context changes; use the agent 'gauss-newton'"),
        ("PulseX-v0", {"estimator": "grouped"}, "use --estimator amplified"),
        ("PulseX-v0", {"seconds": 5}, "the least that would do"),
    ],
)
def test_what_it_cannot_do_is_refused_with_advice(task, arguments, advice):
    with pytest.raises(gdfe_rl.InputError, match=advice):
        gdfe_rl.train(task, "tune-up", out="run", **arguments)


@pytest.mark.parametrize("memory", [{"tune-up": {}}, {"tune-up": 3}, json.loads('{"tune-up": {"loss_terms": [NaN]}}')])
def test_a_damaged_memory_is_set_aside_with_a_warning(memory, caplog):
    assert from_memory(memory, 3) is None
    assert "starts from its values alone" in caplog.text


@pytest.mark.parametrize(("span", "period"), [(2 * np.pi, 2), (6, 2 * np.pi / 3), (7, 2 * np.pi / 3.5), (4, 0)])
def test_the_ends_of_a_range_give_a_phase_its_period(span, period):
    periods, ends = Periods(np.zeros(1)), np.array([[-1.0], [1.0]])
    periods.test(0, points(ends, ends * [0, 0, span / 2]), np.array([0, 0, span / 2]))
    assert periods.lengths == pytest.approx([period])
    assert periods.wrap(np.array([1.3])) == pytest.approx([1.3 - period if period else 1])


def test_ends_that_differ_give_no_period_however_noisy_they_are():
    periods, ends = Periods(np.zeros(1)), np.array([[-1.0], [1.0]])
    seen = points(ends, ends * [0.4, 0, 0])
    periods.test(0, seen._replace(covariances=1e4 * seen.covariances), np.array([0, 0, 0.6]))
    assert periods.lengths == [0]


def test_the_process_finds_slopes_despite_an_outlier():
    rng = np.random.default_rng(100)

    def function(x):
        return np.array([2 * x[..., 0] + np.sin(2 * x[..., 1]), x[..., 0] * x[..., 1]])

    inputs, point = rng.uniform(-0.5, 0.5, (30, 2)), np.array([0.1, -0.2])
    outputs = function(inputs) + 0.003 * rng.normal(size=(2, 30))
    outputs[:, np.linalg.norm(inputs - point, axis=1).argmin()] += 1
    process = GaussianProcess(inputs, outputs, np.full((2, 30), 0.003**2), np.full(2, 2.0), np.ones(2), 0.4)
    means, covariances = process.at(point)
    errors = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    assert errors.max() < 0.05
    assert np.all(np.abs(means - np.column_stack([function(point), approx_fprime(point, function)])) < 4 * errors)


@pytest.mark.parametrize("slope", [0, 0.3])
def test_leakage_is_put_down_to_the_parameter_that_causes_it(slope):
    rng = np.random.default_rng(100)
    actions = rng.uniform(-0.6, 0.6, (25, 3))
    leakages = 0.03 + (slope * (actions[:, 1] - 0.2)) ** 2 + 0.002 * rng.normal(size=25)
    seen = points(actions, np.zeros((25, 3)), leakages)
    terms = fit_loss(seen, np.zeros(3), np.eye(3), 0.6 * np.eye(3), np.zeros(3, dtype=bool)).terms.means
    assert len(terms) == (slope > 0)
    for term in terms:
        assert term * np.sign(term[2]) == pytest.approx([-0.2 * slope, 0, slope, 0], abs=0.02)


def test_error_bars_are_those_of_least_squares_unless_a_direction_is_degenerate():
    def errors(slopes):
        covariances = np.tile(np.diag([0.01, 0.002, 0.002]) ** 2, (len(slopes), 1, 1))
        return Residuals(np.column_stack([np.zeros(len(slopes)), slopes]), covariances).action_errors()

    slopes = np.array([[2, 0.5], [0, 1], [1, -0.3]])
    assert errors(slopes) == pytest.approx(0.01 * np.sqrt(np.linalg.inv(slopes.T @ slopes).diagonal()), rel=1e-3)
    assert errors(np.array([[1, 1], [2, 2]])).min() > 0.3


@pytest.mark.parametrize("kind", ["√X, wide bounds", "Flux CZ", "Cross-resonance", "Mølmer–Sørensen"])
def test_the_usual_tune_ups_are_fair_rivals(kind):
    gate = KINDS[kind](101)
    assert -1e-7 < gate.excess(USUAL[type(gate)](Laboratory(gate))) < 3e-3
