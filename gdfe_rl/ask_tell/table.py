"""The table of many gates: each one's verdict, figures and values."""

import io
import math
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from gdfe_rl.ask_tell.state import read_state
from gdfe_rl.runs.store.folder import load_run

Row = dict[str, Any]

_FIGURES = ("start_infidelity", "start_std_error", "single_use_infidelity", "single_use_std_error", "seconds")
# Gates with these verdicts come before all others, in this order.
_FIRST = ("failed", "worse", "unfinished", "unknown")
_COLUMNS = ("gate", "verdict", "infidelity at the start", "at the end", "values to use")


def gate_row(name: str, folder: Path) -> Row:
    """Besides a run's verdicts, a gate may have "failed", be "unfinished", or be "unknown" since its check failed."""
    state = read_state(folder)
    verdict: str
    if state.is_over:
        summary = load_run(folder).summary
        figures = {key: getattr(summary, key) for key in _FIGURES}
        verdict, notes = summary.verdict or "unknown", summary.notes
    else:
        figures = dict.fromkeys(_FIGURES)
        verdict, notes = ("failed", [state.failure]) if state.failure else ("unfinished", [])
    return {"gate": name, "verdict": verdict, **figures, "recommended": state.values, "notes": notes}


def worst_first(rows: list[Row]) -> list[Row]:
    def rank(row: Row) -> tuple[float, float]:
        place = _FIRST.index(row["verdict"]) if row["verdict"] in _FIRST else math.inf
        return place, -(row["single_use_infidelity"] or 0)

    return sorted(rows, key=rank)


def format_table(rows: list[Row]) -> str:
    """The rows as text, and below them the gates' notes."""
    table = Table(*_COLUMNS, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for row in rows:
        values = [", ".join(f"{key}={value:.8g}" for key, value in each.items()) for each in row["recommended"]]
        figures = _figure(row, "start"), _figure(row, "single_use")
        table.add_row(str(row["gate"]), row["verdict"], *figures, "\n".join(dict.fromkeys(values)))
    text = io.StringIO()
    Console(file=text, width=10_000, markup=False, emoji=False, color_system=None, force_jupyter=False).print(table)
    gates: dict[str, list[str]] = {}
    for row in rows:
        for note in row["notes"]:
            gates.setdefault(note, []).append(str(row["gate"]))
    notes = [f"{', '.join(names)}: {note}" for note, names in gates.items()]
    return "\n".join([line.rstrip() for line in text.getvalue().splitlines()] + [""] * bool(notes) + notes)


def _figure(row: Row, moment: str) -> str:
    infidelity, error = row[f"{moment}_infidelity"], row[f"{moment}_std_error"]
    return "" if infidelity is None else f"{infidelity:.2e} ± {error or 0:.1e}"
