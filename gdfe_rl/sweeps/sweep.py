"""Many runs, each done once."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from gdfe_rl.errors import InputError, error_prefix
from gdfe_rl.inputs.schema import between, validate_argument
from gdfe_rl.inputs.text_files import PathLike, read_toml
from gdfe_rl.runs.store.atomic_files import csv_bytes, json_bytes, unwritable, write_file, write_folder
from gdfe_rl.runs.store.folder import FIGURES, LATER_FIGURES, Run, load_run
from gdfe_rl.runs.train import Progress
from gdfe_rl.sweeps.cluster import connect, run_on_cluster
from gdfe_rl.sweeps.folder import MANIFEST, RESULTS, label_text, locked, reuse
from gdfe_rl.sweeps.plan import Job, plan_sweep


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
    workers = validate_argument("workers", Annotated[int, between(1, 1024)] | None, workers)
    if workers and scheduler:
        raise InputError("workers counts local processes, and a scheduler brings its own; give one of the two")
    if isinstance(file, Mapping):
        jobs = plan_sweep(dict(file), Path())
    else:
        table = read_toml(Path(file))
        with error_prefix(file):
            jobs = plan_sweep(table, Path(file).parent)
    folder, failures = Path(out), {}
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        stack.enter_context(locked(folder))
        finished = {job.folder: _outline(run) for job in jobs if (run := reuse(folder / job.folder))}
        reused, missing = len(finished), [job for job in jobs if job.folder not in finished]
        _write_manifest(folder, jobs)
        try:
            from gdfe_rl.sweeps.local_pool import run_locally

            ended = run_on_cluster(missing, client) if client else run_locally(missing, workers)
            for job, outcome in stack.enter_context(closing(ended)):
                if isinstance(outcome, str):
                    failures[job.folder] = outcome
                else:
                    write_folder(folder / job.folder, outcome)
                    finished[job.folder] = _outline(load_run(folder / job.folder))
                if progress:
                    progress(len(finished) + len(failures), len(jobs), job.labels)
        finally:
            rows = [_row(job, finished[job.folder]) for job in jobs if job.folder in finished]
            write_file(folder / RESULTS, csv_bytes(_columns(jobs, finished.values()), rows))
    return SweepResult(folder, rows, reused, failures)


def _write_manifest(folder: Path, jobs: list[Job]) -> None:
    runs = [{"folder": job.folder, "labels": job.labels} for job in jobs]
    try:
        write_file(folder / MANIFEST, json_bytes({"runs": runs}))
    except OSError as error:
        raise unwritable(folder, error) from None


class _Outline(NamedTuple):
    """A run's figures, and which of them its summary stores."""

    figures: dict[str, Any]
    stored: set[str]


def _outline(run: Run) -> _Outline:
    return _Outline({key: getattr(run.summary, key) for key in FIGURES}, run.summary.model_fields_set)


def _columns(jobs: list[Job], outlines: Iterable[_Outline]) -> list[str]:
    """A figure that none of the runs stores gets no column, so that an old sweep's table stays as it was."""
    stored = {key for outline in outlines for key in outline.stored}
    first = [key for key in FIGURES if key not in LATER_FIGURES]
    return [*jobs[0].labels, *first, "folder", *(key for key in LATER_FIGURES if key in stored)]


def _row(job: Job, outline: _Outline) -> dict[str, Any]:
    return {**{axis: label_text(value) for axis, value in job.labels.items()}, **outline.figures, "folder": job.folder}
