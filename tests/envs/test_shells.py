"""The single, vector and SB3 environments."""

import copy
import pickle
import warnings
from math import pi

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import TASKS, TEXTBOOK, ansatz, draw, true_fidelity
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common import env_checker
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor

import gdfe_rl
from gdfe_rl import InputError

INFO = {"shots", "settings", "configurations", "circuits", "gate_uses", "std_error"}
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (4, 5))


@pytest.mark.parametrize("task", TASKS)
def test_both_checkers_pass_without_warnings(task):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(f"gdfe_rl/{task}").unwrapped)
        env_checker.check_env(gym.make(f"gdfe_rl/{task}"))


@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5))
def test_the_exact_reward_is_the_ansatzs_fidelity(action):
    env = gym.make("gdfe_rl/FSimGeneric-v0", estimator="exact")
    context, _ = env.reset()
    assert context.tolist() == np.float32([0.63 / pi, 1.9 / pi]).tolist()
    expected = true_fidelity(ansatz(pi * np.array(action)), gdfe_rl.fsim(0.63, 1.9))
    assert env.step(np.array(action))[1:4] == (pytest.approx(expected, abs=1e-12), True, False)


@pytest.mark.parametrize("task", TASKS)
def test_the_three_shells_are_one_core(task):
    single, vector = gym.make(f"gdfe_rl/{task}"), gym.make_vec(f"gdfe_rl/{task}", num_envs=1)
    sb3 = gdfe_rl.make_sb3_env(task.lower(), n_envs=1, seed=3)
    contexts = [single.reset(seed=3)[0], vector.reset(seed=3)[0][0], sb3.reset()[0]]
    for action in np.random.default_rng(0).uniform(-1, 1, (4, *single.action_space.shape)):
        assert np.ptp(contexts, axis=0).max() == 0
        last, reward, _, _, info = single.step(action)
        after, rewards, _, _, infos = vector.step(action[None])
        sb3_after, sb3_rewards, done, (sb3_info,) = sb3.step(action[None])
        assert set(info) == INFO
        assert info == {key: infos[key][0] for key in INFO} == {key: sb3_info[key] for key in INFO}
        assert reward == rewards[0] == pytest.approx(sb3_rewards[0], rel=1e-6)
        assert last.tolist() == contexts[0].tolist() == infos["final_obs"][0].tolist()
        assert done.all()
        assert sb3_info["terminal_observation"].tolist() == last.tolist()
        contexts = [single.reset()[0], after[0], sb3_after[0]]


def test_no_step_of_the_vector_environment_is_a_dummy():
    env = gym.make_vec("gdfe_rl/FSim-v0", num_envs=3)
    assert env.metadata["autoreset_mode"] is gym.vector.AutoresetMode.SAME_STEP
    env = gym.wrappers.vector.DictInfoToList(gym.wrappers.vector.RecordEpisodeStatistics(env))
    env.reset(seed=0)
    for _ in range(3):
        _, rewards, terminated, _, infos = env.step(np.tile(TEXTBOOK, (3, 1)))
        assert terminated.all()
        assert (rewards > 0.8).all()
        assert infos[2]["shots"] == infos[2]["final_info"]["shots"] > 800


def test_rewards_are_not_clipped_but_actions_are():
    assert draw("FSim-v0", TEXTBOOK, 50)[0].max() > 1
    assert draw("FSim-v0", [7, -3, 0, 0, 0], 5)[0].tolist() == draw("FSim-v0", [1, -1, 0, 0, 0], 5)[0].tolist()


@pytest.mark.parametrize("estimator", ["grouped", "standard"])
def test_readout_error_leaves_the_schedule_alone(estimator):
    conditions = {}, {"readout_error": 0.05, "mitigate": True}
    (ideal, plain), (noisy, mitigated) = (draw("FSim-v0", TEXTBOOK, 300, estimator=estimator, **c) for c in conditions)
    assert plain["configurations"].tolist() == mitigated["configurations"].tolist()
    assert ideal.tolist() != noisy.tolist()


def test_a_batch_of_several_chunks_keeps_its_order():
    env, actions = (
        gdfe_rl.make_vector_env("FSim-v0", 300, shots=10**7),
        np.random.default_rng(0).uniform(-1, 1, (300, 5)),
    )
    exact = gdfe_rl.make_vector_env(env, 300, estimator="exact")
    env.reset(seed=0)
    assert np.abs(env.step(actions)[1] - exact.step(actions)[1]).max() < 3e-3


def test_copies_go_on_where_the_original_was():
    env = gdfe_rl.make_env("FSimDrift-v0")
    env.reset(seed=0)
    env.step(TEXTBOOK)
    assert len({each.step(TEXTBOOK)[1] for each in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env)}) == 1


def test_evaluation_sees_through_wrappers_and_disturbs_nothing():
    wrapped = VecMonitor(gdfe_rl.make_sb3_env("FSim-v0", 2)), make_vec_env("gdfe_rl/FSim-v0", 2)
    assert [gdfe_rl.evaluate(TEXTBOOK, env).infidelity for env in wrapped] == pytest.approx([0, 0], abs=1e-14)
    env, twin = gym.make("gdfe_rl/FSimFamily-v0"), gym.make("gdfe_rl/FSimFamily-v0")
    env.reset(seed=0), twin.reset(seed=0)
    assert gdfe_rl.evaluate(lambda context: TEXTBOOK, env) == gdfe_rl.evaluate(TEXTBOOK, env)
    assert env.step(TEXTBOOK)[1] == twin.step(TEXTBOOK)[1]
    assert env.reset()[0].tolist() == twin.reset()[0].tolist()


@pytest.mark.parametrize(
    ("action", "cause"),
    [([0] * 4, r"\(5,\).*\(4,\)"), ([[0] * 5], r"\(1, 5\)"), ([0, 0, np.nan, 0, 0], "nan"), ("left", "'left'")],
)
def test_bad_actions(action, cause):
    env = gdfe_rl.make_env("FSim-v0")
    for use in (env.step, lambda action: gdfe_rl.evaluate(action, env)):
        with pytest.raises(InputError, match=cause):
            use(action)


def test_a_batch_past_the_limit():
    with pytest.raises(InputError, match=r"num_envs.*limit"):
        gym.make_vec("gdfe_rl/FSim-v0", num_envs=10**9)
