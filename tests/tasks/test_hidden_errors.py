import numpy as np
import pytest
from helpers import HIDDEN_TASKS, assert_mean, draw
from hypothesis import given
from hypothesis import strategies as st
from plugins import Altered

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.envs.unwrap import bandits
from gdfe_rl.tasks.task_files import read_task

ZERO = np.zeros(5)


@pytest.mark.parametrize("name", HIDDEN_TASKS)
@given(instance=st.integers(0, 2**32 - 1), clock=st.integers(0, 10**7))
def test_an_action_in_the_box_cancels_the_errors(name, instance, clock):
    env = gdfe_rl.make_env(name, instance=instance, estimator="exact")
    task, bandits(env)[0].clock = bandits(env)[0].task, clock
    result = gdfe_rl.evaluate(lambda context: -2 * task.max_error * task.errors(context[None], clock).ravel(), env)
    assert result.worst_infidelity < 1e-12
    assert np.abs(task.errors(task.draw_contexts(np.random.default_rng(0), 500), clock)).max() <= 1


@pytest.mark.parametrize("name", HIDDEN_TASKS)
def test_doing_nothing_is_bad_and_depends_on_the_instance_not_the_seed(name):
    scores = [gdfe_rl.evaluate(ZERO, gdfe_rl.make_env(name, instance=n)).infidelity for n in range(11)]
    assert np.median(scores) > 5e-3
    assert len(set(scores)) == 11
    env = gdfe_rl.make_env(name)
    context = env.reset(seed=5)[0]
    assert gdfe_rl.evaluate(ZERO, env).infidelity == scores[0]
    assert context.tolist() == gdfe_rl.make_env(name, instance=9).reset(seed=5)[0].tolist()


def test_the_instances_of_v0_stay_as_they_are():
    scores = [gdfe_rl.evaluate(ZERO, gdfe_rl.make_env(name)).infidelity for name in HIDDEN_TASKS]
    assert scores == pytest.approx([0.05431846, 0.02891460, 0.008945768, 0.02519548], rel=1e-6)


@pytest.mark.parametrize("arguments", [{}, {"estimator": "standard", "depth": 2}, {"shots_per_draw": "theorem"}])
def test_family_rewards_are_unbiased_with_honest_error_bars(arguments):
    rewards, info = draw("FSimFamily-v0", ZERO, 3000, **arguments)
    errors = rewards - draw("FSimFamily-v0", ZERO, 3000, **arguments | {"estimator": "exact"})[0]
    assert_mean(errors, 0)
    assert 0.92 < np.mean(np.abs(errors) < 2 * info["std_error"]) < 0.98


def test_family_errors_are_not_linear():
    task = read_task("FSimFamily-v0").build({})
    design = np.column_stack([task.contexts, np.ones(len(task.contexts))])
    errors = task.errors(task.contexts, 0)
    assert np.linalg.lstsq(design, errors)[1].sum() > 0.1 * np.sum((errors - errors.mean(axis=0)) ** 2)


@pytest.mark.parametrize(("estimator", "name"), [("min-variance",) * 2, ("cafe",) * 2, (Altered("clip"), "Altered")])
def test_the_family_refuses_other_estimators_by_name(estimator, name):
    with pytest.raises(InputError, match=f"'{name}'.*compile_family"):
        gdfe_rl.make_env("FSimFamily-v0", estimator=estimator)


def test_drift_follows_the_rewards_spent_whatever_the_batch():
    env, whole = (
        gdfe_rl.make_vector_env("FSimDrift-v0", 500, estimator="exact"),
        draw("FSimDrift-v0", ZERO, 2001, estimator="exact")[0],
    )
    parts = []
    for _ in range(4):
        env.reset()
        parts.extend(env.step(np.zeros((500, 5)))[1])
    assert parts == pytest.approx(whole[:-1], abs=1e-12)
    assert 1 - gdfe_rl.evaluate(ZERO, env).infidelity == pytest.approx(whole[-1], abs=1e-12)
    assert np.ptp(whole) > 1e-4
    env.reset(seed=1)
    assert 1 - gdfe_rl.evaluate(ZERO, env).infidelity == pytest.approx(whole[0], abs=1e-12)
