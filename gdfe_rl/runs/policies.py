"""Policies as plain arrays, which load without unpickling."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from gdfe_rl.agents.neural import NeuralAgent
from gdfe_rl.agents.presets import ALGORITHMS
from gdfe_rl.arrays import Array
from gdfe_rl.devices.options import DeviceOptions
from gdfe_rl.envs.bandit import Bandit, bandit_of
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.errors import describe, located
from gdfe_rl.evaluation import Evaluation, evaluate, mean_actions
from gdfe_rl.inputs.files import PathLike, read_bytes
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.folder import POLICY, SUMMARY, Run, load_run
from gdfe_rl.runs.storage import damaged

_NETWORK = "network/"
_POLICY_BYTES = 8 * 2**30


@dataclass(frozen=True, eq=False)
class StoredPolicy:
    """A policy's actions in the evaluation contexts, and its network's weights if it has one.

    Called, it plays the action of the nearest of those contexts.
    """

    contexts: Array
    actions: Array
    weights: dict[str, Array]

    def __call__(self, context: Array) -> Array:
        return self.predict(context)[0]

    def predict(self, contexts: Array, deterministic: bool = True) -> tuple[Array, None]:
        """As an SB3 model's `predict`."""
        distances = np.linalg.norm(np.asarray(contexts)[..., None, :] - self.contexts, axis=-1)
        return self.actions[distances.argmin(axis=-1)].copy(), None

    def to_bytes(self) -> bytes:
        output = io.BytesIO()
        arrays: dict[str, Any] = {_NETWORK + name: weight for name, weight in self.weights.items()}
        np.savez(output, contexts=self.contexts, actions=self.actions, **arrays)
        return output.getvalue()


def snapshot(policy: Any, bandit: Bandit) -> StoredPolicy:
    """A copy that further training does not touch."""
    state = policy.policy.state_dict() if hasattr(getattr(policy, "policy", None), "state_dict") else {}
    weights = {name: weight.cpu().numpy().copy() for name, weight in state.items()}
    return StoredPolicy(bandit.task.contexts, mean_actions(policy, bandit).copy(), weights)


def load_policy(folder: PathLike) -> Any:
    """A run's policy: an SB3 model for PPO and SAC, and otherwise a function from a context to an action.

    To train a model further, give it an environment with `set_env`. Its optimiser starts afresh.
    """
    run = load_run(folder)
    stored = _read_policy(run)
    # Only the task's spaces matter here, so no plug-in is imported and no backend is contacted.
    config = _stored_config(run, without=("estimator", "mitigate", *DeviceOptions.model_fields))
    if not issubclass(ALGORITHMS.get(config.agent.algorithm, object), NeuralAgent):
        return stored
    import torch

    agent = config.agent.build()
    assert isinstance(agent, NeuralAgent)
    model = agent.build(CalibrationVectorEnv(Bandit(config.task, config.agent.batch)), seed=None)
    try:
        model.policy.load_state_dict({name: torch.tensor(weight) for name, weight in stored.weights.items()})
    except (RuntimeError, TypeError):
        raise damaged(run.folder / POLICY, f"its weights do not fit the network in {SUMMARY}") from None
    model.env = None
    return model


def evaluate_run(run: Run) -> tuple[Evaluation, bool]:
    """Score a stored policy as the device stood at the end of its run. Also says whether the device drifts."""
    policy, config = load_policy(run.folder), _stored_config(run, without=("estimator",))
    env = CalibrationVectorEnv(Bandit(config.task, size=1))
    bandit_of(env).clock = run.summary.rewards
    return evaluate(policy, env), config.task.drifts


def _stored_config(run: Run, without: tuple[str, ...]) -> RunConfig:
    with located(run.folder / SUMMARY):
        return RunConfig.from_table(run.summary.config, without)


def _read_policy(run: Run) -> StoredPolicy:
    path = run.folder / POLICY
    content = read_bytes(path, _POLICY_BYTES)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            weights = {name.removeprefix(_NETWORK): arrays[name] for name in arrays if name.startswith(_NETWORK)}
            return StoredPolicy(arrays["contexts"], arrays["actions"], weights)
    except Exception as error:
        raise damaged(path, describe(error)[:100]) from None
