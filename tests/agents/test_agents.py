import logging
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT
from scipy.optimize import minimize

import gdfe_rl
from gdfe_rl import InputError, RunError
from gdfe_rl.agents.gauss_newton.probes import Prober
from gdfe_rl.agents.polynomial import Features
from gdfe_rl.agents.presets import read_preset
from gdfe_rl.tasks.task_files import read_task

AGENTS = sorted(path.stem for path in (ROOT / "agents").glob("*.toml"))


def learn(agent, task="FSim-v0", seed=0, changes=None, **arguments):
    config = read_preset(agent).configure(task, changes or {})
    env = gdfe_rl.make_vector_env(task, config.batch, **arguments)
    env.reset(seed=seed)
    *_, policy = config.build().learn(env, config.updates, seed)
    return policy, gdfe_rl.evaluate(policy, env).infidelity


def median(agent, task="FSim-v0", seeds=5, **arguments):
    return np.median([learn(agent, task, seed, **arguments)[1] for seed in range(seeds)])


def test_ppo_paper_is_sb3s_ppo_with_the_papers_table():
    from stable_baselines3 import PPO

    model, _ = learn("ppo-paper", changes={"updates": 1})
    assert type(model) is PPO
    assert (model.learning_rate, model.n_epochs, model.batch_size, model.clip_range(1)) == (5e-4, 8, 16, 0.2)
    assert (model.ent_coef, model.vf_coef, model.max_grad_norm) == (0.01, 0.5, 0.5)
    assert (model.gamma, model.gae_lambda, model.num_timesteps) == (0.99, 0.95, 50)
    assert (model.policy.net_arch, model.policy.activation_fn) == ([64, 64], torch.nn.Tanh)
    with torch.no_grad():
        model.policy.action_net.weight[:], model.policy.action_net.bias[:] = 0, 2
        model.policy.std_net.weight[:], model.policy.std_net.bias[:] = 0, -1
        gaussian = model.policy.get_distribution(torch.zeros(1, 2)).distribution
    assert np.allclose(gaussian.mean, np.tanh(2))
    assert np.allclose(gaussian.stddev, 1 / (1 + np.e))


@pytest.mark.parametrize("arguments", [{}, {"noise": "paper"}])
def test_ppo_paper_calibrates(arguments):
    assert median("ppo-paper", seeds=3, **arguments) <= 1e-2


@pytest.mark.parametrize(("agent", "most"), [("ppo-tuned", 1.5e-3), ("cma-es", 6e-3), ("random", 0.15)])
def test_baselines_calibrate(agent, most):
    assert median(agent, seeds=3) < most


@pytest.mark.parametrize("estimator", ["xeb", "orbit"])
def test_ppo_tuned_learns_from_sequences(estimator):
    assert learn("ppo-tuned", "FSimMiscalibrated-v0", estimator=estimator)[1] < 5e-3  # from 5e-2


def test_ppo_tuned_learns_from_amplified():
    changes = {"updates": 5, "batch": 24}
    assert learn("ppo-tuned", "FSimMiscalibrated-v0", changes=changes, estimator="amplified")[1] < 2e-2  # from 5e-2


def first_batch(agent, task, start, batch=200):
    """An agent's first policy, and the actions that it played for it."""
    played = []

    class Recorded(gym.vector.VectorWrapper):
        def step(self, actions):
            played.append(np.array(actions))
            return self.env.step(actions)

    changes = {"batch": batch} | ({"learning_rate": 1e-9} if agent.startswith(("ppo", "sac")) else {})
    config = read_preset(agent).configure(task, changes)
    env = gdfe_rl.make_vector_env(task, batch, estimator="error-vector")
    env.start = start(env.evaluation_contexts)
    env.reset(seed=0)
    return next(config.build().learn(Recorded(env), config.updates, 0)), played[0]


@pytest.mark.parametrize("agent", ["cma-es", "random", "response-surface", "gauss-newton", "ppo-paper", "ppo-tuned"])
def test_the_first_actions_lie_around_the_start(agent):
    start = np.array([[0.5, -0.4, 0.6, -0.5, 0]])
    _, actions = first_batch(agent, "FSim-v0", lambda contexts: start)
    assert np.median(actions, axis=0) == pytest.approx(start[0], abs=0.2)


@pytest.mark.parametrize("agent", ["ppo-paper", "ppo-tuned", "sac", "gauss-newton"])
def test_a_start_that_varies_with_the_context(agent):
    def start(contexts):
        return (contexts - 0.5) @ np.linspace(-0.3, 0.3, 20).reshape(4, 5) + 0.2

    contexts = gdfe_rl.make_vector_env("FSimCrosstalk-v0", 1).evaluation_contexts
    if agent == "gauss-newton":  # it takes a step before it yields, so its probes are looked at
        env = gdfe_rl.make_vector_env("FSimCrosstalk-v0", 2)
        env.start = start(contexts)
        prober = Prober(env, np.random.default_rng(0))
        features = Features.fit(prober.sample, 5)
        policy = features.policy(prober.start_weights(features))
    else:
        policy, _ = first_batch(agent, "FSimCrosstalk-v0", start, batch=50)
    assert policy.predict(contexts, deterministic=True)[0] == pytest.approx(start(contexts), abs=0.03)


def test_sac_learns():
    assert learn("sac", "FSimMiscalibrated-v0")[1] < 1e-2


@pytest.mark.parametrize(
    ("task", "estimator", "most"),
    [
        ("FSim-v0", "grouped", 2e-4),
        ("FSimGeneric-v0", "min-variance", 1e-4),
        ("FSimNearClifford-v0", "grouped", 1e-3),
        ("FSimNearClifford-v0", "min-variance", 4e-4),
    ],
)
def test_response_surface(task, estimator, most):
    assert median("response-surface", task, seeds=10, estimator=estimator) <= most


def test_response_surface_at_an_edge_that_is_no_circle():
    class Bowl(gym.vector.VectorWrapper):
        def step(self, actions):
            assert np.abs(actions).max() <= 1
            return None, -np.sum((actions - [0.95, 1.2, 0, -0.5, 0.1]) ** 2, axis=1), None, None, {}

    agent = read_preset("response-surface").configure(None, {}).build()
    *_, action = agent.learn(Bowl(gdfe_rl.make_vector_env("FSim-v0", 50)), 30, 0)
    assert action == pytest.approx([0.95, 1, 0, -0.5, 0.1], abs=1e-6)


@pytest.mark.parametrize("task", ["FSimFamily-v0", "FSimCrosstalk-v0"])
def test_ppo_tuned_uses_the_context(task):
    env = gdfe_rl.make_env(task)
    constant = minimize(lambda action: gdfe_rl.evaluate(action, env).infidelity, np.zeros(5)).fun
    assert learn("ppo-tuned", task)[1] < constant / 3


@pytest.mark.parametrize("agent", AGENTS)
def test_seed_zero_repeats_and_another_differs(agent):
    estimator = {"gauss-newton": "error-vector", "tune-up": "amplified"}.get(agent, "grouped")
    arguments = {"changes": {"updates": 3}, "estimator": estimator}
    first, again, other = (learn(agent, seed=seed, **arguments)[1] for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("agent", [agent for agent in AGENTS if agent != "tune-up"])  # its budget is in seconds
def test_default_budgets(agent):
    for path in (ROOT / "envs").glob("*.toml"):
        config, task = read_preset(agent).configure(path.stem, {}), read_task(path.stem).build({})
        hard = task.drifts or len(task.contexts) > 1 or path.stem.startswith("Pulse")
        budget = 100_000 if path.stem == "PulseCPhase-v0" else 30_000
        assert config.updates * config.batch == (budget if hard and agent != "ppo-paper" else 1_500)


@pytest.mark.parametrize("agent", ["cma-es", "response-surface"])
def test_a_single_parameter(agent):
    Path("g.qasm").write_text('OPENQASM 3; include "stdgates.inc"; input float a; qubit q; rx(a) q;')
    Path("t.toml").write_text('circuit = "g.qasm"\ntarget = "sx"')
    assert gdfe_rl.train("t.toml", agent).summary.infidelity < 1e-3


def test_a_blind_agent_says_so_once(caplog):
    with caplog.at_level(logging.WARNING):
        for task in ("FSim-v0", "FSimCrosstalk-v0"):
            gdfe_rl.train(task, "cma-es", set={"agent.updates": 3})
    assert ["ignores the context" in record.message for record in caplog.records] == [True]


def test_a_preset_file_overrides_its_base_on_every_task():
    Path("mine.toml").write_text('base = "PPO-tuned"\nupdates = "1e1"\n[tasks.fsimdrift-v0]\nupdates = 7')
    preset = read_preset("mine.toml")
    configs = [preset.configure(task, {}) for task in ("FSim-v0", "FSimFamily-v0", "FSimDrift-v0")]
    assert [(config.updates, config.batch) for config in configs] == [(10, 50), (10, 400), (7, 200)]


@pytest.mark.parametrize(
    ("agent", "changes", "cause"),
    [
        ("ppo-paper", {"batch": 1}, "NaN"),
        ("ppo-paper", {"minibatch": 1}, "minibatch"),
        ("ppo-paper", {"updates": 0}, "updates"),
        ("ppo-paper", {"epochs": 0}, "epochs"),
        ("ppo-paper", {"learning_rate": 0}, "learning_rate"),
        ("ppo-paper", {"learning_rate": 1e9}, "learning_rate"),
        ("ppo-paper", {"hidden_layers": [10**6]}, "limit"),
        ("ppo-paper", {"update": 3}, "did you mean 'updates'"),
        ("sac", {"updates": 2}, "never learn"),
        ("response-surface", {"batch": 51}, "even"),
        ("random", {"algorithm": "ppoo"}, "did you mean 'ppo'"),
        ("random", {"algorithm": "plugins:clipping"}, "lacks the method learn"),
    ],
)
def test_settings_that_cannot_learn_are_refused(agent, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_preset(agent).configure(None, changes)


def test_a_network_that_diverges_says_so():
    with pytest.raises(RunError, match="diverged"):
        learn("ppo-paper", changes={"value_coefficient": 1e300, "updates": 2})


@pytest.mark.parametrize("hook", ["accepts_estimator", "check_estimator"])
def test_a_plug_in_can_refuse_an_estimator_by_the_hooks_old_name_too(hook):
    def refuse(self, estimator):
        raise InputError(f"not {estimator.name}")

    with pytest.raises(InputError, match="not grouped"):
        gdfe_rl.train("FSim-v0", type("Picky", (), {"learn": print, hook: refuse})())


def test_a_short_budget_shortens_the_warm_up():
    """The budget pays for fewer rewards than the whole warm-up, and SAC's policy does not move during that."""
    changes = {"agent.warm_up": 500, "agent.gradient_steps": 2}
    run = gdfe_rl.train("FSimMiscalibrated-v0", "sac", seconds=400, set=changes)
    assert run.summary.finished
    assert run.summary.rewards < 500
    assert run.history["infidelity"][-1] != run.history["infidelity"][0]
