"""The commands for many runs."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.cli.display import progress_display, say, say_json, show_table, warn
from gdfe_rl.cli.flags import Estimator, Json
from gdfe_rl.errors import InputError
from gdfe_rl.reports.as_json import benchmark_json, report_json
from gdfe_rl.reports.benchmark.run import plan_benchmark
from gdfe_rl.reports.benchmark.standing import rank_sentences, score_sentence, users_entry
from gdfe_rl.reports.report import Report
from gdfe_rl.reports.tables import Table, figure_tables, rank_tables, score_table, size_table
from gdfe_rl.sweeps.folder import RESULTS
from gdfe_rl.sweeps.plan import PlannedRun, read_sweep
from gdfe_rl.sweeps.size import sweep_size
from gdfe_rl.sweeps.tracks import SHOTS_TRACK

_PIPE_WIDTH = 200

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder of the runs. Finished ones in it are kept.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only check, and say how much there is to do.")]


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Run every combination in a sweep file.

    The same command resumes. It exits with 1 if a run failed.

    \b
    Example:
      gdfe-rl sweep sweep.toml --out results/first

    \b
    where sweep.toml holds:
      envs = ["FSimMiscalibrated-v0"]
      agents = ["cma-es", "response-surface"]
      seeds = [0, 1, 2, 3, 4]
    """
    if dry_run:
        _show_size(read_sweep(file), out, as_json)
        return
    with progress_display("run", _describe_run, stderr=as_json) as progress:
        result = gdfe_rl.sweep(file, _required(out), workers=workers, scheduler=scheduler, progress=progress)
    _show_failures(result.failures)
    if as_json:
        say_json(result)
    else:
        _show_counts(len(result.rows), result.reused, len(result.failures))
        say(f"The figures are in {result.folder / RESULTS}; `gdfe-rl report` on the folder sums them up.")
    raise typer.Exit(1 if result.failures else 0)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep folder.")], as_json: Json = False
) -> None:
    """Sum up a sweep, here and in one HTML page.

    \b
    Example:
      gdfe-rl report results/first
    """
    result = gdfe_rl.report(folder)
    if as_json:
        say_json(report_json(result))
        return
    for env, entries in result.tasks.items():
        _show_tables(env, figure_tables(entries))
    _show_conclusions(result)
    if result.missing:
        say("\nThis sweep is unfinished:\n" + "\n".join(f"  {line}" for line in result.missing))
    say(f"\nThe page with learning curves is {result.page}")


def benchmark(
    agent: Annotated[str, typer.Option(metavar="PRESET|FILE", help="The agent to enter.")],
    out: Out = None,
    track: Annotated[
        str, typer.Option(metavar="NAME", help="shots, or laboratory, whose budgets are in seconds.")
    ] = SHOTS_TRACK,
    estimator: Estimator = None,
    env: Annotated[list[str] | None, typer.Option(metavar="TASK", help="Only this ranking task; repeatable.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Rank an agent among the baselines.

    It runs on ten instances of each task with hidden errors, within that task's budget. The baselines' results come
    with the package. The same command resumes. It exits with 1 if a run failed.

    \b
    Examples:
      gdfe-rl benchmark --agent cma-es --env FSimMiscalibrated-v0 --out results/cma
      gdfe-rl benchmark --track laboratory --agent response-surface --out results/laboratory
    """
    entry: dict[str, Any] = {"estimator": estimator, "envs": env or None, "track": track}
    if dry_run:
        _show_size(plan_benchmark(agent, **entry), out, as_json)
        return
    with progress_display("run", _describe_run, stderr=as_json) as progress:
        result = gdfe_rl.benchmark(
            agent, _required(out), **entry, workers=workers, scheduler=scheduler, progress=progress
        )
    _show_failures(result.failures)
    if as_json:
        say_json(benchmark_json(result))
    else:
        _show_counts(len(result.report.rows), result.reused, len(result.failures))
        for task, entries in result.report.tasks.items():
            if yours := users_entry(entries):
                _show_tables(task, rank_tables(yours, entries))
        _show_conclusions(result.report)
        for line in result.report.missing:
            say(f"No rank for {line}.")
        say(f"\nThe page with all figures and learning curves is {result.report.page}")
    raise typer.Exit(1 if result.failures else 0)


def _required(out: Path | None) -> Path:
    if out is None:
        raise InputError("--out DIR is required: the folder of the runs. Only --dry-run needs none")
    return out


def _describe_run(labels: dict[str, Any]) -> str:
    return " ".join(str(value) for value in labels.values() if value is not None)


def _show_size(planned: list[PlannedRun], out: Path | None, as_json: bool) -> None:
    size = sweep_size(planned, out)
    if as_json:
        say_json(size)
        return
    _show_tables("Still to run, if each update is one batch", [size_table(size)])
    say(f"\nRuns: {size['runs']:,} in all, {size['runs'] - size['to_do']:,} already there. Nothing was run or written.")


def _show_failures(failures: dict[str, str]) -> None:
    by_cause = defaultdict(list)
    for name, cause in failures.items():
        by_cause[cause].append(name)
    for cause, names in by_cause.items():
        warn(",\n        ".join(names) + f": {cause}", kind="Failed")


def _show_counts(finished: int, reused: int, failed: int) -> None:
    say(f"Runs: {finished - reused} new, {reused} already there, {failed} failed.")


def _show_conclusions(report: Report) -> None:
    """The score over all tasks, an entry's ranks, and the rules and versions behind them."""
    if report.scores and len(report.tasks) > 1:
        _show_tables(f"All {len(report.tasks)} tasks", [score_table(report.scores)])
    say("\n" + " ".join([*report.rules, report.versions_sentence]))
    if report.track:
        for entries in report.tasks.values():
            if yours := users_entry(entries):
                say("\n" + " ".join(rank_sentences(report.track, yours, entries)))
        say("\n" + score_sentence(report.track, len(report.tasks), report.scores))


def _show_tables(subject: str, tables: Iterable[Table]) -> None:
    # A terminal would break numbers in two to fit a wide table, so there it is split into several.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    for table in tables:
        title = f"{subject}: {table.title.lower()}" if table.title else subject
        for part in table.fitted(width):
            show_table(part.rows, list(part.columns), title=title)
