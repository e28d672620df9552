"""Where a calibration stands, as its folder holds it.

Counts are added to `counts.jsonl`, and count as told once `state.json` has been replaced by one that includes their
bytes. So a process that is killed at any moment leaves either all of a call's counts or none.
"""

import json
import os
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import Field

from gdfe_rl.errors import InputError, error_line
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.readers.experiments import Counts, Fields
from gdfe_rl.runs.store.atomic_files import FORMAT, damaged, read_json, unwritable, write_file
from gdfe_rl.runs.store.folder import COUNTS, Values

STATE = "state.json"


class State(Schema):
    """The keys of `state.json`, besides `format`.

    Attributes:
        delays: For each list of experiments that has been answered, how much longer it took for being played
            together with other gates, in seconds.
        counts_bytes: How much of `counts.jsonl` their counts fill.
        asked: The experiments that wait for counts. None until the next are asked for, and empty once the run is over.
        is_checking: Whether the agent is done, and those experiments are the run's check.
        updates: How many the history holds.
        values: The best that are known. Once the run is over, the recommended ones.
        failure: Why the last attempt to ask failed.
        last_counts: A checksum of the counts that were told last.
    """

    delays: list[float] = Field(default_factory=list)
    counts_bytes: int = Field(default=0, ge=0)
    asked: list[Any] | None = None
    is_checking: bool = False
    updates: int = Field(default=0, ge=0)
    values: Values = Field(default_factory=list)
    failure: str | None = None
    last_counts: int = 0

    @property
    def calls(self) -> int:
        """How many lists of experiments have been answered."""
        return len(self.delays)

    @property
    def is_over(self) -> bool:
        return self.asked == []


def read_state(folder: Path) -> State:
    path = folder / STATE
    if not path.exists() and not (folder / COUNTS).exists():
        return State()
    table = read_json(path)
    try:
        return State(**{key: value for key, value in table.items() if key in State.model_fields})
    except InputError as error:
        raise damaged(path, error) from None


def write_state(folder: Path, state: State) -> None:
    try:
        write_file(folder / STATE, json.dumps({"format": FORMAT, **dict(state)}).encode())
    except OSError as error:
        raise unwritable(folder, error) from None


def append_counts(folder: Path, state: State, lines: bytes) -> int:
    """Write after the counts that were told, over whatever a killed process left there. Returns the new size."""
    _check_size(folder / COUNTS, state)
    try:
        with (folder / COUNTS).open("ab") as file:
            file.truncate(state.counts_bytes)
            file.write(lines)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"cannot write to {folder / COUNTS}: {error.strerror}. Mend that, and tell again") from None
    return state.counts_bytes + len(lines)


def read_answers(folder: Path, state: State, offset: int, number: int) -> tuple[list[Fields], list[Counts], int]:
    """Up to `number` experiments from that byte of `counts.jsonl` on, their counts, and the byte at which they end."""
    _check_size(folder / COUNTS, state)
    with (folder / COUNTS).open("rb") as file:
        file.seek(offset)
        lines = list(islice(file, number))
    try:
        experiments = [json.loads(line) for line in lines]
        counts = [experiment.pop("counts") for experiment in experiments]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(folder / COUNTS, f"after byte {offset:,}, {error_line(error)[:100]}") from None
    return experiments, counts, offset + sum(map(len, lines))


def _check_size(path: Path, state: State) -> None:
    if (size := path.stat().st_size if path.exists() else 0) < state.counts_bytes:
        raise damaged(path, f"it has {size:,} bytes, and {state.counts_bytes:,} were written to it")
