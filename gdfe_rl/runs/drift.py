"""Scoring a run under drift, at moments that the agent does not choose."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.evaluation.evaluate import Evaluation, true_figures

# The most rewards between two scores. With a larger batch, a policy is also scored while it waits for the next.
_INTERVAL = 300
# The most moments without an update that are scored. Beyond that they are thinned evenly.
_MOMENTS = 1_000


class Checkpoint(NamedTuple):
    """A policy's actions [context, entry], what had been spent when it came, and its score then."""

    rewards: int
    seconds: float
    actions: Array
    evaluation: Evaluation | None


def second_half(bandit: Bandit, checkpoints: Sequence[Checkpoint], rewards: int) -> list[Evaluation]:
    """The latest policy's score at even intervals, over the second half of so many rewards.

    The first checkpoint is the start. The device goes on drifting after an agent has stopped.
    """
    times, evaluations = [checkpoint.rewards for checkpoint in checkpoints], []
    interval = min(bandit.size, _INTERVAL)
    steps = max(rewards // interval, 1)
    for step in range(steps // 2 + 1, steps + 1, 1 + max(steps - len(checkpoints), 0) // (2 * _MOMENTS)):
        now = step * interval
        latest = checkpoints[bisect_right(times, now) - 1]
        known = latest.evaluation if latest.rewards == now else None
        evaluations.append(known or true_figures(bandit, latest.actions, clock=bandit.task.spec.clock + now))
    return evaluations
