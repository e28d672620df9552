"""The training loop: an agent on a metered environment, scored after every update."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import ThreadpoolController

from gdfe_rl.errors import LOG, InputError, RunError, error_line, error_prefix
from gdfe_rl.evaluation.evaluate import evaluate
from gdfe_rl.global_rng import RunRng
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.metered import BudgetedBandit, SeededEnv, check_finite
from gdfe_rl.runs.resume.journal import Journal
from gdfe_rl.runs.resume.replay import Replay
from gdfe_rl.runs.store.folder import HISTORY_COLUMNS
from gdfe_rl.runs.store.policies import Snapshot, snapshot
from gdfe_rl.runs.store.result import Result, scores


class Training:
    """One run, in memory. Whatever stops it, it holds the history and the policy of its last whole update."""

    def __init__(self, config: RunConfig, seed: int) -> None:
        import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, and only a loaded one can be limited)

        self.config, self.seed = config, seed
        self._rng, self._thread_pools = RunRng(seed), ThreadpoolController()
        with self._turn():
            self._agent = config.agent.build()
            with error_prefix(config.name):
                self._bandit = BudgetedBandit(
                    config.task, config.agent.batch, config.agent.updates * config.agent.batch
                )
        self._env = SeededEnv(self._bandit, seed)
        # Where the true gate is unknown an evaluation costs shots, so only the last policy gets one.
        self._measured = self._bandit.scorer.device.truth is None
        self.updates: list[dict[str, Any]] = []

    @property
    def result(self) -> Result:
        """It needs one update."""
        spent = self._bandit.totals, self._bandit.extra_info
        return Result(self.config, self.seed, self.updates, self._policy, *spent, self._measured)

    def run(self, journal: Journal | None = None) -> Generator[dict[str, Any]]:
        """Train, and yield each row of the history as it comes. With a journal, its steps come first."""
        replay = self._bandit.replay = Replay(journal, self.config.runs_users_code) if journal else None
        policies = self._policies()
        while len(self.updates) < self.config.agent.updates and not self._bandit.is_spent:
            with self._turn():
                if (policy := next(policies, None)) is None:
                    break
                evaluation = None if self._measured else evaluate(policy, self._env)
            counts = {"update": len(self.updates) + 1, **self._bandit.totals}
            update = counts | {"mean_reward": self._bandit.take_mean_reward()} | scores(evaluation)
            self._policy = policy
            self.updates.append(update)
            yield {column: update.get(column) for column in HISTORY_COLUMNS}
        if replay:
            replay.check_all_played()
        if not self.updates:
            raise InputError(
                f"the agent {self.config.agent.name!r} yielded no policy; learn() must yield one after each update"
            )
        if self._measured:
            self._measure(replay)

    def _policies(self) -> Iterator[Snapshot]:
        try:
            for policy in self._agent.learn(self._env, self.config.agent.updates, self.seed):
                check_finite(policy)
                yield snapshot(policy, self._bandit)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"the agent {self.config.agent.name!r} failed ({error_line(error)})") from error

    def _measure(self, replay: Replay | None) -> None:
        """Score the last policy. The calibration is done and paid for, so a failure here does not undo it."""
        measure = partial(evaluate, self._policy, self._env, seed=self.seed)
        try:
            with self._turn():
                self.updates[-1] |= scores(replay.evaluation(measure) if replay else measure())
        except (InputError, RunError) as error:
            LOG.warning(
                "the run is finished, but its last evaluation failed (%s), so it stores no infidelity. "
                "`gdfe-rl evaluate` or gdfe_rl.evaluate can measure that later",
                error,
            )

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """A run's figures must depend neither on runs in other threads nor on how many cores its machine has."""
        with self._rng.active(), self._thread_pools.limit(limits=1):
            yield
