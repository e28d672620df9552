"""Writing files so that they are whole or absent, and reading them back with care."""

import csv
import errno
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.text_files import read_text

FORMAT = 1
LOCK, PARTIAL = ".lock", ".partial-"
# Our own files are larger than those that people write: a long history, or the list of a large sweep.
STORED_BYTES = 200_000_000


def write_file(path: Path, content: bytes) -> None:
    """Replace a file in one step. A failure leaves the old one."""
    partial = path.with_name(PARTIAL + uuid.uuid4().hex)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make a folder appear with all its files, or not at all. A name may hold subfolders, but cannot lead outside."""
    partial = folder.with_name(PARTIAL + uuid.uuid4().hex)
    partial.mkdir()
    try:
        for name, content in files.items():
            path = partial.joinpath(*(part for part in name.split("/") if part == Path(part).name != ".."))
            path.parent.mkdir(parents=True, exist_ok=True)
            write_file(path, content)
        partial.rename(folder)
        sync_folder(folder.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def sync_folder(folder: Path) -> None:
    """Put a folder's list of files on the disk, without which a power cut may lose a file that was itself synced."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return  # Windows opens no folder
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EROFS):  # some file systems sync no folder
            raise
    finally:
        os.close(descriptor)


def sync_entry(folder: Path) -> None:
    """Put a folder's own entry on the disk, and those of the folders above it, which may be as new."""
    for parent in folder.resolve().parents:
        sync_folder(parent)


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to the folder {folder}: {error.strerror}. Choose another output folder")


def json_bytes(table: Mapping[str, Any]) -> bytes:
    """A stored JSON file, marked with its format."""
    return (json.dumps({"format": FORMAT, **table}, indent=2) + "\n").encode()


class NewerFormatError(InputError):
    """A stored file that is not damaged, but that only a later release can read."""


def read_json(path: Path) -> dict[str, Any]:
    """What `json_bytes` wrote."""
    try:
        table = json.loads(read_text(path, comment=None, limit=STORED_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise damaged(path, f"not complete JSON: {error}") from None
    check_format(path, table)
    return table


def check_format(path: Path, table: Any) -> None:
    """Take the mark of its format off a stored table, and refuse one that this release cannot read."""
    found = table.pop("format", None) if isinstance(table, dict) else None
    if isinstance(found, int) and found > FORMAT:
        raise NewerFormatError(
            f"{path} has format {found}, from a newer gdfe-rl; this one reads up to format {FORMAT}. Upgrade gdfe-rl"
        )
    if found != FORMAT:
        raise damaged(path, f"its format is {quote(found)}")


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is damaged ({cause}); restore it from a copy, or run it again")


def csv_bytes(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], header: bool = True) -> bytes:
    """A table in which text stays text, even for a spreadsheet that would run `=1+1`."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    if header:
        writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return output.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value
