"""The history as it is written while a run trains: to `history.csv`, and on request to TensorBoard."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from gdfe_rl.inputs.names import import_extra
from gdfe_rl.runs.store.atomic_files import csv_bytes, write_file
from gdfe_rl.runs.store.folder import HISTORY, HISTORY_COLUMNS


def tensorboard_writer() -> Any:
    return import_extra("torch.utils.tensorboard", "tensorboard").SummaryWriter


class LiveHistory(ExitStack):
    """Its first write replaces what an earlier, interrupted attempt left. Later ones append."""

    def __init__(self, folder: Path, tensorboard: bool) -> None:
        super().__init__()
        self._folder, self._written = folder, 0
        self._writer_type = tensorboard_writer() if tensorboard else None
        self._writer: Any = None

    def write(self, rows: Sequence[dict[str, Any]]) -> None:
        """Catch up with `rows`, which holds the whole history so far."""
        if not self._written:
            self._open()
        new, self._written = rows[self._written :], len(rows)
        self._file.write(csv_bytes(HISTORY_COLUMNS, new, header=False))
        for row in new if self._writer else []:
            for column in HISTORY_COLUMNS:
                if row.get(column) is not None:
                    self._writer.add_scalar(column, row[column], row["rewards"])

    def _open(self) -> None:
        path, board = self._folder / HISTORY, self._folder / "tensorboard"
        write_file(path, csv_bytes(HISTORY_COLUMNS, []))
        self._file = self.enter_context(path.open("ab", buffering=0))
        if self._writer_type:
            for old in board.glob("events.out.tfevents.*"):
                old.unlink()
            self._writer = self.enter_context(self._writer_type(str(board)))
