"""Evaluation and copies behind wrappers. The truth is the exact reward that the bandit itself pays."""

import random
from math import pi

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, flatten
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorWrapper
from helpers import TEXTBOOK, ansatz, true_fidelity
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecEnvWrapper,
    VecExtractDictObs,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import gdfe_rl
from gdfe_rl import InputError, evaluate, make_env, make_sb3_env, make_vector_env
from gdfe_rl.envs.unwrap import wrapper_chain

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # in DtypeObservation

TASK = "FSimCrosstalk-v0"  # 16 contexts, so that a short run meets them all
vector = wrappers.vector


class Shift(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + 0.25


class Halve(gym.ActionWrapper):
    def action(self, action):
        return action / 2


class Steer(gym.Wrapper):
    """Changes the action by the context, in `step`."""

    def reset(self, **arguments):
        self.observation, info = self.env.reset(**arguments)
        return self.observation, info

    def step(self, action):
        return self.env.step(action + 0.1 * flatten(self.observation_space, self.observation).sum())


class Reverse(VectorWrapper):
    def step(self, actions):
        return self.env.step(actions[:, ::-1])


class Negate(VecEnvWrapper):
    def reset(self):
        return -self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(-actions)

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return -observations, *rest


def bounded(env):
    return wrappers.TransformObservation(env, np.tanh, Box(-1, 1, env.observation_space.shape))


def as_dict(env):
    space = Dict(a=env.observation_space, b=env.observation_space)
    return wrappers.TransformObservation(env, lambda seen: {"a": seen, "b": 1 - seen}, space)


def rescaled(env):
    return wrappers.RescaleAction(wrappers.TransformAction(env, np.sin, Box(-1, 1, (5,))), np.float32(0), np.float32(2))


STACKABLE = {
    "own observation": Shift,
    "own action": Halve,
    "own step": Steer,
    "normalise": wrappers.NormalizeObservation,
    "rescale observation": lambda env: wrappers.RescaleObservation(bounded(env), np.float32(-3), np.float32(2)),
    "flatten": wrappers.FlattenObservation,
    "reshape": lambda env: wrappers.ReshapeObservation(env, (1, *env.observation_space.shape)),
    "dtype": lambda env: wrappers.DtypeObservation(env, np.float64),
    "frames": lambda env: wrappers.FrameStackObservation(env, 2, padding_type="zero"),
    "delay": lambda env: wrappers.DelayObservation(env, 1),
    "time": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 3)),
    "skip": wrappers.MaxAndSkipObservation,
    "filter": lambda env: wrappers.FlattenObservation(wrappers.FilterObservation(as_dict(env), ["b"])),
    "rescale action": rescaled,
    "clip": wrappers.ClipAction,
    "sticky": lambda env: wrappers.StickyAction(env, 0.5),  # it forgets its action with each episode
    "repeat": lambda env: wrappers.RepeatAction(env, 3),
    "reward": lambda env: wrappers.ClipReward(env, 0, 0.5),
    "monitor": Monitor,
}
OUTERMOST = {
    "dict": as_dict,
    "discrete observation": lambda env: wrappers.DiscretizeObservation(env, 2, multidiscrete=True),
    "autoreset": wrappers.Autoreset,
}
VECTOR = {
    "own": Reverse,
    "normalise": vector.NormalizeObservation,
    "transform observation": lambda env: vector.TransformObservation(env, np.cos),
    "reshape": lambda env: vector.ReshapeObservation(env, (*env.single_observation_space.shape, 1)),
    "flatten": vector.FlattenObservation,
    "dtype": lambda env: vector.DtypeObservation(env, np.float64),
    "transform action": lambda env: vector.TransformAction(env, np.square),
    "clip": vector.ClipAction,
    "reward": vector.NormalizeReward,
}
SB3 = {
    "own": Negate,
    "normalise": lambda env: VecNormalize(env, clip_obs=0.9),
    "frames": lambda env: VecFrameStack(env, 3),
    "monitor": VecMonitor,
    "nan": VecCheckNan,
}


def policy(observation):
    """Depends on every entry of any observation, and on their order."""
    parts = observation.values() if isinstance(observation, dict) else [observation]
    entries = np.concatenate([np.ravel(part) for part in parts]).astype(float)
    return 0.4 * np.sin(np.cos(np.outer(np.arange(1, 6), np.arange(len(entries)) + 0.5)) @ entries + 1)


def stack(env, table, names):
    for name in names:
        env = table[name](env)
    return env


def play(env, episodes):
    """Run `policy` as a user would."""
    if isinstance(env, gym.Env):
        for _ in range(episodes):
            env.step(policy(env.reset()[0]))
    elif isinstance(env, gym.vector.VectorEnv):
        for _ in range(episodes // env.num_envs):
            env.step(np.array([policy(row) for row in env.reset()[0]]))
    else:
        observations = env.reset()
        for _ in range(episodes // env.num_envs):
            observations = env.step(np.array([policy(row) for row in observations]))[0]


class Paid(gym.Wrapper):
    """Notes the exact infidelity that was last paid in each context."""

    def reset(self, **arguments):
        self.context, info = self.env.reset(**arguments)
        return self.context.copy(), info

    def step(self, action):
        result = self.env.step(action)
        self.paid[tuple(self.context)] = 1 - result[1]
        return result


class PaidVector(VectorWrapper):
    def reset(self, **arguments):
        self.contexts, info = self.env.reset(**arguments)
        return self.contexts.copy(), info

    def step(self, actions):
        contexts, rewards, *rest = self.env.step(actions)
        self.paid.update(zip(map(tuple, self.contexts), 1 - rewards, strict=True))
        self.contexts = contexts.copy()
        return contexts, rewards, *rest


def exact(num_envs=None, **arguments):
    if num_envs:
        core = PaidVector(make_vector_env(TASK, num_envs, estimator="exact", **arguments))
    else:
        core = Paid(make_env(TASK, estimator="exact"))
    core.paid = {}
    core.reset(seed=0)
    return core


def assert_evaluation_is_true(env, core):
    """Warm any running statistics, evaluate, and then see what is really paid with those frozen."""
    play(env, 16)
    result = evaluate(policy, env)
    for wrapper in wrapper_chain(env):
        if isinstance(wrapper, VecNormalize):
            wrapper.training = False
        elif "update_running_mean" in dir(wrapper):
            wrapper.update_running_mean = False
    core.paid.clear()
    while len(core.paid) < 16:
        play(env, 16)
    assert result.infidelity == pytest.approx(np.mean(list(core.paid.values())), abs=1e-12)
    assert result.worst_infidelity == pytest.approx(max(core.paid.values()), abs=1e-12)


def stacks(table):
    return st.lists(st.sampled_from(sorted(table)), min_size=1, max_size=4)


@pytest.mark.parametrize("name", STACKABLE | OUTERMOST)
def test_each_wrapper_is_applied(name):
    core = exact()
    assert_evaluation_is_true((STACKABLE | OUTERMOST)[name](core), core)


@settings(max_examples=12)
@given(stacks(STACKABLE))
def test_stacks_of_wrappers_are_applied(names):
    core = exact()
    assert_evaluation_is_true(stack(core, STACKABLE, names), core)


@settings(max_examples=12)
@given(stacks(VECTOR), st.booleans())
def test_stacks_of_vector_wrappers_are_applied(names, for_sb3):
    core = exact(16, autoreset_mode=AutoresetMode.NEXT_STEP)
    env = stack(core, VECTOR, names)
    assert_evaluation_is_true(make_sb3_env(env) if for_sb3 else env, core)


@settings(max_examples=12)
@given(stacks(SB3))
def test_stacks_of_sb3s_wrappers_are_applied(names):
    core = exact(8)
    assert_evaluation_is_true(stack(make_sb3_env(core), SB3, names), core)


def test_a_perfect_policy_scores_zero_behind_rescaled_actions_in_every_form():
    def single():
        return Monitor(wrappers.RescaleAction(gym.make("gdfe_rl/FSim-v0"), np.float32(0), np.float32(1)), "log")

    native = [make_vector_env("FSim-v0", 50, autoreset_mode=mode) for mode in AutoresetMode]
    forms = [single(), DummyVecEnv([single] * 50), SyncVectorEnv([single] * 50)]
    for env in forms + [vector.RescaleAction(env, np.float32(0), np.float32(1)) for env in native]:
        result = evaluate((TEXTBOOK + 1) / 2, env)
        assert result.infidelity < 1e-12
        assert list(result.parameters[0].values()) == pytest.approx(pi * TEXTBOOK)


def test_discrete_actions_and_a_subclass_against_qiskit():
    expected = 1 - true_fidelity(ansatz(pi * np.array([1, 1, -1, 3, -3]) / 8), gdfe_rl.fsim(pi / 8, pi / 8))
    env = wrappers.DiscretizeAction(make_env("FSim-v0"), 8, multidiscrete=True)
    assert evaluate([4, 4, 3, 5, 2], env).infidelity == pytest.approx(expected)

    class Eighths(gdfe_rl.CircuitEnv):
        def step(self, action):
            return super().step(action / 8)

    env = Eighths(ansatz(), gdfe_rl.fsim(pi / 8, pi / 8))
    assert evaluate([1, 1, -1, 3, -3], env).infidelity == pytest.approx(expected)


def test_a_model_sees_dictionaries_as_in_training():
    env = VecNormalize(DummyVecEnv([lambda: as_dict(make_env(TASK))] * 4), norm_reward=False)
    model = PPO("MultiInputPolicy", env, n_steps=8, batch_size=32, n_epochs=1, seed=0).learn(32)

    def by_hand(context):
        return model.predict(env.normalize_obs({"a": context, "b": 1 - context}), deterministic=True)[0]

    assert evaluate(model, env).infidelity == pytest.approx(evaluate(by_hand, make_env(TASK)).infidelity, rel=1e-6)
    assert evaluate(policy, VecExtractDictObs(env.venv, "a")) == evaluate(policy, make_env(TASK))


def test_tensors_reach_the_policy_and_the_wrapper():
    env = wrappers.TransformAction(
        wrappers.TransformObservation(make_env(TASK), torch.tensor, None), torch.Tensor.numpy, None
    )
    assert evaluate(lambda seen: torch.tensor(policy(seen.numpy())), env) == evaluate(policy, make_env(TASK))


class Momentum(gym.ActionWrapper):
    last = 0

    def action(self, action):
        self.last = (self.last + action) / 2
        return self.last


class LastReward(gym.Wrapper):
    reward = 0

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation + self.reward, info

    def step(self, action):
        result = self.env.step(action)
        self.reward = result[1]
        return result


class Picky(gym.Wrapper):
    def reset(self, **arguments):
        while (result := self.env.reset(**arguments))[0].any():
            pass
        return result


def with_a_file(env):
    env = Halve(env)
    with open("log", "w") as env.file:  # noqa: PTH123
        return env


def with_own_statistics():
    env = SyncVectorEnv([lambda: wrappers.NormalizeObservation(make_env(TASK))] * 50, autoreset_mode="SameStep")
    env.reset(seed=0)
    return env


REFUSED = {
    "earlier episodes": lambda: Momentum(make_env(TASK)),
    "behind LastReward": lambda: LastReward(make_env(TASK)),
    "is random": lambda: wrappers.TransformAction(make_env(TASK), lambda a: a * (random.random() > 0.02), None),
    "rows of a batch": lambda: vector.TransformAction(make_vector_env(TASK, 16), lambda a: a - a.mean(axis=0)),
    "evaluation contexts": lambda: Picky(make_env(TASK)),
    "copying failed": lambda: with_a_file(make_env(TASK)),
    "own running statistics": with_own_statistics,
    r"envs\[0\]": lambda: DummyVecEnv([lambda n=n: make_env(TASK, instance=n) for n in range(2)]),
    "differ in their task": lambda: DummyVecEnv([lambda n=n: make_env(TASK, depth=n) for n in (1, 2)]),
    "expected a gdfe_rl environment": lambda: gym.make("Pendulum-v1"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_has_no_one_true_figure_is_refused(cause):
    random.seed(0)
    with pytest.raises(InputError, match=cause):
        evaluate(policy, REFUSED[cause]())


def test_a_refusal_moves_no_generator():
    own = np.random.default_rng(0)
    env = wrappers.TransformAction(make_env(TASK), lambda a: a + own.random() + torch.rand(1).item(), None)
    before = own.bit_generator.state, torch.get_rng_state().tolist()
    with pytest.raises(InputError, match="random"):
        evaluate(policy, env)
    assert (own.bit_generator.state, torch.get_rng_state().tolist()) == before


@pytest.mark.parametrize(
    ("algorithm", "options"), [(PPO, {"n_steps": 2, "n_epochs": 1}), (SAC, {"learning_starts": 8, "buffer_size": 99})]
)
def test_evaluating_in_the_middle_of_training_changes_nothing(algorithm, options):
    class Evaluate(BaseCallback):
        def _on_step(self):
            return evaluate(self.model, self.training_env).infidelity > 0

    def train(callback):
        env = VecMonitor(make_sb3_env("FSimFamily-v0", 100))
        env = VecNormalize(VecFrameStack(env, 2), norm_reward=False)
        model = algorithm("MlpPolicy", env, batch_size=100, policy_kwargs={"net_arch": [4]}, seed=0, **options)
        model.learn(400, callback)
        return model.policy.parameters_to_vector().tolist(), env.obs_rms.mean.tolist(), env.episode_count

    assert train(Evaluate()) == train(None)


def test_a_model_on_another_environment_than_its_own(caplog):
    env = VecNormalize(make_sb3_env(TASK, 4), norm_reward=False)
    model = PPO("MlpPolicy", env, n_steps=2, batch_size=8, n_epochs=1).learn(8)
    model.policy.train()
    evaluate(model, env)
    assert model.policy.training
    assert not caplog.messages
    model.save("model")
    for each in (model, PPO.load("model")):
        evaluate(each, make_env(TASK))
        assert "behind VecNormalize" in caplog.messages.pop()
        caplog.clear()
    evaluate(PPO("MlpPolicy", rescaled(make_env(TASK))), make_env(TASK))
    assert "action_space" in caplog.text
    with pytest.raises(InputError, match=r"another task.*\(4,\).*\(2,\)"):
        evaluate(model, make_env("FSim-v0"))


@pytest.mark.parametrize("copy", [make_env, lambda env: make_vector_env(env, 2), lambda env: make_sb3_env(env, 2)])
def test_copies_drop_only_harmless_wrappers(copy):
    bare = make_env("FSimGeneric-v0")
    for env in Monitor(wrappers.TimeLimit(bare, 5)), VecMonitor(DummyVecEnv([lambda: bare])):
        assert evaluate(TEXTBOOK, copy(env)) == evaluate(TEXTBOOK, bare)
    changed = {
        "Halve": Monitor(Halve(bare)),
        "ClipReward": wrappers.ClipReward(bare, 0, 1),
        "Shift": DummyVecEnv([lambda: Shift(bare)]),
        "Reverse": Reverse(make_vector_env(bare, 2)),
        "VecNormalize": VecNormalize(make_sb3_env(bare)),
    }
    for name, env in changed.items():
        with pytest.raises(InputError, match=f"lose {name}.*unwrapped"):
            copy(env)
