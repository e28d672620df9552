"""Policies as plain arrays, which load without unpickling."""

import io
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from gdfe_rl.agents.neural import NeuralAgent
from gdfe_rl.agents.polynomial import PolynomialPolicy
from gdfe_rl.agents.presets import ALGORITHMS
from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix
from gdfe_rl.evaluation.policy_actions import mean_actions
from gdfe_rl.inputs.text_files import PathLike, read_bytes
from gdfe_rl.runs.config import stored_agent
from gdfe_rl.runs.store.atomic_files import damaged
from gdfe_rl.runs.store.folder import POLICY, SUMMARY, Run, as_run
from gdfe_rl.runs.stored_tasks import stored_task

_NETWORK, _POLYNOMIAL, _BOUNDS = "network/", "polynomial/", "context_bounds"
_POLICY_BYTES = 8 * 2**30


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A policy's actions in the evaluation contexts, and any weights that rebuild it. `policy.npz` holds it."""

    contexts: Array
    actions: Array
    more: dict[str, Array]

    def predict(self, contexts: Array, deterministic: bool = True) -> tuple[Array, None]:
        """The action of the nearest evaluation context."""
        if np.array_equal(contexts, self.contexts):
            return self.actions.copy(), None
        distances = np.linalg.norm(contexts[..., None, :] - self.contexts, axis=-1)
        return self.actions[distances.argmin(axis=-1)].copy(), None

    def to_bytes(self) -> bytes:
        output = io.BytesIO()
        arrays: dict[str, Any] = {"contexts": self.contexts, "actions": self.actions, **self.more}
        np.savez(output, **arrays)
        return output.getvalue()

    def under(self, prefix: str) -> dict[str, Array]:
        return {name.removeprefix(prefix): array for name, array in self.more.items() if name.startswith(prefix)}


def snapshot(policy: Any, bandit: Bandit) -> Snapshot:
    """A copy that further training does not touch."""
    more = _context_bounds(bandit)
    if isinstance(policy, PolynomialPolicy):
        more |= {_POLYNOMIAL + name: array for name, array in asdict(policy).items()}
    elif hasattr(getattr(policy, "policy", None), "state_dict"):
        more |= {_NETWORK + name: weight.cpu().numpy().copy() for name, weight in policy.policy.state_dict().items()}
    return Snapshot(bandit.task.contexts, mean_actions(policy, bandit).copy(), more)


def start_snapshot(actions: Array, bandit: Bandit) -> Snapshot:
    """The policy of a run before its first update."""
    return Snapshot(bandit.task.contexts, actions, _context_bounds(bandit))


def _context_bounds(bandit: Bandit) -> dict[str, Array]:
    return {_BOUNDS: np.array([bandit.context_space.low, bandit.context_space.high])}


@dataclass(frozen=True, eq=False)
class StoredPolicy:
    """A function from a context to an action, for an agent that has no SB3 model.

    Attributes:
        contexts: The evaluation contexts of its task.
        actions: Its action in each.
        action_names: What each entry of an action sets, where the run stored that.
    """

    contexts: Array
    actions: Array
    observation_space: Box
    action_space: Box
    action_names: tuple[str, ...] | None
    _rule: Snapshot | PolynomialPolicy

    def __call__(self, context: ArrayLike) -> Array:
        return self.predict(context)[0]

    def predict(self, contexts: ArrayLike, deterministic: bool = True) -> tuple[Array, None]:
        """As an SB3 model's `predict`."""
        contexts = np.atleast_1d(contexts)
        if contexts.shape[-1] != self.contexts.shape[-1]:
            raise InputError(
                f"this policy was trained on another task: it takes contexts of {self.contexts.shape[-1]} number(s), "
                f"and got {contexts.shape[-1]}. gdfe_rl.make_env(run) gives the task of its run"
            )
        return self._rule.predict(contexts)


def load_policy(folder: Run | PathLike) -> Any:
    """A run's policy: an SB3 model for PPO and SAC, and otherwise a function from a context to an action.

    The task is not built, so no function of the user's is imported and no backend is contacted. To train a model
    further, give it an environment with `set_env`. Its optimiser starts afresh. Of your own agent's policy a run
    stores only the actions in the evaluation contexts, and a warning says so.

    Args:
        folder: A run, or its folder.
    """
    run = as_run(folder)
    policy = rebuild_policy(run)
    is_table = isinstance(policy, StoredPolicy) and isinstance(policy._rule, Snapshot)
    if is_table and not stored_agent(run.summary.config).is_built_in:
        LOG.warning(
            "the run in %s stores only a table of its agent's actions in %d evaluation context(s), and this policy "
            "plays that of the nearest. To keep a whole model, save it under env.unwrapped.folder in learn()",
            run.folder,
            len(policy.contexts),
        )
    return policy


def rebuild_policy(run: Run) -> Any:
    stored, names = read_policy(run), next(map(tuple, run.summary.parameters), None)
    with error_prefix(run.folder / SUMMARY):
        kind, config = stored_task(run.summary.config).kind, stored_agent(run.summary.config)
        agent = config.build() if issubclass(ALGORITHMS.get(str(config.algorithm), object), NeuralAgent) else None
    try:
        spaces = _spaces(stored, kind)
        if isinstance(agent, NeuralAgent) and run.summary.rewards:  # without one, the policy is the start
            policy = agent.restore(*spaces, config.batch, stored.under(_NETWORK))
            policy.action_names = names
        else:
            rule = PolynomialPolicy(**arrays) if (arrays := stored.under(_POLYNOMIAL)) else stored
            policy = StoredPolicy(stored.contexts, stored.actions, *spaces, names, rule)
            policy.predict(stored.contexts)  # so that arrays which do not fit are blamed on the file
    except (RuntimeError, TypeError, ValueError, IndexError):
        raise damaged(run.folder / POLICY, f"its weights do not fit the agent in {SUMMARY}") from None
    return policy


def _spaces(stored: Snapshot, kind: str) -> tuple[Box, Box]:
    """Those of the contexts and of the actions."""
    # The first release stored no bounds, and its kinds of task had these.
    low, high = stored.more.get(_BOUNDS, (0, 1) if kind in ("circuit", "crosstalk") else (-2, 2))
    return Box(low, high, stored.contexts.shape[1:], np.float32), Box(-1, 1, stored.actions.shape[1:], np.float32)


def read_policy(run: Run) -> Snapshot:
    path = run.folder / POLICY
    content = read_bytes(path, _POLICY_BYTES)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            arrays = dict(file)
        return Snapshot(arrays.pop("contexts"), arrays.pop("actions"), arrays)
    except Exception as error:
        raise damaged(path, error_line(error)[:100]) from None
