"""The benchmark's tracks, their tasks, and what a run may spend on each. `docs/benchmark.md` gives the rules."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import gdfe_rl
from gdfe_rl.agents.presets import AgentConfig
from gdfe_rl.devices.cost import Timing
from gdfe_rl.errors import InputError
from gdfe_rl.reports.entries import Row
from gdfe_rl.sweeps.tracks import LABORATORY_NOISE, LABORATORY_SECONDS, LABORATORY_TRACK, SHOTS_TRACK

# Seed s runs on instance s.
SEEDS = range(10)


class RunLimit(NamedTuple):
    """On the shots track. The shots are what the `grouped` estimator spends on average, on the task as it comes."""

    rewards: int
    shots_per_reward: float


RUN_LIMITS = {
    "FSimMiscalibrated-v0": RunLimit(1_500, 937.5),
    "FSimFamily-v0": RunLimit(30_000, 937.5),
    "FSimCrosstalk-v0": RunLimit(30_000, 937.5),
    "FSimDrift-v0": RunLimit(30_000, 937.5),
    "PulseX-v0": RunLimit(30_000, 750),
    "PulseCZ-v0": RunLimit(30_000, 937.5),
    "PulseFSim-v0": RunLimit(30_000, 937.5),
    "PulseCPhase-v0": RunLimit(100_000, 937.5),
}
TASKS = {SHOTS_TRACK: list(RUN_LIMITS), LABORATORY_TRACK: list(LABORATORY_SECONDS)}
DRIFT_TASK = "FSimDrift-v0"


def check_rewards(task: str, agent: AgentConfig) -> None:
    """Refuse an entry of the shots track that plans more rewards than the baselines get."""
    if (asked := agent.updates * agent.batch) > (allowed := RUN_LIMITS[task].rewards):
        raise InputError(
            f"{agent.name} asks for {asked:,} rewards on {task} ({agent.updates:,} updates × a batch of "
            f"{agent.batch:,}), and the benchmark's budget there is {allowed:,}. Lower `updates` or `batch` under "
            f"[tasks.{task}] in the preset file, leave that task out, or enter the laboratory track"
        )


def check_shots(task: str, estimator: str, rewards: int, shots: int) -> None:
    """Refuse an entry of the shots track that spends more shots on a reward than the baselines do."""
    allowed = RUN_LIMITS[task].shots_per_reward
    # Random draws make the shots of a reward vary, with a standard deviation below 16. Five of those are allowed.
    if shots > rewards * allowed + 80 * rewards**0.5:
        raise InputError(
            f"with the estimator {estimator!r}, this entry spends {shots / rewards:,.1f} shots on a reward of {task}, "
            f"and the benchmark's budget is {allowed:g}. Keep the estimator to `budget.shots` and ask for no more "
            "`shots`, or enter the laboratory track, which limits only seconds"
        )


def check_paid(task: str, rows: Sequence[Row]) -> None:
    """Refuse an entry that improved every device without one reward. It learnt where its run could not count."""
    if len(rows) == len(SEEDS) and all(row["rewards"] == 0 and row["verdict"] == "improved" for row in rows):
        raise InputError(
            f"this entry improved the gate on every instance of {task}, but took no reward from the environment that "
            "learn() was given. Rewards from a copy, as in SubprocVecEnv or AsyncVectorEnv, are not counted, so it "
            "cannot be ranked; step that environment, or gdfe_rl.make_sb3_env(env)"
        )


def track_rules(track: str, tasks: Iterable[str]) -> list[str]:
    """The rules in sentences, for a report."""
    if track == SHOTS_TRACK:
        device = "its default arguments"
        limits = ["{:,} rewards of {:g} shots on {}".format(*RUN_LIMITS[task], task) for task in tasks]
    else:
        prices = Timing()
        device = (
            f'noise="{LABORATORY_NOISE}", at {prices.call:g} s a call, {prices.circuit:g} s a circuit and '
            f"{prices.shot:g} s a shot"
        )
        limits = [f"{LABORATORY_SECONDS[task]} seconds on {task}" for task in tasks]
    return [
        f"This is the {track} track of the benchmark, with the baselines of gdfe-rl {gdfe_rl.__version__}. Each task "
        f"has {device}. Seed s runs on instance s, for s from {SEEDS[0]} to {SEEDS[-1]}.",
        f"A run may spend {'; '.join(limits)}.",
    ]
