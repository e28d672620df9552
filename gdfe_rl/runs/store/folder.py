"""The run folder: what it holds, and reading it back. `docs/formats.md` describes the files."""

import csv
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.inputs.text_files import PathLike, read_text
from gdfe_rl.runs.store.atomic_files import STORED_BYTES, damaged, read_json
from gdfe_rl.runs.store.sentences import describe

SUMMARY, HISTORY, POLICY, PLOT = "summary.json", "history.csv", "policy.npz", "training.png"
JOURNAL, WAVEFORMS, COUNTS, CALIBRATION = "journal.jsonl", "waveforms.png", "counts.jsonl", "calibration.json"
# What the agent's steps have cost.
TOTALS = ("rewards", "shots", "configurations", "circuits", "gate_uses")
# Runs of earlier releases lack these, so they come last in every table.
LATER_FIGURES = ("gate_uses", "leakage", "calls", "seconds", "verdict")
FIGURES = ("infidelity", "rewards", "shots", "configurations", "circuits", *LATER_FIGURES)
_FIRST_COLUMNS = ("update", "rewards", "shots", "configurations", "circuits", "mean_reward", "infidelity")
HISTORY_COLUMNS = (*_FIRST_COLUMNS, "gate_uses", "leakage", "calls", "seconds")

# For each evaluation context, the parameters' values by name.
Values = list[dict[str, float]]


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
    parameters: Values = Field(default_factory=list)
    calls: int | None = None
    seconds: float | None = None
    verdict: Literal["improved", "unchanged", "worse"] | None = None
    start_infidelity: float | None = None
    start_std_error: float | None = None
    single_use_infidelity: float | None = None
    single_use_std_error: float | None = None
    start_parameters: Values = Field(default_factory=list)
    recommended: Values = Field(default_factory=list)
    parameter_errors: dict[str, float] = Field(default_factory=dict)
    bounds: dict[str, list[float]] = Field(default_factory=dict)
    check_estimator: str | None = None
    notes: list[str] = Field(default_factory=list)
    memory: Any = None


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

    def __str__(self) -> str:
        """The verdict, the values to use, and what to know about them."""
        return "\n".join([*describe(self.summary), f"The run is in {self.folder}"])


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
    # What earlier releases did not store, and can be worked out.
    derived: dict[str, Any] = {} if "recommended" in table else {"recommended": summary.parameters}
    if "gate_uses" not in table:
        derived["gate_uses"] = summary.shots * _depth(folder, summary)
    if "gate_uses" not in history:
        history["gate_uses"] = history["shots"] * _depth(folder, summary)
    history.setdefault("leakage", np.zeros(summary.updates))
    for column in ("calls", "seconds"):
        history.setdefault(column, np.full(summary.updates, np.nan))
    # `model_fields_set` still says what was stored.
    return Run(folder, Summary.model_construct(summary.model_fields_set, **dict(summary) | derived), history)


def as_run(run: Run | PathLike) -> Run:
    return run if isinstance(run, Run) else load_run(run)


def how_to_go_on(folder: Path) -> str | None:
    """The command that goes on with the run in a folder, if there is one."""
    if (folder / CALIBRATION).is_file():
        return f"gdfe-rl ask {shlex.quote(str(folder))}, or gdfe_rl.Calibration.open(folder)"
    return f"gdfe-rl train --resume {shlex.quote(str(folder))}" if (folder / JOURNAL).is_file() else None


def not_a_run(folder: Path) -> InputError:
    """The error for a folder without a summary."""
    if command := how_to_go_on(folder):
        return InputError(
            f"the run in {folder} has no {SUMMARY} yet, for it is still training or was cut off; "
            f"if it was, go on with: {command}"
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
        columns = [*_FIRST_COLUMNS, *(reader.fieldnames or ())]
        history = {column: np.array([float(row[column] or "nan") for row in rows]) for column in columns}
    except (KeyError, ValueError, csv.Error) as error:
        raise damaged(path, f"cannot read the column or value {error}") from None
    if len(rows) != summary.updates or not rows or None in rows[-1].values():
        raise damaged(path, f"it does not hold the {summary.updates} whole rows that {SUMMARY} lists")
    return history
