"""The training loop: an agent on a metered environment, scored after every update, and checked at the end."""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl.devices.cost import Cost
from gdfe_rl.envs.copies import agent_running
from gdfe_rl.errors import LOG, InputError, OutOfTime, RunError, error_prefix
from gdfe_rl.evaluation.evaluate import Evaluation, true_figures
from gdfe_rl.global_rng import RunRng
from gdfe_rl.runs import budget
from gdfe_rl.runs.agent_updates import Update, agent_updates
from gdfe_rl.runs.checks import SHARE, Checks
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.drift import Checkpoint, second_half
from gdfe_rl.runs.metered import BudgetedBandit, RunEnv
from gdfe_rl.runs.resume.journal import REVISION, Journal
from gdfe_rl.runs.resume.replay import Replay
from gdfe_rl.runs.store.counts import CountsFile
from gdfe_rl.runs.store.folder import HISTORY_COLUMNS, Values
from gdfe_rl.runs.store.policies import start_snapshot
from gdfe_rl.runs.store.result import Result, known
from gdfe_rl.runs.verdict import Comparison, exact_comparison, inert_entries, parameter_notes

_NO_POLICY = "The budget ran out before the agent yielded a policy, so the values are the start's."
_NO_REWARDS = (
    "The agent left the start without taking a reward. If it stepped another environment, such as one in another "
    "process, the run's costs leave that out."
)


class Training:
    """One run, in memory. Whatever stops it, it holds the history and the policy of its last whole update.

    Making one spends nothing, and refuses a budget that is too small.

    Attributes:
        folder: Where the agent may save files. It is set before `run`.
        updates: The rows of the history.
    """

    def __init__(self, config: RunConfig, seed: int, revision: int = REVISION) -> None:
        self.config, self.seed, self._rng = config, seed, RunRng(seed)
        self.folder: Path | None = None
        with self._rng.active():
            self._agent = config.agent.build()
            with error_prefix(config.name):
                bandit = BudgetedBandit(config.task, config.agent.batch, config.agent.updates * config.agent.batch)
            self._bandit, self._env = bandit, RunEnv(bandit, config, seed, revision)
            # Where the true gate is unknown a score costs shots, so only the last policy gets one.
            self._checks = Checks(bandit) if bandit.scorer.device.truth is None else None
            bandit.meter.limit = budget.agent_seconds(config.seconds, self._checks)
            budget.check_budget(config, self._agent, bandit, self._checks)
        self.updates: list[dict[str, Any]] = []
        self._policy = start_snapshot(config.start_actions, bandit)
        self._checkpoints = [Checkpoint(0, 0.0, config.start_actions, None)]
        self._comparison: Comparison | None = None
        self._notes: list[str] = []
        self._is_finished = False

    @property
    def values(self) -> Values:
        """The parameters of the last whole update, or before one those of the start."""
        task = self.config.task
        return task.named(task.contexts, self._policy.actions) if self.updates else self.config.start_values

    @property
    def spent(self) -> Cost:
        return self._bandit.meter.spent

    @property
    def agent_is_done(self) -> bool:
        """Whether only the checks remain."""
        return self._bandit.is_closed

    def shorten(self, seconds: float) -> None:
        """Take time from what the budget leaves for the agent."""
        self._bandit.meter.limit = max(self._bandit.meter.limit - seconds, self.spent.seconds)

    @cached_property
    def plan(self) -> tuple[int, Cost]:
        """The updates and the cost that are expected. It must first be asked for before the run."""
        with self._rng.active():
            return budget.planned_costs(self.config, self._agent, self._bandit, self._checks)

    @cached_property
    def planned_updates(self) -> int:
        return self.config.agent.updates if self.config.seconds is None else self.plan[0]

    def announce(self) -> None:
        """Say what a user should know before the first shot."""
        task = self.config.task
        if task.spec.base is None:
            budget.START_LOG.info("The parameters, in the order of an action: %s", ", ".join(task.action_names))
        self.config.warn_if_context_ignored()
        self.announce_cost()

    def announce_cost(self) -> None:
        if self._checks:
            with suppress(InputError):  # an estimator that fails in a dry run will say so in its first step
                budget.announce_cost(self.plan[1], self.config.seconds, budget.chooses_batches(self._agent))

    def run(self, journal: Journal | None = None, counts: CountsFile | None = None) -> Generator[dict[str, Any]]:
        """Train, and yield each row of the history as it comes. With a journal, its steps come first."""
        config, bandit = self.config, self._bandit
        bandit.replay = Replay(journal, config.runs_users_code, counts) if journal else None
        bandit.meter.on_counts, self._env.folder = counts.append if counts else None, self.folder
        updates = agent_updates(config.agent, self._agent, self._env, bandit, self.seed)
        try:
            while len(self.updates) < config.agent.updates and bandit.rewards_left and (update := self._next(updates)):
                yield self._add(update)
        except OutOfTime as error:
            if not (self.updates or self.spent.calls):
                raise InputError(
                    f"seconds={config.seconds:g} is too little for the agent's first step: {error}"
                ) from None
            if not self.updates:
                self._notes.append(_NO_POLICY)
                yield self._add(Update(self._policy, {}))
        if bandit.replay:
            bandit.replay.check_all_played()
        if not self.updates:
            raise InputError(
                f"the agent {config.agent.name!r} yielded no policy; learn() must `yield` one after each update, "
                "and not `return` it"
            )
        if not bandit.totals["rewards"] and not np.array_equal(self._policy.actions, config.start_actions):
            LOG.warning(_NO_REWARDS)
            self._notes.append(_NO_REWARDS)
        self._let_the_agent_end(updates)
        if self._checks:
            with self._rng.active():
                self._check(self._checks)
        self._is_finished = True

    @property
    def result(self) -> Result:
        """It needs one update."""
        config, bandit, actions = self.config, self._bandit, self._policy.actions
        comparison, inert = self._comparison, set(self._env.findings.inert)
        if not self._checks:
            with self._rng.active():
                comparison = exact_comparison(bandit, config.start_actions, actions)
                inert |= inert_entries(bandit, actions) if self._is_finished else set()
        return Result(
            config,
            self.seed,
            self.updates,
            self._policy,
            checkpoints=self._checkpoints,
            evaluations=self._evaluations(),
            totals=bandit.totals,
            extra_info=bandit.extra_info,
            comparison=comparison,
            check_estimator=self._checks.estimator if self._checks else None,
            notes=self._notes + parameter_notes(config.task, actions, inert),
            findings=self._env.findings,
        )

    def _next(self, updates: Iterator[Update]) -> Update | None:
        with self._rng.active(), agent_running(self._bandit):
            return next(updates, None)

    def _add(self, update: Update) -> dict[str, Any]:
        bandit, actions = self._bandit, update.policy.actions
        row = dict.fromkeys(HISTORY_COLUMNS) | {"update": len(self.updates) + 1} | bandit.totals | bandit.take_means()
        with self._rng.active():
            evaluation = None if self._checks else replace(true_figures(bandit, actions), parameters=[])
        self._policy = update.policy
        kept = actions if bandit.task.drifts else actions[:1].copy()  # the picture needs the first context only
        self._checkpoints.append(Checkpoint(self.spent.rewards, self.spent.seconds, kept, evaluation))
        self.updates.append(row | _scores(evaluation) | update.figures)
        return dict(self.updates[-1])

    def _let_the_agent_end(self, updates: Generator[Update]) -> None:
        """Run what follows the agent's last `yield`, such as saving its model. It gets no further reward."""
        self._bandit.is_closed = True
        try:
            self._next(updates)
        except OutOfTime:
            pass
        except (InputError, RunError) as error:
            LOG.warning("the run is whole, but after its last update %s", error)
        with self._rng.active():
            updates.close()

    def _check(self, checks: Checks) -> None:
        bandit, meter, seconds = self._bandit, self._bandit.meter, self.config.seconds or math.inf
        meter.limit = min(seconds, meter.spent.seconds + SHARE * seconds)
        paid = partial(bandit.replay.check, bandit) if bandit.replay else lambda measure: measure()
        self._comparison, evaluation = checks.run(self.config.start_actions, self._policy.actions, paid)
        self._checkpoints[-1] = self._checkpoints[-1]._replace(evaluation=evaluation)
        self.updates[-1] |= _scores(evaluation) | {key: bandit.totals[key] for key in ("calls", "seconds")}

    def _evaluations(self) -> list[Evaluation]:
        """Those whose mean is the run's score. Under drift no one moment speaks for a run."""
        config, bandit = self.config, self._bandit
        if self._checks or not config.task.drifts:
            return [checkpoint.evaluation for checkpoint in self._checkpoints[-1:] if checkpoint.evaluation]
        spent, planned = bandit.meter.spent, config.agent.updates * config.agent.batch
        if config.seconds is not None and spent.seconds:
            planned = min(planned, int(spent.rewards * config.seconds / spent.seconds))
        with self._rng.active():
            return second_half(bandit, self._checkpoints, planned if self._is_finished else spent.rewards)


def _scores(evaluation: Evaluation | None) -> dict[str, float | None]:
    """The history's columns."""
    return {key: known(getattr(evaluation, key)) for key in ("infidelity", "leakage")} if evaluation else {}
