"""The environment that a run gives its agent."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl.agents.protocol import Findings
from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, Step
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.errors import InputError, OutOfTime, RunError, error_line, quote
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.resume.replay import Replay
from gdfe_rl.runs.store.folder import TOTALS
from gdfe_rl.tasks.task import Task


class BudgetedBandit(Bandit):
    """Adds up what an agent spends, and holds it to a number of rewards. Its meter holds it to the seconds.

    Attributes:
        replay: Keeps the run's journal, if it has one.
        is_closed: Whether the run is over. A further step then ends the agent, as the end of its seconds would.
    """

    def __init__(self, task: Task, size: int, max_rewards: int) -> None:
        super().__init__(task, size)
        self.replay: Replay | None = None
        self.is_closed = False
        self._max_rewards, self._totals = max_rewards, dict.fromkeys(TOTALS, 0)
        self._recent_rewards: list[Array] = []
        self._returned = self.meter.returned

    @property
    def rewards_left(self) -> int:
        return self._max_rewards - self._totals["rewards"]

    @property
    def totals(self) -> dict[str, Any]:
        """The costs of the agent's rewards, and the calls and seconds of all that was run, checks included."""
        return self._totals | {"calls": self.meter.spent.calls, "seconds": self.meter.spent.seconds}

    def play(self, step: Step) -> Scores:
        if self.is_closed:
            raise OutOfTime("the run is over")
        if len(step.actions) > self.rewards_left:
            raise InputError(
                f"the agent asked for more than its budget of {self._max_rewards:,} rewards (updates × batch)"
            )
        scores = self.replay.step(self, step, super().play) if self.replay else super().play(step)
        # An array's order in memory can change an agent's rounding, and a journal does not keep it.
        scores = scores._replace(info={key: np.ascontiguousarray(array) for key, array in scores.info.items()})
        self._recent_rewards.append(scores.fidelity.copy())
        self.extra_info.update(scores.info)
        for key in TOTALS:
            self._totals[key] += len(scores.fidelity) if key == "rewards" else int(getattr(scores.cost, key).sum())
        return scores

    def take_means(self) -> dict[str, float | None]:
        """The mean reward, and the share of shots that were seen to leak, since this was last asked."""
        rewards, self._recent_rewards = self._recent_rewards, []
        before, self._returned = self._returned, self.meter.returned
        shots, leaked = self._returned.with_gate - before.with_gate, self._returned.leaked - before.leaked
        return {
            "mean_reward": float(np.concatenate(rewards).mean()) if rewards else None,
            "leakage": leaked / shots if shots else None,
        }


class RunEnv(CalibrationVectorEnv):
    """A vector environment that keeps to the run's seed, and tells its agent about the run.

    Attributes:
        start: The actions at which to start, [evaluation context, entry].
        earlier: The `Findings.memory` of the run that this one starts from, or None.
        folder: The run's folder, in which the agent may save files of its own.
        revision: Of the rules that shipped agents follow. A resumed run keeps those that it began with.
    """

    def __init__(self, bandit: Bandit, config: RunConfig, seed: int, revision: int) -> None:
        super().__init__(bandit)
        super().reset(seed=seed)
        self.start, self.revision = config.start_actions.copy(), revision
        self.earlier = config.start and _as_json(config.start.memory)
        self.folder: Path | None = None
        self._findings = Findings()

    @property
    def seconds_left(self) -> float:
        """What the agent may still spend. The time for the run's checks is set aside. Without a budget, infinity."""
        return self._bandit.meter.limit - self.spent.seconds

    @property
    def findings(self) -> Findings:
        """What the agent has learnt beside its policy. The agent sets it."""
        return self._findings

    @findings.setter
    def findings(self, findings: Findings) -> None:
        entries = len(self.action_names)
        try:
            std_errors = None if findings.action_errors is None else np.array(findings.action_errors, dtype=float)
            inert = [range(entries)[entry] for entry in findings.inert]
            self._findings = Findings(
                None if std_errors is None else std_errors.reshape(entries), inert, _as_json(findings.memory)
            )
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise InputError(
                f"findings must be a gdfe_rl.Findings, with {entries} action_errors or None, the numbers of any inert "
                f"entries, and a memory of JSON values; got {quote(findings)} ({error_line(error)})"
            ) from None

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return super().reset(options=options)  # a seed would restart the drift

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        check_finite(actions)
        return super().step(actions)

    def measure(self, actions: Any, **changes: Any) -> tuple[Array, dict[str, Array]]:
        check_finite(actions)
        return super().measure(actions, **changes)


def check_finite(actions: Any) -> None:
    if isinstance(actions, np.ndarray) and actions.dtype.kind == "f" and not np.isfinite(actions).all():
        raise RunError("training diverged: the agent's actions became NaN or infinite. Try smaller steps")


def _as_json(memory: Any) -> Any:
    """A copy in which arrays are lists, and NaN and infinity are None."""
    return json.loads(json.dumps(memory, default=lambda array: array.tolist()), parse_constant=lambda name: None)
