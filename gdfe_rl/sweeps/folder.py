"""The sweep folder: its list of runs, its lock, and what is finished. `docs/formats.md` describes the files."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from gdfe_rl.errors import LOG, InputError
from gdfe_rl.inputs.schema import Schema
from gdfe_rl.runs.store.atomic_files import PARTIAL, NewerFormatError, damaged, read_json, unwritable
from gdfe_rl.runs.store.folder import POLICY, SUMMARY, Run, load_run
from gdfe_rl.runs.store.lock import lock_folder

MANIFEST, RESULTS, REPORT = "sweep.json", "results.csv", "report.html"
AXES = ("env", "agent", "estimator", "seed")
# Runs that differ only on these axes are repeats of one experiment.
POOLED_AXES = ("seed", "instance")


class ManifestEntry(Schema):
    """An entry of `sweep.json`: a run's folder, and its place on each axis."""

    folder: str
    labels: dict[str, Any]


def read_manifest(folder: Path) -> list[ManifestEntry]:
    path = folder / MANIFEST
    if not path.is_file():
        hint = "; it is one run, for `gdfe-rl evaluate`" if (folder / SUMMARY).is_file() else ""
        raise InputError(f"{folder} is not a sweep folder, for it has no {MANIFEST}{hint}")
    table = read_json(path)
    try:
        runs = [ManifestEntry(**entry) for entry in table["runs"]]
    except (KeyError, TypeError, InputError) as error:
        raise damaged(path, error) from None
    for run in runs:
        if Path(run.folder).name != run.folder or run.folder.startswith(".") or not run.labels.keys() >= set(AXES):
            raise damaged(path, f"the entry for {run.folder!r}")
    return runs


def label_text(value: Any) -> Any:
    """A place on an axis as a single cell."""
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def load_finished(folder: Path) -> Run:
    """A run that is finished and undamaged. To save time, the policy is checked only by the size of its file."""
    run = load_run(folder)
    if not run.summary.finished:
        raise damaged(folder, "it is marked unfinished")
    if not (folder / POLICY).is_file() or (folder / POLICY).stat().st_size != run.summary.policy_bytes:
        raise damaged(folder / POLICY, f"it does not have the size that {SUMMARY} gives")
    return run


def is_finished(folder: Path) -> bool:
    """Whether a sweep would keep the run in `folder`."""
    try:
        load_finished(folder)
    except InputError:
        return False
    return True


def reuse(folder: Path) -> Run | None:
    """The finished run in `folder`, if there is one. A damaged one is moved aside, never deleted."""
    if not folder.exists():
        return None
    try:
        return load_finished(folder)
    except NewerFormatError:
        raise
    except InputError as error:
        names = (folder.with_name(f"{folder.name}.damaged-{number}") for number in count(1))
        aside = folder.rename(next(name for name in names if not name.exists()))
        LOG.warning("%s. Moved it to %s, and running it again", error, aside.name)
        return None


@contextmanager
def lock_sweep_folder(folder: Path) -> Iterator[None]:
    """Make a sweep's folder, wait until no other sweep uses it, and remove what a killed one left half written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    with lock_folder(folder, "sweep", wait=True):
        _check_ours(folder)
        for leftover in folder.glob(f"{PARTIAL}*"):
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        yield


def _check_ours(folder: Path) -> None:
    if not (folder / MANIFEST).exists():
        for name in (RESULTS, SUMMARY):
            if (folder / name).exists():
                raise InputError(f"{folder} holds a {name} but no {MANIFEST}, so it is no sweep; choose another folder")
        return
    try:
        read_manifest(folder)
    except NewerFormatError:
        raise
    except InputError:
        pass  # a damaged list of runs is harmless, since the sweep writes it anew
