"""The commands for many runs."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import gdfe_rl
from gdfe_rl.cli.display import progress_display, say, show_table, warn
from gdfe_rl.cli.flags import Estimator
from gdfe_rl.reports.benchmark.standing import entrant, standing
from gdfe_rl.reports.tables import Table, figure_tables, rank_tables
from gdfe_rl.sweeps.folder import RESULTS

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder of the runs. Finished ones in it are kept.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")]


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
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
    with progress_display("run", _describe_run) as progress:
        result = gdfe_rl.sweep(file, out, workers=workers, scheduler=scheduler, progress=progress)
    _show_outcome(len(result.rows), result.reused, result.failures)
    say(f"The figures are in {out / RESULTS}; `gdfe-rl report` on the folder sums them up.")
    raise typer.Exit(1 if result.failures else 0)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep folder.")]) -> None:
    """Sum up a sweep, here and in one HTML page.

    \b
    Example:
      gdfe-rl report results/first
    """
    result = gdfe_rl.report(folder)
    # A terminal would break numbers in two to fit a wide table; a pipe gets each table whole.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for env, entries in result.tasks.items():
        _show_tables(env, [part for table in figure_tables(entries) for part in table.fitted(width)])
        if yours := entrant(entries):
            say("\n" + " ".join(standing(yours, entries)))
    if result.missing:
        say("\nThis sweep is unfinished:\n" + "\n".join(f"  {line}" for line in result.missing))
    say(f"\nThe page with learning curves is {result.page}")


def benchmark(
    agent: Annotated[str, typer.Option(metavar="PRESET|FILE", help="The agent to enter.")],
    out: Out,
    estimator: Estimator = None,
    env: Annotated[list[str] | None, typer.Option(metavar="TASK", help="Only this ranking task; repeatable.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank an agent among the baselines.

    It runs on ten instances of each task with hidden errors, within that task's budget. The baselines' results come
    with the package. The same command resumes. It exits with 1 if a run failed.

    \b
    Example:
      gdfe-rl benchmark --agent cma-es --env FSimMiscalibrated-v0 --out results/cma
    """
    options: dict[str, Any] = {"estimator": estimator, "envs": env or None, "workers": workers, "scheduler": scheduler}
    with progress_display("run", _describe_run) as progress:
        result = gdfe_rl.benchmark(agent, out, **options, progress=progress)
    _show_outcome(len(result.report.rows), result.reused, result.failures)
    sentences = []
    for task, entries in result.report.tasks.items():
        if yours := entrant(entries):
            _show_tables(task, rank_tables(yours, entries))
            sentences.append(" ".join(standing(yours, entries)))
    sentences += [f"No rank for {line}." for line in result.report.missing]
    say("\n" + "\n".join(sentences))
    say(f"\nThe page with all figures and learning curves is {result.report.page}")
    raise typer.Exit(1 if result.failures else 0)


def _describe_run(labels: dict[str, Any]) -> str:
    return " ".join(str(value) for value in labels.values() if value is not None)


def _show_outcome(finished: int, reused: int, failures: dict[str, str]) -> None:
    by_cause = defaultdict(list)
    for name, cause in failures.items():
        by_cause[cause].append(name)
    for cause, names in by_cause.items():
        warn(",\n        ".join(names) + f": {cause}", kind="Failed")
    say(f"Runs: {finished - reused} new, {reused} already there, {len(failures)} failed.")


def _show_tables(env: str, tables: Iterable[Table]) -> None:
    for table in tables:
        show_table(table.rows, list(table.columns), title=f"{env}: {table.title.lower()}" if table.title else env)
