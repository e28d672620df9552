"""The training loop: an agent on a metered environment, scored after every update."""

import platform
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.errors import InputError, RunError, describe, located
from gdfe_rl.evaluation import Evaluation, evaluate
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.folder import HISTORY, HISTORY_COLUMNS, PLOT, POLICY, SUMMARY, TOTALS, Summary
from gdfe_rl.runs.policies import StoredPolicy, snapshot
from gdfe_rl.runs.storage import csv_bytes, json_bytes

_LIBRARIES = ("gdfe-rl", "numpy", "scipy", "gymnasium", "stable-baselines3", "torch", "qiskit", "qiskit-aer", "cma")


class MeteredEnv(CalibrationVectorEnv):
    """Adds up what an agent spends, and holds it to the run's seed and budget."""

    def __init__(self, bandit: Bandit, budget: int, seed: int) -> None:
        super().__init__(bandit)
        super().reset(seed=seed)
        self.totals: dict[str, Any] = dict.fromkeys(TOTALS, 0)
        self.recent_rewards: list[Array] = []
        self._budget = budget

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return super().reset()  # a seed would turn back the drift

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self.totals["rewards"] >= self._budget:
            raise InputError(f"the agent asked for more than its budget of {self._budget:,} rewards (updates × batch)")
        _check_finite(actions)
        contexts, rewards, terminated, truncated, info = super().step(actions)
        self.recent_rewards.append(rewards.copy())
        for key in TOTALS:
            self.totals[key] += len(rewards) if key == "rewards" else int(info[key].sum())
        return contexts, rewards, terminated, truncated, info


class Update(NamedTuple):
    row: dict[str, Any]
    evaluation: Evaluation | None


class Training:
    """One run, in memory. Whatever stops it, it holds the history and the policy of its last whole update."""

    def __init__(self, config: RunConfig, seed: int) -> None:
        self._config, self._seed, self._agent = config, seed, config.agent.build()
        self._budget = config.agent.updates * config.agent.batch
        with _one_thread(), located(config.name):
            self._bandit = Bandit(config.task, config.agent.batch)
        self._env = MeteredEnv(self._bandit, self._budget, seed)
        self.updates: list[Update] = []
        self._policy: StoredPolicy | None = None

    def run(self) -> Generator[dict[str, Any]]:
        """Train, and yield each row of the history as it comes."""
        agent, env, known = self._config.agent, self._env, self._config.task.truth_is_known
        with _one_thread():
            for policy in islice(self._policies(), agent.updates):
                # Where the true gate is unknown an evaluation costs shots, so only the last policy gets one.
                evaluation = evaluate(policy, env) if known else None
                row = {
                    "update": len(self.updates) + 1,
                    **env.totals,
                    "infidelity": evaluation and evaluation.infidelity,
                }
                row["mean_reward"] = float(np.mean(env.recent_rewards)) if env.recent_rewards else None
                env.recent_rewards.clear()
                self._policy = policy
                self.updates.append(Update(row, evaluation))
                yield row
                if env.totals["rewards"] >= self._budget:
                    break
            if not self.updates:
                raise InputError(
                    f"the agent {agent.name!r} yielded no policy; learn() must yield one after each update"
                )
            if not known:
                evaluation = evaluate(self._policy, env, seed=self._seed)
                self.updates[-1] = Update(row | {"infidelity": evaluation.infidelity}, evaluation)

    def files(self, stopped_by: str | None = None) -> Iterator[tuple[str, bytes]]:
        """The run folder's files, the most precious first."""
        from gdfe_rl.runs.plots import training_png

        assert self._policy is not None
        policy, rows = self._policy.to_bytes(), [update.row for update in self.updates]
        summary = Summary(
            finished=stopped_by is None,
            stopped_by=stopped_by,
            **self._figures(),
            updates=len(rows),
            **self._env.totals,
            policy_bytes=len(policy),
            seed=self._seed,
            config=self._config.table,
            versions={"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
        )
        yield POLICY, policy
        yield HISTORY, csv_bytes(HISTORY_COLUMNS, rows)
        yield SUMMARY, json_bytes(dict(summary))
        estimator = self._config.task.reward_options.estimator.name
        title = f"{self._config.agent.name} on {self._config.name}, {estimator} rewards"
        yield PLOT, training_png(rows, title + " (unfinished)" * (not summary.finished), summary.measured)

    def _policies(self) -> Iterator[StoredPolicy]:
        agent = self._config.agent
        try:
            for policy in self._agent.learn(self._env, agent.updates, self._seed):
                _check_finite(policy)
                yield snapshot(policy, self._bandit)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"the agent {agent.name!r} failed ({describe(error)})") from error

    def _figures(self) -> dict[str, Any]:
        """The last evaluation; under drift, where no one moment speaks for the run, the mean of its second half."""
        scored = self.updates[len(self.updates) // 2 :] if self._config.task.drifts else self.updates[-1:]
        figures: dict[str, Any] = {"measured": not self._config.task.truth_is_known}
        for key in ("infidelity", "worst_infidelity", "noisy_infidelity", "std_error"):
            values = [value for update in scored if (value := getattr(update.evaluation, key, None)) is not None]
            figures[key] = float(np.mean(values)) if values else None
        return figures


def _check_finite(actions: Any) -> None:
    if isinstance(actions, np.ndarray) and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        raise RunError("training diverged: the agent's actions became NaN or infinite. Try smaller steps")


@contextmanager
def _one_thread() -> Iterator[None]:
    """A run's figures must not depend on how many cores its machine has."""
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, and only a loaded one can be limited)

    with threadpool_limits(1):
        yield
