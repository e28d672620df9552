"""One agent on the ranking tasks, ranked among the stored baselines."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.envs.vector import CalibrationVectorEnv
from gdfe_rl.errors import LOG, InputError, error_prefix, quote
from gdfe_rl.estimators.registry import Exact
from gdfe_rl.inputs.names import match_name
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.reports.benchmark.rules import SEEDS, TASKS, check_paid, check_rewards, check_shots
from gdfe_rl.reports.benchmark.standing import Standing, standing, users_entry, users_score
from gdfe_rl.reports.intervals import Interval
from gdfe_rl.reports.report import BENCHMARK, Report, report
from gdfe_rl.runs.config import RunConfig
from gdfe_rl.runs.store.atomic_files import json_bytes, write_file
from gdfe_rl.runs.train import Progress
from gdfe_rl.sweeps.plan import SKIP_HINT, PlannedRun, check_budgets, plan_sweep
from gdfe_rl.sweeps.sweep import run_planned
from gdfe_rl.sweeps.tracks import SHOTS_TRACK, TRACKS

_TRIAL_REWARDS = 8


@dataclass(frozen=True)
class BenchmarkResult:
    """How an agent did.

    Attributes:
        ranks: Its place on each task, from 1, among the baselines that are shown as much as it is. A task on which a
            run failed has none.
        report: Its figures and those of the baselines.
        reused: How many runs were there already.
        failures: The cause of each run that failed, by the name that its folder would have.
        standings: For each task, its rank with its ties: `.same_estimator` among the baselines with its estimator,
            and `.any_estimator` as in `ranks`.
        score: The geometric mean of its medians over the tasks that it ran on; None if a run failed.
    """

    ranks: dict[str, int]
    report: Report
    reused: int
    failures: dict[str, str]
    standings: dict[str, Standing]
    score: Interval | None


def benchmark(
    agent: PathLike,
    out: PathLike,
    *,
    estimator: Any = None,
    envs: str | Iterable[str] | None = None,
    track: str = SHOTS_TRACK,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> BenchmarkResult:
    """Run an agent on ten instances of each ranking task, rank it among the baselines, and write `report.html`.

    Args:
        agent: A preset's name, or a preset file. One that asks for more than a task's budget is refused.
        out: The folder of the runs, which resumes like that of a sweep.
        estimator: A name, an import path, or a dictionary with `name` and options; by default the preset's, or else
            `grouped`.
        envs: Some of the track's tasks; by default all that the agent and the estimator serve.
        track: "shots", whose budgets are rewards and shots, or "laboratory", whose budgets are seconds.
        workers, scheduler, progress: As for `sweep`.
    """
    folder, track = Path(out), match_name("track", track, TRACKS)
    planned = plan_benchmark(agent, estimator, envs, track)
    done = run_planned(planned, folder, workers=workers, scheduler=scheduler, progress=progress)
    if track == SHOTS_TRACK:
        for row in done.rows:  # an entry may spend more in training than it did in the trial
            check_shots(row["env"], row["estimator"], row["rewards"], row["shots"])
    for task in TASKS[track]:
        check_paid(task, [row for row in done.rows if row["env"] == task])
    write_file(folder / BENCHMARK, json_bytes({"runs": [run.folder for run in planned], "track": track}))
    figures = report(folder)
    standings = {
        task: standing(yours, entries) for task, entries in figures.tasks.items() if (yours := users_entry(entries))
    }
    ranks = {task: each.any_estimator.place for task, each in standings.items()}
    return BenchmarkResult(ranks, figures, done.reused, done.failures, standings, users_score(figures.scores))


def plan_benchmark(agent: PathLike, estimator: Any, envs: str | Iterable[str] | None, track: str) -> list[PlannedRun]:
    """An entry's runs, all checked against the rules."""
    track = match_name("track", track, TRACKS)
    table = {"agents": [agent], "seeds": SEEDS, "track": track, "set": {"instance": "seed"}}
    if estimator is not None:
        table["estimators"] = [estimator]
    planned, refusals = [], {}
    for task in TASKS[track] if envs is None else _read_tasks(envs, track):
        try:
            runs = plan_sweep(table | {"envs": [task]}, Path())
        except InputError as error:
            refusals[task] = str(error).removesuffix(SKIP_HINT)
        else:
            _check_entry(task, runs[0].config, track)
            planned += runs
    for task, reason in refusals.items():
        if envs is not None or not planned:
            raise InputError(reason)
        LOG.warning("leaving out %s: %s", task, reason.removeprefix(f"{task}: "))
    try:
        check_budgets(planned)
    except InputError as error:
        raise InputError(f"{error}. The laboratory track fixes the seconds, and reads [tracks.laboratory]") from None
    return planned


def _read_tasks(envs: str | Iterable[str], track: str) -> list[str]:
    names = list(envs) if isinstance(envs, Iterable) and not isinstance(envs, str) else [envs]
    if not names:
        raise InputError(f"envs is {quote(envs)}; name a ranking task, or leave it out to run them all")
    try:
        return list(dict.fromkeys(match_name("ranking task", name, TASKS[track]) for name in names))
    except InputError as error:
        raise InputError(f"{error}. Those are of the {track} track, and a sweep runs any other task") from None


def _check_entry(task: str, config: RunConfig, track: str) -> None:
    if isinstance(config.estimator.estimator, Exact):
        raise InputError("the estimator 'exact' spends no shots, so the benchmark cannot rank it; choose another")
    if track == SHOTS_TRACK:
        check_rewards(task, config.agent)
        check_shots(task, config.estimator.name, _TRIAL_REWARDS, _trial_shots(config))


def _trial_shots(config: RunConfig) -> int:
    """What a few rewards cost, so that an entry that spends too many shots is refused before any run starts."""
    with error_prefix(config.name):
        env = CalibrationVectorEnv(Bandit(config.task, _TRIAL_REWARDS))
        env.reset(seed=0)
        return int(env.step(np.zeros(env.action_space.shape or ()))[-1]["shots"].sum())
