"""The benchmark's tasks, and what an entry may spend on each. `docs/benchmark.md` gives the rules."""

from typing import NamedTuple

from gdfe_rl.errors import InputError

# Seed s runs on instance s.
SEEDS = range(10)


class Allowance(NamedTuple):
    """A run's budget. The shots are what the `grouped` estimator spends on average, with the task's own arguments."""

    rewards: int
    shots_per_reward: float


BUDGETS = {
    "FSimMiscalibrated-v0": Allowance(1_500, 937.5),
    "FSimFamily-v0": Allowance(30_000, 937.5),
    "FSimCrosstalk-v0": Allowance(30_000, 937.5),
    "FSimDrift-v0": Allowance(30_000, 937.5),
    "PulseX-v0": Allowance(30_000, 750),
    "PulseCZ-v0": Allowance(30_000, 937.5),
    "PulseFSim-v0": Allowance(30_000, 937.5),
    "PulseCPhase-v0": Allowance(100_000, 937.5),
}


def check_shots(task: str, estimator: str, rewards: int, shots: int) -> None:
    """Refuse an estimator that spends more shots on a reward than the baselines do."""
    allowed = BUDGETS[task].shots_per_reward
    # The cost of 1,000 random draws has a standard deviation below 16 shots, and five of those are let pass.
    if shots > rewards * allowed + 80 * rewards**0.5:
        raise InputError(
            f"the estimator {estimator!r} spends {shots / rewards:,.1f} shots on a reward of {task}, and the "
            f"benchmark's budget is {allowed:g}; keep it to `budget.shots`, or compare it in a sweep"
        )
