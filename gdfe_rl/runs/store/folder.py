"""The run folder: what it holds, and reading it back. `docs/formats.md` describes the files."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.inputs.text_files import PathLike, read_text
from gdfe_rl.runs.store.atomic_files import STORED_BYTES, damaged, read_json

SUMMARY, HISTORY, POLICY, PLOT = "summary.json", "history.csv", "policy.npz", "training.png"
JOURNAL, WAVEFORMS = "journal.jsonl", "waveforms.png"
TOTALS = ("rewards", "shots", "configurations", "circuits", "gate_uses")
FIGURES = ("infidelity", *TOTALS, "leakage")
# Runs of the first release lack these, so they come last in every table.
LATER_FIGURES = ("gate_uses", "leakage")
_FIRST_COLUMNS = ("update", "rewards", "shots", "configurations", "circuits", "mean_reward", "infidelity")
HISTORY_COLUMNS = (*_FIRST_COLUMNS, *LATER_FIGURES)


class Summary(Schema):
    """The keys of `summary.json`, besides `format`."""

    finished: bool
    stopped_by: str | None
    infidelity: float | None
    worst_infidelity: float | None
    noisy_infidelity: float | None
    measured: bool
    std_error: float | None
    updates: int
    rewards: int
    shots: int
    configurations: int
    circuits: int
    policy_bytes: int
    seed: int
    config: dict[str, Any]
    versions: dict[str, str]
    gate_uses: int = 0
    leakage: float | None = 0.0
    extra_info: list[str] = Field(default_factory=list)
    contexts: list[list[float]] = Field(default_factory=list)
    parameters: list[dict[str, float]] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run.

    Attributes:
        summary: The keys of `summary.json` as attributes, such as `summary.infidelity` and `summary.shots`.
        history: The columns of `history.csv`, by name.
    """

    folder: Path
    summary: Summary
    history: dict[str, Array]


def load_run(folder: PathLike) -> Run:
    """Read a run's summary and history, but not its policy."""
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise not_a_run(folder)
    table = read_json(folder / SUMMARY)
    try:
        summary = Summary(**{key: value for key, value in table.items() if key in Summary.model_fields})
    except InputError as error:
        raise damaged(folder / SUMMARY, error) from None
    history = _read_history(folder / HISTORY, summary)
    if "gate_uses" not in table:
        values = dict(summary) | {"gate_uses": summary.shots * _depth(folder, summary)}
        summary = Summary.model_construct(summary.model_fields_set, **values)  # which still says what was stored
    if "gate_uses" not in history:
        history["gate_uses"] = history["shots"] * _depth(folder, summary)
    history.setdefault("leakage", np.zeros(summary.updates))
    return Run(folder, summary, history)


def as_run(run: Run | PathLike) -> Run:
    return run if isinstance(run, Run) else load_run(run)


def not_a_run(folder: Path) -> InputError:
    """The error for a folder without a summary."""
    if (folder / JOURNAL).is_file():
        return InputError(
            f"the run in {folder} has no {SUMMARY} yet, for it is still training or was cut off; "
            f"if it was, go on with: gdfe-rl train --resume {folder}"
        )
    hint = "; it is a sweep, for `gdfe-rl report`" if (folder / "sweep.json").is_file() else ""
    return InputError(f"{folder} is not a run folder, for it has no {SUMMARY}{hint}")


def _depth(folder: Path, summary: Summary) -> int:
    try:
        return int(summary.config["env"]["arguments"]["depth"])
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder / SUMMARY, f"its configuration is incomplete, {error_line(error)}") from None


def _read_history(path: Path, summary: Summary) -> dict[str, Array]:
    reader = csv.DictReader(read_text(path, comment=None, limit=STORED_BYTES).splitlines())
    try:
        # A resumed run adds to the history before it stores a new summary.
        rows = list(reader)[: None if summary.finished else summary.updates]
        columns = [*_FIRST_COLUMNS, *(key for key in LATER_FIGURES if key in (reader.fieldnames or ()))]
        history = {column: np.array([float(row[column] or "nan") for row in rows]) for column in columns}
    except (KeyError, ValueError, csv.Error) as error:
        raise damaged(path, f"cannot read the column or value {error}") from None
    if len(rows) != summary.updates or not rows or None in rows[-1].values():
        raise damaged(path, f"it does not hold the {summary.updates} whole rows that {SUMMARY} lists")
    return history
