"""The contracts of Gymnasium's vectors, SB3 and TorchRL, and the warnings of set-ups that ruin training."""

import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium import wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import TEXTBOOK
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from gdfe_rl import InputError, evaluate, make_env, make_sb3_env, make_vector_env

FAMILY, DRIFT = "gdfe_rl/FSimFamily-v0", "gdfe_rl/FSimDrift-v0"
ZEROS = np.zeros((3, 5))
MASK = np.array([True, False, True])


def test_a_mask_resets_only_its_episodes():
    env, exact = make_vector_env(FAMILY, 3, estimator="exact"), make_env(FAMILY, estimator="exact")
    before, _ = env.reset(seed=0)
    after, _ = env.reset(options={"reset_mask": MASK})
    assert (before != after).all(axis=1).tolist() == MASK.tolist()
    for context, reward in zip(after, env.step(ZEROS)[1], strict=True):
        exact._bandit.contexts = context[None]
        assert reward == pytest.approx(exact.step(ZEROS[0])[1], abs=1e-12)


def test_seed_lists_may_hold_none():
    def after(seed):
        env = make_vector_env(FAMILY, 3)
        env.reset(seed=7)
        return env.reset(seed=seed)[0].tolist()

    assert after([None] * 3) == after(None) != after([1, None, 2])
    assert after([1, None, 2]) == after([1, None, 2]) != after([1, None, 3])


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_autoreset_mode_behaves_as_gymnasiums_own(mode):
    ours = gym.make_vec("gdfe_rl/FSim-v0", 3, estimator="exact", autoreset_mode=mode)
    theirs = SyncVectorEnv([lambda: make_env("FSim-v0", estimator="exact")] * 3, autoreset_mode=mode)
    assert ours.autoreset_mode is ours.metadata["autoreset_mode"] is mode
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 5))
    ours.reset(seed=0), theirs.reset(seed=0)
    for mask in [None] * 2 + [MASK] + [None] * 3 if mode is not AutoresetMode.DISABLED else [MASK | True] * 2:
        if mask is not None:
            ours.reset(options={"reset_mask": mask}), theirs.reset(options={"reset_mask": mask})
        (*got, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        for part, their_part in zip(got, expected, strict=True):
            assert part == pytest.approx(their_part)
        for key in their_info.keys() - {"final_obs", "final_info"}:
            assert info[key].tolist() == their_info[key].tolist()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda env: env.reset(seed=[1, 2]), "each of the 3"),
        (lambda env: env.reset(seed=[1, "a", None]), "whole number"),
        (lambda env: env.reset(options={"reset_mask": np.array([0, 1, 2])}), "3 booleans"),
        (lambda env: (env.step(ZEROS), env.step(ZEROS)), r"call reset\(\)"),
        (lambda env: make_vector_env(env, 3, autoreset_mode="next"), "autoreset_mode.*NextStep"),
        (lambda env: make_sb3_env(wrappers.vector.DictInfoToList(env)), "without DictInfoToList"),
    ],
)
def test_mistakes_with_the_vector_form(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(make_vector_env(FAMILY, 3, autoreset_mode="Disabled"))


def test_sb3_gets_no_dummy_step_from_a_wrapped_vector(caplog):
    inner = make_vector_env("FSim-v0", 3, autoreset_mode="NextStep")
    env = make_sb3_env(wrappers.vector.ReshapeObservation(inner, (1, 2)), seed=0)
    env.reset()
    for _ in range(2):
        observations, rewards, _, infos = env.step(np.tile(TEXTBOOK, (3, 1)))
        assert observations[0].shape == infos[0]["terminal_observation"].shape == (1, 2)
        assert rewards.min() > 0.8
        assert infos[0]["shots"] > 800
    assert not caplog.messages


def normalised(env):
    return VecNormalize(env, norm_reward=False)


@pytest.mark.parametrize(
    "make_pair",
    [
        lambda: (make_sb3_env(FAMILY, 4), make_sb3_env(FAMILY, 2)),
        lambda: (VecMonitor(make_sb3_env(FAMILY, 4)), VecMonitor(make_sb3_env(FAMILY, 2))),
        lambda: (normalised(make_sb3_env(FAMILY, 4)), normalised(make_vec_env(FAMILY))),
    ],
)
def test_sb3_logs_episodes_and_evaluates_without_a_warning(make_pair):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env, for_evaluation = make_pair()
        model = PPO("MlpPolicy", env, n_steps=2, batch_size=8, n_epochs=1, seed=0)
        model.set_logger(configure("log", ["csv"]))
        model.learn(8, EvalCallback(for_evaluation, eval_freq=2, verbose=0))
    model.logger.close()
    log = pd.read_csv("log/progress.csv").max()
    assert log["rollout/ep_rew_mean"] == pytest.approx(model.rollout_buffer.rewards.mean())
    assert log["rollout/ep_len_mean"] == log["eval/mean_ep_length"] == 1
    assert 0 < log["eval/mean_reward"] < 1.2


@pytest.mark.parametrize("mode", [None, "SameStep", "Disabled"])
def test_torchrl_rolls_out_with_no_dummy_step(mode):
    from torchrl.envs import GymEnv, GymWrapper

    arguments = {"id": "gdfe_rl/FSim-v0", "estimator": "exact"}
    if mode is None:
        env = GymEnv(arguments.pop("id"), **arguments)
    else:
        env = GymWrapper(gym.make_vec(**arguments, num_envs=3, autoreset_mode=mode))
    env.set_seed(0)
    action = torch.tensor(TEXTBOOK, dtype=torch.float32).expand(*env.batch_size, 5)
    rollout = env.rollout(4, lambda *observed: action, break_when_any_done=False)
    assert rollout["next", "reward"].flatten().tolist() == pytest.approx([1] * 4 * env.batch_size.numel())
    assert rollout["next", "terminated"].all()


def test_an_unknown_keyword_is_both_kinds_of_error():
    for kind in InputError, TypeError:
        with pytest.raises(kind, match=r"unexpected keyword argument 'shot'.*did you mean 'shots'"):
            gym.make(FAMILY, shot=3)


SAME_STEP = {"autoreset_mode": AutoresetMode.SAME_STEP}
SET_UPS = [
    ("normalisation", lambda: VecNormalize(make_sb3_env(FAMILY, 3))),
    ("normalisation", lambda: VecNormalize(make_vec_env(FAMILY, 3))),
    ("normalisation", lambda: wrappers.vector.NormalizeReward(gym.make_vec(FAMILY, 3))),
    ("normalisation", lambda: gym.make_vec(FAMILY, 3, "sync", SAME_STEP, [wrappers.NormalizeReward])),
    ("every second", lambda: wrappers.vector.RecordEpisodeStatistics(gym.make_vec(FAMILY, 3, "sync"))),
    ("every second", lambda: gym.make_vec(FAMILY, 3, autoreset_mode="NextStep")),
    ("own clock", lambda: make_vec_env(DRIFT, 3)),
    ("own clock", lambda: gym.make_vec(DRIFT, 3, "sync", SAME_STEP)),
    (None, lambda: normalised(make_sb3_env(DRIFT, 3))),
    (None, lambda: gym.make_vec(FAMILY, 3, "sync", SAME_STEP)),
]


@pytest.mark.parametrize(("cause", "make"), SET_UPS)
def test_what_ruins_training_is_warned_of_once(cause, make, caplog):
    env = make()
    env.reset()
    for _ in range(4):
        env.step(ZEROS)
    evaluate(ZEROS[0], env)
    assert [cause in message for message in caplog.messages] == [True] * bool(cause)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_environments_in_other_processes(caplog):
    env = gym.make_vec(DRIFT, 2, "async")
    try:
        assert "every second" in caplog.text
        assert "own clock" in caplog.text
        for use in (lambda env: evaluate(TEXTBOOK, env), make_env):
            with pytest.raises(InputError, match=r"AsyncVectorEnv.*make_env\(task\)"):
                use(env)
    finally:
        env.close()
