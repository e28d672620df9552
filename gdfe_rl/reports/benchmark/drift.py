"""Scoring a run that ends before the benchmark's drift does."""

import numpy as np

from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.evaluation.evaluate import true_figures
from gdfe_rl.reports.benchmark.rules import DRIFT_TASK, RUN_LIMITS
from gdfe_rl.runs.store.folder import Run
from gdfe_rl.tasks.task_files import read_task

_POINTS = 50


def drift_score(run: Run) -> float:
    """The mean infidelity over the second half of the task's whole budget.

    A shorter run would otherwise meet less drift, and win by stopping. Its own figure stands for the points of the
    clock that it reached, and its last policy is scored at the others.
    """
    assert run.summary.infidelity is not None
    budget, end = RUN_LIMITS[DRIFT_TASK].rewards, _scored_until(run)
    if end >= budget:
        return run.summary.infidelity
    task = read_task(DRIFT_TASK).build({"instance": run.summary.seed, "estimator": "exact"})
    bandit, actions = Bandit(task, 1), task.actions_for(run.summary.parameters)
    points = np.linspace(budget / 2, budget, _POINTS + 1, dtype=int)[1:]
    scores = [
        run.summary.infidelity if point <= end else true_figures(bandit, actions, point).infidelity for point in points
    ]
    return float(np.mean(scores))


def _scored_until(run: Run) -> int:
    """The clock up to which a run's own figure speaks for it."""
    if run.summary.calls is None:  # up to version 0.2, which scored a policy only when the agent yielded it
        return int(run.history["rewards"][-1])
    agent = run.summary.config["agent"]
    return agent["updates"] * agent["batch"]
