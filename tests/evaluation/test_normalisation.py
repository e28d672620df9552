"""The warnings about VecNormalize are given when they are true, and only then."""

import pytest
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from gdfe_rl import evaluate, make_sb3_env

OFF_POLICY = {"learning_starts": 100, "buffer_size": 100}
OPTIONS = {PPO: {"n_steps": 8, "batch_size": 8, "n_epochs": 1}, SAC: OFF_POLICY, TD3: OFF_POLICY}


def normalised(env, **options):
    return VecNormalize(env, norm_reward=False, **options)


def trained(algorithm, env):
    """The model, and a copy that was saved and loaded."""
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [2]}, seed=0, **OPTIONS[algorithm]).learn(24)
    model.save("model")
    return model, algorithm.load("model")


@pytest.fixture
def warning(caplog):
    def of(model, env):
        caplog.clear()
        evaluate(model, env)
        return caplog.text

    return of


@pytest.mark.parametrize("algorithm", OPTIONS)
@pytest.mark.parametrize("ignores_observations", [False, True])
def test_a_model_that_saw_raw_observations(algorithm, ignores_observations, warning):
    bare = make_sb3_env("FSimFamily-v0", 1)
    for model in trained(algorithm, normalised(bare, norm_obs=False) if ignores_observations else bare):
        assert not warning(model, bare)
    assert "VecNormalize" in warning(model, normalised(make_sb3_env("FSimFamily-v0", 100)))


@pytest.mark.parametrize(("algorithm", "task"), [(PPO, "FSimCrosstalk-v0"), (SAC, "FSimFamily-v0")])
def test_a_model_that_saw_normalised_observations(algorithm, task, warning):
    env, fresh, other = (normalised(make_sb3_env(task, size)) for size in (3, 100, 100))
    models = trained(algorithm, env)
    env.save("statistics")
    restored = VecNormalize.load("statistics", make_sb3_env(task, 100))
    other.obs_rms.update(other.reset() + 0.5), other.reset()
    for model in models:
        assert not warning(model, restored)
        assert "does not normalise" in warning(model, make_sb3_env(task, 1))
        assert "does not have the statistics" in warning(model, fresh)
        assert "does not have the statistics" in warning(model, other)
    assert "does not have the statistics" in warning(algorithm.load("model", env=fresh), fresh)
    assert not warning(algorithm.load("model", env=restored), restored)
