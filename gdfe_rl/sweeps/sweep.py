"""Many runs, each done once."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.schema import between, validate_argument
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.runs.store.atomic_files import csv_bytes, json_bytes, unwritable, write_file, write_folder
from gdfe_rl.runs.store.folder import FIGURES, LATER_FIGURES, Run, load_run
from gdfe_rl.runs.train import Progress
from gdfe_rl.sweeps.cluster import connect, run_on_cluster
from gdfe_rl.sweeps.folder import MANIFEST, RESULTS, label_text, lock_sweep_folder, reuse
from gdfe_rl.sweeps.plan import PlannedRun, read_sweep


@dataclass(frozen=True)
class SweepResult:
    """What a sweep's folder holds now.

    Attributes:
        rows: The rows of `results.csv`, one for each finished run.
        reused: How many of those were there already.
        failures: The cause of each run that failed, by the name that its folder would have.
    """

    folder: Path
    rows: list[dict[str, Any]]
    reused: int
    failures: dict[str, str]


def sweep(
    file: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Do the runs of a sweep that `out` does not hold yet. One that fails does not stop the others.

    Args:
        file: A sweep file, or its content as a dictionary. All of it is checked before the first run starts.
        out: The sweep's folder.
        workers: Local processes; by default one per core.
        scheduler: The address of a Dask scheduler, to use instead.
        progress: Called after each run with the runs that have ended, the runs planned, and this run's labels.
    """
    return run_planned(read_sweep(file), Path(out), workers=workers, scheduler=scheduler, progress=progress)


def run_planned(
    planned: list[PlannedRun], folder: Path, *, workers: int | None, scheduler: str | None, progress: Progress | None
) -> SweepResult:
    workers = validate_argument("workers", Annotated[int, between(1, 1024)] | None, workers)
    if workers and scheduler:
        raise InputError("workers counts local processes, and a scheduler brings its own; give one of the two")
    failures = {}
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        stack.enter_context(lock_sweep_folder(folder))
        finished = {run.folder: _figures(stored) for run in planned if (stored := reuse(folder / run.folder))}
        reused, missing = len(finished), [run for run in planned if run.folder not in finished]
        _write_manifest(folder, planned)
        try:
            from gdfe_rl.sweeps.local_pool import run_locally

            ended = run_on_cluster(missing, client) if client else run_locally(missing, workers)
            for run, outcome in stack.enter_context(closing(ended)):
                if isinstance(outcome, str):
                    failures[run.folder] = outcome
                else:
                    write_folder(folder / run.folder, outcome)
                    finished[run.folder] = _figures(load_run(folder / run.folder))
                if progress:
                    progress(len(finished) + len(failures), len(planned), run.labels)
        finally:
            rows = [_row(run, finished[run.folder]) for run in planned if run.folder in finished]
            write_file(folder / RESULTS, csv_bytes(_columns(planned, finished.values()), rows))
    return SweepResult(folder, rows, reused, failures)


def _write_manifest(folder: Path, planned: list[PlannedRun]) -> None:
    runs = [{"folder": run.folder, "labels": run.labels} for run in planned]
    try:
        write_file(folder / MANIFEST, json_bytes({"runs": runs}))
    except OSError as error:
        raise unwritable(folder, error) from None


class _Figures(NamedTuple):
    """A run's figures, and the keys that its summary stores. An older run lacks some."""

    values: dict[str, Any]
    stored: set[str]


def _figures(run: Run) -> _Figures:
    return _Figures({key: getattr(run.summary, key) for key in FIGURES}, run.summary.model_fields_set)


def _columns(planned: list[PlannedRun], finished: Iterable[_Figures]) -> list[str]:
    """A figure that none of the runs stores gets no column, so that an old sweep's table stays as it was."""
    stored = {key for figures in finished for key in figures.stored}
    first = [key for key in FIGURES if key not in LATER_FIGURES]
    return [*planned[0].labels, *first, "folder", *(key for key in LATER_FIGURES if key in stored)]


def _row(run: PlannedRun, figures: _Figures) -> dict[str, Any]:
    return {**{axis: label_text(value) for axis, value in run.labels.items()}, **figures.values, "folder": run.folder}
