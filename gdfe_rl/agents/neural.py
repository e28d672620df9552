"""Stable-Baselines3's PPO and SAC as agents. torch loads when a model is built."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from gymnasium import Env, Space
from gymnasium.vector import VectorEnv
from pydantic import Field

from gdfe_rl import limits
from gdfe_rl.agents.run_inputs import affordable_updates, start_actions
from gdfe_rl.arrays import Array
from gdfe_rl.envs.vector import make_sb3_env
from gdfe_rl.errors import InputError, RunError
from gdfe_rl.global_rng import preserve_global_rng
from gdfe_rl.inputs.schema import Fraction, NonNegative, Positive, Probability, Schema, between

# SB3's choice of eps for Adam; the fused kernel does the same arithmetic in one call.
_ADAM = {"eps": 1e-5, "fused": True}
# A mean action is the tanh of an output, which would have to be infinite for a start at the edge of the box.
_LARGEST_START = 0.999
# The penalty on the weights that fit a start which varies with the context. Large weights would upset training.
_RIDGE = 1e-4


class NeuralAgent(Schema):
    """One SB3 update per step of the environment.

    Attributes:
        hidden_layers: The units in each hidden layer. An empty list gives a linear policy.
        learning_rate: Adam's step size.
        minibatch: The rewards in one gradient step.
        average: The last share of the run over which the weights are averaged. That calms the noise of the
            updates, where nothing drifts.
    """

    hidden_layers: Annotated[
        tuple[Annotated[int, between(1, limits.LAYER_UNITS)], ...], Field(max_length=limits.HIDDEN_LAYERS)
    ]
    learning_rate: Annotated[Positive, Field(le=1)]
    minibatch: Annotated[int, between(2, limits.BATCH)]
    average: Probability = 0.0

    @abstractmethod
    def _model(self, env: Any, seed: int | None) -> Any:
        """An untrained SB3 model on an SB3 environment."""

    @abstractmethod
    def _mean_layer(self, model: Any) -> Any:
        """The linear layer whose tanh is the mean action."""

    def build(self, env: VectorEnv, seed: int | None) -> Any:
        """An untrained SB3 model."""
        return self._model(make_sb3_env(env), seed)

    def restore(self, observation_space: Space, action_space: Space, batch: int, weights: dict[str, Array]) -> Any:
        """An SB3 model with these weights, and no environment. torch raises a `RuntimeError` if they do not fit."""
        import torch
        from stable_baselines3.common.vec_env import DummyVecEnv

        def blank() -> Env:
            env: Env = Env()
            env.observation_space, env.action_space = observation_space, action_space
            return env

        with preserve_global_rng():
            model = self._model(DummyVecEnv([blank] * batch), seed=None)
        model.policy.load_state_dict({name: torch.tensor(weight) for name, weight in weights.items()})
        model.env = None
        return model

    def check(self, batch: int, updates: int) -> None:
        """Refuse a run on which these hyperparameters would learn nothing."""

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Any]:
        import torch
        from stable_baselines3.common.logger import Logger

        with _one_thread():
            averaged = self.build(env, None) if self.average else None
            model = self.build(env, seed)
            if (actions := start_actions(env)).any():
                _fit_start(model, self._mean_layer(model), env.unwrapped.evaluation_contexts, actions)  # type: ignore[attr-defined]
        model.set_logger(Logger(None, []))  # SB3's default leaves a folder behind for every call of learn()
        first_averaged = math.floor(affordable_updates(env, updates) * (1 - self.average))
        for update in range(updates):
            with _one_thread(), _divergence_reported(model):
                model.learn(env.num_envs, reset_num_timesteps=False, log_interval=None)
            if averaged is None or update < first_averaged:
                yield model
                continue
            count = update - first_averaged + 1
            with torch.no_grad():
                for mean, weight in zip(averaged.policy.parameters(), model.policy.parameters(), strict=True):
                    mean.copy_(weight if count == 1 else mean.lerp(weight, 1 / count))
            yield averaged


def _fit_start(model: Any, layer: Any, contexts: Array, actions: Array) -> None:
    """Set the layer of an untrained model's mean action so that it plays these actions in these contexts."""
    import torch

    seen: list[Array] = []
    with layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].numpy().astype(float))):
        model.predict(contexts, deterministic=True)
    (features,), outputs = seen, np.arctanh(actions.clip(-_LARGEST_START, _LARGEST_START))
    centred = features - features.mean(axis=0)
    gram = centred.T @ centred + _RIDGE * len(features) * np.eye(features.shape[1])
    weights = np.linalg.solve(gram, centred.T @ outputs)
    with torch.no_grad():
        layer.weight.copy_(torch.from_numpy(weights.T))
        layer.bias.copy_(torch.from_numpy(np.mean(outputs - features @ weights, axis=0)))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small only lose time to threads, and the number of threads would change their rounding."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def _divergence_reported(model: Any) -> Iterator[None]:
    diverged = RunError("training diverged: the network's outputs became NaN or infinite. Try a lower learning_rate")
    try:
        yield
    except ValueError as error:
        # torch checks the mean and the deviation of its Gaussian, and raises this if either is NaN.
        if "to satisfy the constraint" in str(error):
            raise diverged from None
        raise
    if not all(weight.isfinite().all() for weight in model.policy.parameters()):
        raise diverged


class PPOAgent(NeuralAgent):
    """PPO with the paper's policy. The hyperparameters are SB3's, by the paper's names.

    Attributes:
        epochs: The passes over each batch.
        clip_ratio: How far an update may change the probability of an action, as a fraction.
        entropy_coefficient: The weight of the bonus that keeps the policy wide.
        value_coefficient: The weight of the critic's loss.
        gradient_clip: The greatest norm of a gradient.
        gamma: The discount. An episode has one step, so it changes nothing.
        gae_lambda: The λ of the advantage estimate. It changes nothing either.
        initial_std: The policy's first standard deviation, in units of the action.
    """

    epochs: Annotated[int, between(1, 1_000)]
    clip_ratio: Fraction
    entropy_coefficient: NonNegative
    value_coefficient: NonNegative
    gradient_clip: Positive
    gamma: Probability
    gae_lambda: Probability
    initial_std: Fraction

    def check(self, batch: int, updates: int) -> None:
        if batch < 2:
            raise InputError("batch: PPO normalises advantages over a batch, which gives NaN for 1; use 2 or more")

    def _mean_layer(self, model: Any) -> Any:
        return model.policy.action_net

    def _model(self, env: Any, seed: int | None) -> Any:
        from stable_baselines3 import PPO

        from gdfe_rl.agents.policy import TanhSigmoidPolicy

        with warnings.catch_warnings():
            # The paper's minibatch of 16 does not divide its batch of 50.
            warnings.filterwarnings("ignore", message="You have specified a mini-batch size")
            return PPO(
                TanhSigmoidPolicy,
                env,
                learning_rate=self.learning_rate,
                n_steps=1,
                batch_size=self.minibatch,
                n_epochs=self.epochs,
                gamma=self.gamma,
                gae_lambda=self.gae_lambda,
                clip_range=self.clip_ratio,
                ent_coef=self.entropy_coefficient,
                vf_coef=self.value_coefficient,
                max_grad_norm=self.gradient_clip,
                policy_kwargs={
                    "net_arch": list(self.hidden_layers),
                    "initial_std": self.initial_std,
                    "optimizer_kwargs": _ADAM,
                },
                seed=seed,
                device="cpu",
            )


class SACAgent(NeuralAgent):
    """SAC with SB3's own policy.

    Attributes:
        gradient_steps: The gradient steps after each batch.
        warm_up: Rewards spent on random actions before learning starts.
        memory: The most recent rewards that are learnt from.
        entropy_coefficient: Fixed: SB3's automatic one starts far above rewards that span less than 1.
    """

    gradient_steps: Annotated[int, between(1, 10_000)]
    warm_up: Annotated[int, between(0, 10**9)]
    memory: Annotated[int, between(2, 10**7)]
    entropy_coefficient: Positive

    def check(self, batch: int, updates: int) -> None:
        if self.warm_up >= batch * updates:
            raise InputError(
                f"warm_up={self.warm_up} takes all {batch * updates} rewards of the run, so SAC would never learn; "
                "lower it, or raise updates"
            )

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Any]:
        # Where time runs out before the last update, the warm-up keeps its share of the run.
        agent = self.replace(warm_up=self.warm_up * affordable_updates(env, updates) // updates)
        return NeuralAgent.learn(agent, env, updates, seed)

    def _mean_layer(self, model: Any) -> Any:
        return model.actor.mu

    def _model(self, env: Any, seed: int | None) -> Any:
        from stable_baselines3 import SAC

        return SAC(
            "MlpPolicy",
            env,
            learning_rate=self.learning_rate,
            buffer_size=self.memory,
            learning_starts=self.warm_up,
            batch_size=self.minibatch,
            gradient_steps=self.gradient_steps,
            ent_coef=self.entropy_coefficient,
            policy_kwargs={"net_arch": list(self.hidden_layers), "optimizer_kwargs": _ADAM},
            seed=seed,
            device="cpu",
        )
