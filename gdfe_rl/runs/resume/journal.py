"""The journal of an unfinished run: a header, then one line of JSON for each thing that was paid for."""

import json
import os
import time
from collections.abc import Generator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from gdfe_rl.errors import InputError, WriteError
from gdfe_rl.inputs.schema import Schema, Seed
from gdfe_rl.runs.store.atomic_files import FORMAT, check_format, damaged, write_file

# A flush outlives a killed process. Outliving a power cut takes a sync, which is too slow for every simulated step.
_SYNC_SECONDS = 2.0
REVISION = 2


class Header(Schema):
    """The first line.

    Attributes:
        changed: The task's arguments that `train` changed, in which the run differs from the environment given to it.
        revision: Of the shipped agents' rules. A journal replays only under the rules that wrote it.
    """

    seed: Seed
    config: dict[str, Any]
    changed: list[str]
    tensorboard: bool
    versions: dict[str, str]
    revision: int = 1


class Journal:
    """Gives its stored entries one by one, and then takes new ones. Its file is not changed before the first new one.

    Attributes:
        upcoming: The next entry to replay, or None once all have been.
        entries: How many have been replayed or added.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.header, self.entries = path, read_header(path), 0
        self._end, self._synced = 0, time.monotonic()
        self._file: BinaryIO | None = None
        self._stored = self._read()
        self.upcoming = next(self._stored, None)

    @property
    def is_replaying(self) -> bool:
        """Whether it has stored entries, and no new one yet."""
        return self._file is None and (self.entries > 0 or self.upcoming is not None)

    def advance(self) -> None:
        """Move past the upcoming entry."""
        self.upcoming = next(self._stored, None)
        self.entries += 1

    def append(self, entry: Mapping[str, Any]) -> None:
        try:
            if self._file is None:
                os.truncate(self.path, self._end)  # drops a torn line
                self._file = self.path.open("ab")
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
            self.entries += 1
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise WriteError(error.errno, error.strerror, str(self.path)) from None

    def close(self) -> None:
        self._stored.close()
        if self._file:
            with suppress(OSError):  # all that can fail is a line whose append has failed already
                self._file.close()

    def remove(self) -> None:
        self.close()
        self.path.unlink()

    def damaged(self, cause: object) -> InputError:
        """The error for an upcoming entry that makes no sense."""
        return damaged(self.path, f"line {self.entries + 2}: {cause}")

    def _read(self) -> Generator[dict[str, Any]]:
        with self.path.open("rb") as file:
            self._end = len(file.readline())
            for number, line in enumerate(file, start=2):
                if (entry := _parse(line)) is None:
                    if file.read(1):
                        raise damaged(self.path, f"line {number} is not complete JSON")
                    return  # the last line, torn when the run was cut off
                self._end += len(line)
                yield entry


def start_journal(path: Path, header: Header) -> None:
    write_file(path, json.dumps({"format": FORMAT, **dict(header)}).encode() + b"\n")


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        table = _parse(file.readline())
    if table is None:
        raise damaged(path, "its first line is not complete JSON")
    check_format(path, table)
    try:
        return Header(**{key: value for key, value in table.items() if key in Header.model_fields})
    except InputError as error:
        raise damaged(path, error) from None


def _parse(line: bytes) -> dict[str, Any] | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) and line.endswith(b"\n") else None
