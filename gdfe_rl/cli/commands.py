"""The commands. Each reads its arguments, makes one call, and prints the result."""

from typing import Annotated

import typer

import gdfe_rl
from gdfe_rl.cli import ask_tell, estimates, listing, runs, sweeps
from gdfe_rl.cli.display import say

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"gdfe-rl {gdfe_rl.__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Calibrate quantum gates by reinforcement learning on direct fidelity estimates."""


app.command()(runs.train)
app.command()(runs.evaluate)
app.command()(ask_tell.ask)
app.command()(ask_tell.tell)
app.command()(estimates.estimate)
app.command()(estimates.check_estimator)
app.command()(sweeps.sweep)
app.command()(sweeps.report)
app.command()(sweeps.benchmark)
app.command("list")(listing.list_names)
