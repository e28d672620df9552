"""`counts.jsonl`: every experiment of a run on a laboratory or a backend, written as its counts arrive."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from gdfe_rl.errors import WriteError
from gdfe_rl.readers.experiments import counts_lines


class CountsFile:
    """The file is made by its first counts, so a simulator's run has none.

    Attributes:
        size: The bytes that belong to the run. A resumed run sets it from its journal. What lies beyond is of a step
            that was cut off and is about to be played again, so the next counts replace it.
    """

    def __init__(self, path: Path) -> None:
        self._path, self.size = path, 0
        self._file: BinaryIO | None = None

    def append(self, experiments: Iterable[Any], counts: Iterable[Mapping[str, Any]]) -> None:
        try:
            self._file = self._file or self._open()
            self._file.write(counts_lines(experiments, counts))
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise WriteError(error.errno, error.strerror, str(self._path)) from None
        self.size = self._file.tell()

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # only lines whose append has failed already can fail here
                self._file.close()

    def _open(self) -> BinaryIO:
        if self._path.exists() and self._path.stat().st_size > self.size:
            os.truncate(self._path, self.size)
        return self._path.open("ab")
