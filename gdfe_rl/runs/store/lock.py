"""Locking a folder, so that no two processes ever write into one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from gdfe_rl.errors import LOG, InputError
from gdfe_rl.runs.store.atomic_files import LOCK, PARTIAL, unwritable
from gdfe_rl.runs.store.folder import JOURNAL, how_to_go_on


@contextmanager
def create_run_folder(out: Path | None, slug: str) -> Iterator[Path]:
    """Hold `out`, which must be new or empty, or else a new folder under `runs/`. One that stays empty is removed."""
    existed = out is not None and os.path.exists(out)  # noqa: PTH110 (pathlib raises for a long name)
    try:
        if out is not None:
            _check_empty(out)
            out.mkdir(parents=True, exist_ok=True)
        folder = out or _numbered(slug)
    except OSError as error:
        raise unwritable(out or Path("runs"), error) from None
    try:
        with lock_folder(folder):
            _check_empty(folder)  # another run may have finished here since the first check
            yield folder
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def lock_folder(folder: Path, holder: str | None = "run", wait: bool = False) -> Iterator[None]:
    """Lock a folder. The system drops the lock of a process that is killed.

    Args:
        holder: What messages call another process that has the folder. With None, waiting for it is silent.
        wait: Whether to wait for that process, rather than refuse.
    """
    from filelock import FileLock, Timeout

    path = folder / LOCK
    lock, left_behind = FileLock(path), path.exists()
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if not wait:
                raise InputError(
                    f"another {holder} is training in {folder}; wait for it to end, or choose a new folder"
                ) from None
            if holder:
                LOG.warning("another %s is running in %s; waiting for it to end", holder, folder)
            lock.acquire()
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        yield
    finally:
        # Keep the file if another process may be waiting on it, or if a refused resume must leave the folder as it was.
        if not wait and not (left_behind and (folder / JOURNAL).exists()):
            with suppress(OSError):  # Windows cannot remove an open file, and there the release does it
                path.unlink()
        lock.release()


def _numbered(slug: str) -> Path:
    """Making a folder either succeeds or finds it there, so runs that start together get one each."""
    Path("runs").mkdir(exist_ok=True)
    numbers = count(1)
    while True:
        folder = Path("runs", slug if (number := next(numbers)) == 1 else f"{slug}_{number}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


def _check_empty(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir() or any(not path.name.startswith((LOCK, PARTIAL)) for path in folder.iterdir()):
        resume = f", or go on with that run: {command}" if (command := how_to_go_on(folder)) else ""
        raise InputError(
            f"{folder} already exists and is not empty, and a run is never overwritten; choose a new folder{resume}"
        )
