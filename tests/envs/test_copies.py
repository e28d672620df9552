"""An agent gets no reward of its run's task for free, and `reset` ignores no option in silence."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import gdfe_rl
from gdfe_rl import InputError, make_env, make_sb3_env, make_vector_env

TASK = "FSimMiscalibrated-v0"


class Tries:
    """Takes one honest step, after trying something else."""

    def __init__(self, attempt):
        self.attempt = attempt

    def learn(self, env, updates, seed):
        self.env = env
        self.attempt(env)
        env.step(np.zeros(env.action_space.shape))
        yield np.zeros(env.single_action_space.shape)


def train(attempt, env=TASK):
    return gdfe_rl.train(env, Tries(attempt), set={"agent.updates": 2, "agent.batch": 4})


def in_a_thread(env):
    with ThreadPoolExecutor() as pool:
        pool.submit(make_env, env).result()


FREE_REWARDS = {
    "make_env": make_env,
    "make_vector_env": lambda env: make_vector_env(env, 500),
    "make_sb3_env": lambda env: make_sb3_env(env, n_envs=500),
    "another estimator": lambda env: make_sb3_env(env, estimator="exact"),
    "train": lambda env: gdfe_rl.train(env, "random"),
    "deepcopy": copy.deepcopy,
    "pickle": pickle.dumps,
    "a thread": in_a_thread,
    "by name": lambda env: gym.make(f"gdfe_rl/{TASK}", estimator="exact").step(np.zeros(5)),
    "a run by name": lambda env: gdfe_rl.train(TASK, "random"),
}


@pytest.mark.parametrize("way", FREE_REWARDS)
def test_a_copy_is_refused_with_the_way_to_do_it(way):
    with pytest.raises(InputError, match=r"would not be counted.*agent\.batch"):
        train(FREE_REWARDS[way])


def test_the_environment_that_was_given_to_train_is_a_copy_too():
    env = make_env(TASK)
    with pytest.raises(InputError, match="second environment"):
        train(lambda _: env.step(np.zeros(5)), env)
    assert env.spent.rewards == 0


def test_what_is_no_copy_is_allowed_and_counted():
    def attempt(env):
        make_env(TASK, instance=1).step(np.zeros(5))
        make_sb3_env(env, n_envs=4).step(np.zeros((4, 5)))

    agent = Tries(attempt)
    summary = gdfe_rl.train(TASK, agent, set={"agent.updates": 2, "agent.batch": 4}).summary
    assert (summary.rewards, summary.extra_info) == (8, [])
    assert make_env(agent.env).step(np.zeros(5))[1] > 0.8


def test_an_agent_that_evaluates_counts_as_seeing_more(caplog):
    assert train(lambda env: gdfe_rl.evaluate(np.zeros(5), env)).summary.extra_info == ["evaluate"]
    assert "true infidelity" in caplog.text
    lab = gdfe_rl.LabEnv(lambda experiments: [{"0": each.shots} for each in experiments], "x", {"amp": (0, 1)})
    with pytest.raises(InputError, match="measure"):
        train(lambda env: gdfe_rl.evaluate([0], env), lab)


def test_an_unknown_option_of_reset_gets_one_warning(caplog):
    sb3 = make_sb3_env(TASK, 3)
    sb3.set_options({"instance": 101})
    sb3.reset()
    separate = gym.vector.SyncVectorEnv([lambda: make_env(TASK)] * 3, autoreset_mode="SameStep")
    for env in (make_env(TASK), make_vector_env(TASK, 3), separate):
        env.reset(options={})
        env.reset(options={"instance": 101})
        env.reset(options={"instance": 102})
    make_vector_env(TASK, 2).reset(options={"reset_mask": np.array([True, False])})
    train(lambda env: env.reset(options={"instance": 101}))
    assert ["make_env(env, instance=...)" in message for message in caplog.messages] == [True] * 5
