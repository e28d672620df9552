"""The commands for many runs."""

from pathlib import Path
from typing import Annotated

import typer

import gdfe_rl
from gdfe_rl.cli.display import progress_display, say, show_table, warn
from gdfe_rl.reports.report import COLUMNS, cells
from gdfe_rl.sweeps.folder import RESULTS


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A sweep file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sweep's folder. Finished runs in it are kept.")],
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default one per core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use instead.")] = None,
) -> None:
    """Run every combination in a sweep file. Exits with 1 if a run failed."""
    with progress_display("run", lambda labels: " ".join(map(str, labels.values()))) as progress:
        result = gdfe_rl.sweep(file, out, workers=workers, scheduler=scheduler, progress=progress)
    for name, cause in result.failures.items():
        warn(f"{name}: {cause}", kind="Failed")
    say(f"Runs: {len(result.rows) - result.reused} new, {result.reused} already there, {len(result.failures)} failed.")
    say(f"The figures are in {out / RESULTS}; `gdfe-rl report` on the folder sums them up.")
    raise typer.Exit(1 if result.failures else 0)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A sweep folder.")]) -> None:
    """Sum up a sweep, here and in one HTML page."""
    result = gdfe_rl.report(folder)
    for env, entries in result.tasks.items():
        show_table(map(cells, entries), COLUMNS, title=env)
    if result.missing:
        say("\nThis sweep is unfinished:\n" + "\n".join(f"  {line}" for line in result.missing))
    say(f"\nThe page with learning curves is {result.page}")
