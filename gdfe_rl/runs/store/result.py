"""What a run stores when it stops: its summary, history, policy and pictures."""

import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gdfe_rl.evaluation.evaluate import Evaluation
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.store.atomic_files import csv_bytes, json_bytes
from gdfe_rl.runs.store.folder import HISTORY, HISTORY_COLUMNS, PLOT, POLICY, SUMMARY, WAVEFORMS, Summary
from gdfe_rl.runs.store.policies import Snapshot
from gdfe_rl.tasks.task import Task

_LIBRARIES = ("gdfe-rl", "numpy", "scipy", "gymnasium", "stable-baselines3", "torch", "qiskit", "qiskit-aer", "cma")
_SCORES = ("infidelity", "worst_infidelity", "noisy_infidelity", "std_error", "leakage")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def listed_contexts(task: Task) -> list[list[float]]:
    """The evaluation contexts. A user's own keep the digits that an agent's single precision drops."""
    return task.arguments.get("contexts") or task.contexts.tolist()


def scores(evaluation: Evaluation | None) -> dict[str, float | None]:
    """An evaluation's figures, with None for what it does not know."""
    figures = {key: getattr(evaluation, key, None) for key in _SCORES}
    return figures | {"leakage": None} if evaluation and evaluation.measured else figures


@dataclass(frozen=True)
class Result:
    """A run up to its last whole update.

    Attributes:
        updates: For each update, the columns of the history and the other `scores`.
        totals: All that was spent, which in an unfinished run may be more than in its last update.
    """

    config: RunConfig
    seed: int
    updates: list[dict[str, Any]]
    policy: Snapshot
    totals: dict[str, int]
    extra_info: set[str]
    measured: bool

    def files(self, stopped_by: str | None = None) -> Iterator[tuple[str, bytes]]:
        """The run folder's files, the most precious first."""
        policy = self.policy.to_bytes()
        yield POLICY, policy
        yield HISTORY, csv_bytes(HISTORY_COLUMNS, self.updates)
        yield SUMMARY, json_bytes(dict(self._summary(stopped_by, len(policy))))

        from gdfe_rl.plots.training import training_png
        from gdfe_rl.plots.waveforms import waveforms_png

        config = self.config
        title = f"{config.agent.name} on {config.name}, {config.estimator.name} rewards"
        yield PLOT, training_png(self.updates, title + " (unfinished)" * bool(stopped_by), self.measured)
        if waveforms := waveforms_png(config.task, self.policy.actions):
            yield WAVEFORMS, waveforms

    def _summary(self, stopped_by: str | None, policy_bytes: int) -> Summary:
        task = self.config.task
        figures: dict[str, Any] = {**self._scores(), **self.totals}
        return Summary(
            finished=stopped_by is None,
            stopped_by=stopped_by,
            measured=self.measured,
            updates=len(self.updates),
            **figures,
            policy_bytes=policy_bytes,
            seed=self.seed,
            config=self.config.record,
            versions=versions(),
            extra_info=sorted(self.extra_info),
            contexts=listed_contexts(task),
            parameters=task.named(task.contexts, self.policy.actions),
        )

    def _scores(self) -> dict[str, float | None]:
        """The last evaluation; under drift, where no one moment speaks for the run, the mean of its second half."""
        scored = self.updates[len(self.updates) // 2 :] if self.config.task.drifts else self.updates[-1:]
        known = {key: [update[key] for update in scored if update[key] is not None] for key in _SCORES}
        return {key: float(np.mean(values)) if values else None for key, values in known.items()}
