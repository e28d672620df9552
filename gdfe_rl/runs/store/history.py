"""The history as it is written while a run trains: to `history.csv`, and on request to TensorBoard."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gdfe_rl.inputs.names import import_extra
from gdfe_rl.runs.store.atomic_files import csv_bytes, write_file
from gdfe_rl.runs.store.folder import HISTORY, HISTORY_COLUMNS


def tensorboard_writer() -> Any:
    return import_extra("torch.utils.tensorboard", "tensorboard").SummaryWriter


def history_columns(rows: Iterable[Mapping[str, Any]], known: Sequence[str] = HISTORY_COLUMNS) -> list[str]:
    """Those of every run, and then the agent's own figures."""
    return list(dict.fromkeys([*known, *(column for row in rows for column in row)]))


class LiveHistory(ExitStack):
    """Its first write replaces what an earlier, interrupted attempt left. Later ones append."""

    def __init__(self, folder: Path, tensorboard: bool) -> None:
        super().__init__()
        self._folder, self._written = folder, 0
        self._columns: list[str] = []
        self._file = self.enter_context(ExitStack())
        self._writer_type = tensorboard_writer() if tensorboard else None
        self._writer: Any = None

    def write(self, rows: Sequence[dict[str, Any]]) -> None:
        """Catch up with `rows`, which holds the whole history so far."""
        new, self._written = rows[self._written :], len(rows)
        columns = history_columns(new, self._columns or HISTORY_COLUMNS)
        if columns == self._columns:
            self._append(csv_bytes(columns, new, header=False))
        else:
            self._rewrite(columns, rows)
        for row in new if self._writer_type else []:
            self._log(row)

    def _rewrite(self, columns: list[str], rows: Sequence[dict[str, Any]]) -> None:
        self._file.close()
        write_file(self._folder / HISTORY, csv_bytes(columns, rows))
        self._columns = columns
        self._append = self._file.enter_context((self._folder / HISTORY).open("ab", buffering=0)).write

    def _log(self, row: dict[str, Any]) -> None:
        if self._writer is None:
            assert self._writer_type is not None
            board = self._folder / "tensorboard"
            for old in board.glob("events.out.tfevents.*"):
                old.unlink()
            self._writer = self.enter_context(self._writer_type(str(board)))
        for column, value in row.items():
            if value is not None:
                self._writer.add_scalar(column, value, row["rewards"])
