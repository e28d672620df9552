"""Tables, progress and messages. Users' text is printed as it is, never read as markup."""

import dataclasses
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

# Piped progress is thinned to about this many lines.
_LINES = 50


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Nobody reads any more, but the work is still worth finishing and storing."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())
        self.quiet = True
        if not self.stderr:
            warn("the output pipe was closed; going on without printing")


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return _Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 200)


def say(message: str) -> None:
    _console().print(message, soft_wrap=True)


def say_json(value: Any) -> None:
    """For `--json`: strict JSON, in which NaN and infinity are null."""
    say(json.dumps(_plain(value), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "model_dump"):
        value = dict(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def warn(message: str, kind: str = "Note") -> None:
    _console(stderr=True).print(f"{kind}: {message}", soft_wrap=True)


def show_table(rows: Iterable[Sequence[str]], columns: Sequence[str] = (), title: str = "", right: bool = True) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_header=bool(columns), show_edge=False, collapse_padding=True)
    for index, column in enumerate(columns):
        table.add_column(column, justify="right" if index and right else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = _console()
    console.print()
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)


@contextmanager
def progress_display(
    unit: str, detail: Callable[[dict[str, Any]], str], stderr: bool = False
) -> Iterator[Callable[..., None]]:
    """A progress callback that draws a bar in a terminal, and prints plain lines elsewhere."""
    if not (sys.stderr if stderr else sys.stdout).isatty():

        def print_line(done: int, total: int, values: dict[str, Any]) -> None:
            if done == total or done % -(-total // _LINES) == 0:
                _console(stderr).print(f"{unit} {done}/{total}  {detail(values)}", soft_wrap=True)

        yield print_line
        return
    text = TextColumn("{task.description}", markup=False)
    columns = TextColumn(unit), MofNCompleteColumn(), BarColumn(), TimeRemainingColumn(elapsed_when_finished=True), text
    bar = Progress(*columns, console=_console(stderr))
    task = bar.add_task("starting", total=None)
    with bar:
        try:
            yield lambda done, total, values: bar.update(task, completed=done, total=total, description=detail(values))
        finally:
            bar.update(task, visible=bar.tasks[0].total is not None)
