"""The run folder: what it holds, and reading it back. `docs/formats.md` describes the files."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.inputs.files import PathLike, read_text
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.runs.storage import STORED_BYTES, damaged, read_json

SUMMARY, HISTORY, POLICY, PLOT = "summary.json", "history.csv", "policy.npz", "training.png"
TOTALS = ("rewards", "shots", "configurations", "circuits")
FIGURES = ("infidelity", *TOTALS)
HISTORY_COLUMNS = ("update", *TOTALS, "mean_reward", "infidelity")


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
        hint = "; it is a sweep, for `gdfe-rl report`" if (folder / "sweep.json").is_file() else ""
        raise InputError(f"{folder} is not a run folder, for it has no {SUMMARY}{hint}")
    table = read_json(folder / SUMMARY)
    try:
        summary = Summary(**{key: value for key, value in table.items() if key in Summary.model_fields})
    except InputError as error:
        raise damaged(folder / SUMMARY, error) from None
    return Run(folder, summary, _read_history(folder / HISTORY, summary.updates))


def _read_history(path: Path, updates: int) -> dict[str, Array]:
    text = read_text(path, comment=None, limit=STORED_BYTES)
    try:
        rows = list(csv.DictReader(text.splitlines()))
        history = {column: np.array([float(row[column] or "nan") for row in rows]) for column in HISTORY_COLUMNS}
    except (KeyError, ValueError, csv.Error) as error:
        raise damaged(path, f"cannot read the column or value {error}") from None
    if len(rows) != updates or not updates or None in rows[-1].values():
        raise damaged(path, f"it does not hold the {updates} whole rows that {SUMMARY} lists")
    return history
