"""What a run stores when it stops: its summary, history, policy and pictures."""

import math
import platform
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gdfe_rl.agents.protocol import Findings
from gdfe_rl.evaluation.evaluate import Evaluation
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.drift import Checkpoint
from gdfe_rl.runs.store.atomic_files import csv_bytes, json_bytes
from gdfe_rl.runs.store.folder import HISTORY, PLOT, POLICY, SUMMARY, WAVEFORMS, Summary
from gdfe_rl.runs.store.history import history_columns
from gdfe_rl.runs.store.policies import Snapshot
from gdfe_rl.runs.store.sentences import verdict_sentence
from gdfe_rl.runs.verdict import Comparison, coherent_note, noise_note, repeat_note
from gdfe_rl.tasks.task import Task

_LIBRARIES = ("gdfe-rl", "numpy", "scipy", "gymnasium", "stable-baselines3", "torch", "qiskit", "qiskit-aer", "cma")
_SCORES = ("infidelity", "worst_infidelity", "noisy_infidelity", "std_error", "leakage")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def listed_contexts(task: Task) -> list[list[float]]:
    """The evaluation contexts. A user's own are given in double precision, not in the single one that agents see."""
    return task.arguments.get("contexts") or task.contexts.tolist()


def named_bounds(task: Task) -> dict[str, list[float]]:
    """Each parameter's lowest and highest value, in the first evaluation context."""
    low, high = task.ranges
    return dict(zip(task.action_names, np.transpose([low[0], high[0]]).tolist(), strict=True))


@dataclass(frozen=True)
class Result:
    """A run up to its last whole update.

    Attributes:
        updates: The rows of the history.
        checkpoints: The start, and then each update.
        evaluations: Those whose mean is the run's score: the last one, several under drift, or none.
        totals: All that was spent, which may be more than in the last update.
        comparison: Of the start and the end, or None if there was none.
        check_estimator: The estimator that measured it, where the true gate is unknown.
    """

    config: RunConfig
    seed: int
    updates: list[dict[str, Any]]
    policy: Snapshot
    checkpoints: list[Checkpoint]
    evaluations: list[Evaluation]
    totals: dict[str, Any]
    extra_info: set[str]
    comparison: Comparison | None
    check_estimator: str | None
    notes: list[str]
    findings: Findings

    @property
    def warnings(self) -> list[str]:
        """What the user of a finished run must not miss."""
        warnings = self._verdict_warnings()
        if self._is_worse:
            warnings.insert(0, f"{verdict_sentence(self._summary(None, 0))} They are in summary.recommended")
        return warnings

    @property
    def _is_worse(self) -> bool:
        return self.comparison is not None and self.comparison.verdict == "worse"

    def files(self, stopped_by: str | None = None) -> Iterator[tuple[str, bytes]]:
        """The run folder's files. The summary comes after those that it describes, and the pictures last."""
        policy = self.policy.to_bytes()
        yield POLICY, policy
        yield HISTORY, csv_bytes(history_columns(self.updates), self.updates)
        yield SUMMARY, json_bytes(dict(self._summary(stopped_by, len(policy))))

        from gdfe_rl.plots.training import Course, training_png
        from gdfe_rl.plots.waveforms import waveforms_png

        config, ends = self.config, (self.comparison.start, self.comparison.end) if self.comparison else ()
        checks = [(end.infidelity, end.std_error) for end in ends]
        actions = np.array([each.actions[0] for each in self.checkpoints])
        seconds = np.array([each.seconds for each in self.checkpoints])
        course = Course(self.updates, actions, seconds, named_bounds(config.task), checks, bool(self.check_estimator))
        state = "unfinished" if stopped_by else self.comparison.verdict if self.comparison else "no verdict"
        yield (
            PLOT,
            training_png(course, f"{config.agent.name} on {config.name}, {config.estimator.name} rewards: {state}"),
        )
        if waveforms := waveforms_png(config.task, self.policy.actions):
            yield WAVEFORMS, waveforms

    def _summary(self, stopped_by: str | None, policy_bytes: int) -> Summary:
        task = self.config.task
        parameters = task.named(task.contexts, self.policy.actions)
        return Summary(
            finished=stopped_by is None,
            stopped_by=stopped_by,
            measured=self.check_estimator is not None,
            updates=len(self.updates),
            **self._scores(),
            **self.totals,
            **self._verdict(),
            policy_bytes=policy_bytes,
            seed=self.seed,
            config=self.config.record,
            versions=versions(),
            extra_info=sorted(self.extra_info),
            contexts=listed_contexts(task),
            parameters=parameters,
            start_parameters=self.config.start_values,
            recommended=self.config.start_values if self._is_worse else parameters,
            parameter_errors=self._parameter_errors(),
            bounds=named_bounds(task),
            check_estimator=self.check_estimator,
            notes=self._verdict_warnings() + self.notes + (coherent_note(self.comparison) if self.comparison else []),
            memory=self.findings.memory,
        )

    def _verdict_warnings(self) -> list[str]:
        """Why the gate may be bad although it was not called worse."""
        if self.comparison is None:
            return []
        notes, task = noise_note(self.comparison), self.config.task
        if self.evaluations and not task.drifts:
            notes += repeat_note(self.comparison.end, self.evaluations[-1], task.device_options.depth)
        return notes

    def _scores(self) -> dict[str, Any]:
        figures = {key: [getattr(evaluation, key) for evaluation in self.evaluations] for key in _SCORES}
        return {key: known(np.array(values, dtype=float).mean()) if values else None for key, values in figures.items()}

    def _verdict(self) -> dict[str, Any]:
        if (comparison := self.comparison) is None:
            return {}
        return {
            "verdict": comparison.verdict,
            "start_infidelity": comparison.start.infidelity,
            "start_std_error": comparison.start.std_error,
            "single_use_infidelity": comparison.end.infidelity,
            "single_use_std_error": comparison.end.std_error,
        }

    def _parameter_errors(self) -> dict[str, float]:
        """The agent's standard errors in the parameters' units, as far as it knows them."""
        if self.findings.action_errors is None:
            return {}
        bounds = named_bounds(self.config.task)
        std_errors = np.asarray(self.findings.action_errors) * np.ptp(list(bounds.values()), axis=1) / 2
        return {name: value for name, value in zip(bounds, std_errors.tolist(), strict=True) if math.isfinite(value)}


def known(figure: float) -> float | None:
    """NaN stands for an unknown figure, which JSON calls null."""
    return None if math.isnan(figure) else float(figure)
