"""The environment that a run gives its agent."""

from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, Step
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.errors import InputError, RunError
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.runs.resume.replay import Replay
from gdfe_rl.runs.store.folder import TOTALS
from gdfe_rl.tasks.task import Task


class BudgetedBandit(Bandit):
    """Adds up what an agent spends, and holds it to a budget of rewards.

    Attributes:
        replay: Keeps the run's journal, if it has one.
        extra_info: The keys of `info` that came from the estimator.
    """

    def __init__(self, task: Task, size: int, budget: int) -> None:
        super().__init__(task, size)
        self.replay: Replay | None = None
        self.totals: dict[str, int] = dict.fromkeys(TOTALS, 0)
        self.extra_info: set[str] = set()
        self._budget = budget
        self._recent_rewards: list[Array] = []

    @property
    def is_spent(self) -> bool:
        return self.totals["rewards"] >= self._budget

    def play(self, step: Step) -> Scores:
        if self.is_spent:
            raise InputError(f"the agent asked for more than its budget of {self._budget:,} rewards (updates × batch)")
        scores = self.replay.step(self, step, super().play) if self.replay else super().play(step)
        # An array's order in memory can change an agent's rounding, and a journal does not keep it.
        scores = scores._replace(info={key: np.ascontiguousarray(array) for key, array in scores.info.items()})
        self._recent_rewards.append(scores.fidelity.copy())
        self.extra_info.update(scores.info)
        costs = scores.as_info()
        for key in TOTALS:
            self.totals[key] += len(scores.fidelity) if key == "rewards" else int(costs[key].sum())
        return scores

    def take_mean_reward(self) -> float | None:
        """The mean since this was last asked, or None if there has been no step."""
        rewards, self._recent_rewards = self._recent_rewards, []
        return float(np.mean(rewards)) if rewards else None


class SeededEnv(CalibrationVectorEnv):
    """Keeps to the run's seed, whichever the agent gives."""

    def __init__(self, bandit: Bandit, seed: int) -> None:
        super().__init__(bandit)
        super().reset(seed=seed)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return super().reset(options=options)  # a seed would turn back the drift

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        check_finite(actions)
        return super().step(actions)


def check_finite(actions: Any) -> None:
    if isinstance(actions, np.ndarray) and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        raise RunError("training diverged: the agent's actions became NaN or infinite. Try smaller steps")
