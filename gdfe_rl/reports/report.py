"""From a sweep's folder to its entries, and to a page."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.reports.benchmark.baselines import read_baselines
from gdfe_rl.reports.entries import THRESHOLDS, Entry, Row, learning_curves, shots_to_reach, summarise
from gdfe_rl.runs.store.atomic_files import read_json, write_file
from gdfe_rl.runs.store.folder import FIGURES, Run, load_run
from gdfe_rl.sweeps.folder import REPORT, Planned, label_text, read_manifest

BENCHMARK = "benchmark.json"
_POOLED = ("seed", "instance")


@dataclass(frozen=True)
class Report:
    """A sweep's figures.

    Attributes:
        tasks: Each task's entries, the best first. In a benchmark's folder they include the baselines.
        missing: A sentence for each entry that lacks runs, and for each run that is damaged.
        page: The HTML file.
        rows: The labels and figures of each finished run in the folder, ready for `pandas.DataFrame`.
    """

    tasks: dict[str, list[Entry]]
    missing: list[str]
    page: Path
    rows: list[Row] = field(default_factory=list, repr=False)


def report(folder: PathLike) -> Report:
    """Summarise a sweep, finished or not, and write `report.html` into its folder. No policy is loaded."""
    from gdfe_rl.reports.page import render

    folder = Path(folder)
    manifest = read_manifest(folder)
    runs, missing = _finished_runs(folder, manifest)
    rows = {planned.folder: _row(planned, runs[planned.folder]) for planned in manifest if planned.folder in runs}
    is_benchmark = _is_benchmark(folder, manifest)
    tasks: dict[str, list[Entry]] = defaultdict(list)
    for labels, group in _pooled(manifest):
        if absent := [planned for planned in group if planned.folder not in runs]:
            missing.append(_lack(labels, absent, group))
        if names := [planned.folder for planned in group if planned.folder in runs]:
            entry = _entry(labels, [rows[name] for name in names], [runs[name] for name in names], len(group))
            # Runs that failed may be the bad ones, so an entry that lacks any is not ranked with the baselines.
            tasks[entry.env] += [entry, *(read_baselines(entry.env) if is_benchmark and not absent else [])]
    ranked = {env: sorted(entries, key=lambda entry: entry.median.value) for env, entries in tasks.items()}
    write_file(folder / REPORT, render(folder.resolve().name, ranked, missing).encode(errors="replace"))
    return Report(ranked, missing, folder / REPORT, list(rows.values()))


def _finished_runs(folder: Path, manifest: list[Planned]) -> tuple[dict[str, Run], list[str]]:
    """The runs that have a final figure, by their folders' names; and what is wrong with each damaged one."""
    runs, damage = {}, []
    for name in (planned.folder for planned in manifest if (folder / planned.folder).exists()):
        try:
            runs[name] = load_run(folder / name)
        except InputError as error:
            damage.append(str(error))
    return {
        name: run for name, run in runs.items() if run.summary.finished and run.summary.infidelity is not None
    }, damage


def _is_benchmark(folder: Path, manifest: list[Planned]) -> bool:
    """Whether the planned runs are those that `benchmark` checked, and not those of a later sweep."""
    marker = folder / BENCHMARK
    return marker.is_file() and read_json(marker).get("runs") == [planned.folder for planned in manifest]


def _pooled(manifest: list[Planned]) -> list[tuple[Row, list[Planned]]]:
    """Each entry's labels and its runs."""
    groups = defaultdict(list)
    for planned in manifest:
        labels = tuple((axis, label_text(value)) for axis, value in planned.labels.items() if axis not in _POOLED)
        groups[labels].append(planned)
    return [(dict(labels), group) for labels, group in groups.items()]


def _row(planned: Planned, run: Run) -> Row:
    row = {axis: label_text(value) for axis, value in planned.labels.items()}
    # A task has its instance whether or not that is an axis.
    if (instance := run.summary.config.get("env", {}).get("arguments", {}).get("instance")) is not None:
        row["instance"] = instance
    figures = {key: getattr(run.summary, key) for key in FIGURES}
    return row | figures | {"folder": planned.folder}


def _entry(labels: Row, rows: list[Row], runs: list[Run], planned: int) -> Entry:
    return summarise(
        labels,
        rows,
        planned,
        shots_to_reach={threshold: shots_to_reach(runs, threshold) for threshold in THRESHOLDS},
        curves=learning_curves(runs),
        sees_more=any(run.summary.extra_info for run in runs),
        measured=any(run.summary.measured for run in runs),
    )


def _lack(labels: Row, absent: list[Planned], group: list[Planned]) -> str:
    place = ", ".join(
        str(value) if index < 3 else f"{axis}={value}" for index, (axis, value) in enumerate(labels.items())
    )
    seeds_repeat = len({planned.labels["seed"] for planned in group}) < len(group)
    seeds = (f"{run.labels['seed']}" + f" on instance {run.labels.get('instance')}" * seeds_repeat for run in absent)
    return f"{place}: {len(absent)} of {len(group)} runs missing (seeds {', '.join(seeds)})"
