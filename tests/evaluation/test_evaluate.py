"""Values by name, actions outside the box, and figures that are measured."""

from math import pi

import gymnasium as gym
import numpy as np
import pytest
from helpers import ansatz, true_fidelity
from hypothesis import given, settings
from hypothesis import strategies as st

import gdfe_rl
from gdfe_rl import InputError, evaluate, make_env

BLOCH = {"0": (0, 1), "1": (0, -1), "r": (1, 0), "l": (-1, 0), "+": (0, 0), "-": (0, 0)}  # (y, z)


def qubit(flips=(0, 0), leakage=0.0, seed=0, **arguments):
    """A laboratory in which 0.2 V turns the qubit by π/2 about X."""
    rng = np.random.default_rng(seed)

    def counts(experiment):
        (y, z), angle = BLOCH[experiment.prepare], experiment.depth * pi / 2 * experiment.parameters["amp"] / 0.2
        x = {"+": 1, "-": -1}.get(experiment.prepare, 0)
        axes = {"X": x, "Y": y * np.cos(angle) - z * np.sin(angle), "Z": y * np.sin(angle) + z * np.cos(angle)}
        one = np.clip((1 - axes[experiment.measure]) / 2, 0, 1)
        one, lost = one * (1 - flips[1]) + (1 - one) * flips[0], leakage * (experiment.depth > 0)
        found = rng.multinomial(experiment.shots, [(1 - lost) * (1 - one), (1 - lost) * one, lost])
        return {str(level): int(count) for level, count in enumerate(found) if count}

    return gdfe_rl.LabEnv(lambda experiments: list(map(counts, experiments)), "sx", {"amp": (0, 1)}, **arguments)


def true_infidelity(amp):
    return 2 / 3 * np.sin(pi / 4 * (amp / 0.2 - 1)) ** 2


def test_values_by_name_against_qiskit_and_past_wrappers():
    angles, env = [0.3, -1.2, 2.0, 0.7, -0.1], make_env("FSimGeneric-v0")
    values = dict(reversed(list(zip(env.action_names, angles, strict=True))))
    expected = 1 - true_fidelity(ansatz(angles), gdfe_rl.fsim(0.63, 1.9))
    for each in (env, gym.wrappers.TransformAction(env, np.square, None), gdfe_rl.make_sb3_env(env, 2)):
        assert evaluate(values, each).infidelity == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("task", ["FSimFamily-v0", "PulseX-v0"])
@settings(max_examples=8)
@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_the_values_that_an_evaluation_gives_evaluate_to_the_same(task, action):
    env = make_env(task)
    first = evaluate(lambda context: np.resize(action, env.action_space.shape) * context[0], env)
    assert evaluate(first.parameters, env).infidelity == pytest.approx(first.infidelity, abs=1e-12)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"amp": 5e9}, "amp = 5000000000 is outside its bounds, 0 to 1"),
        ({"ampl": 0.2}, "did you mean 'amp'"),
        ({}, "amp is missing"),
        ({"amp": "high"}, "amp: "),
        ({"amp": float("nan")}, "amp: "),
        ([{"amp": 0.2}] * 2, "2 sets of values"),
        ([{"amp": 0.2}, 0.3], "expected values by name"),
    ],
)
def test_bad_values_cost_no_shot(values, cause):
    env = qubit()
    with pytest.raises(InputError, match=cause):
        evaluate(values, env)
    assert env.spent.shots == 0


def test_an_action_outside_the_box_is_named(caplog):
    env = make_env("FSim-v0")
    evaluate([1, -1, 0, 0, 0], env)
    evaluate([9, 0, 0, 0, 0], gym.wrappers.ClipAction(env))
    assert not caplog.messages
    doubled = gym.wrappers.TransformAction(env, lambda action: 2 * action, None)
    for policy, each in ([0, -5e9, 0, 0, 0], env), (lambda _: [0, -3, 0, 0, 0], env), ([0, -0.6, 0, 0, 0], doubled):
        assert evaluate(policy, each) == evaluate([0, -1, 0, 0, 0], env)
    assert [f"the bound {env.action_names[1]} = -3.14159" in text for text in caplog.messages] == [True] * 3


def test_leakage_is_unknown_unless_the_readout_shows_it():
    assert np.isnan(evaluate({"amp": 0.2}, qubit(), seed=0).leakage)
    env = qubit(leakage=0.03, levels=3, mitigate=True)
    assert evaluate({"amp": 0.2}, env, seed=0).leakage == pytest.approx(0.03, abs=4 * (0.03 / 1e5) ** 0.5)


def test_two_standard_errors_cover_the_truth_with_a_measured_readout():
    env = qubit(flips=(0.02, 0.05), mitigate=True)
    results = [evaluate({"amp": 0.21}, env, seed) for seed in range(100)]
    misses = np.array([(each.infidelity - true_infidelity(0.21)) / each.std_error for each in results])
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(1, abs=3 / 200**0.5)  # 2.2 without the readout's noise
