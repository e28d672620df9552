"""From a sweep's folder to its entries, and to a page."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import gdfe_rl
from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.reports.benchmark.baselines import read_baselines
from gdfe_rl.reports.benchmark.drift import drift_score
from gdfe_rl.reports.benchmark.rules import DRIFT_TASK, TASKS, track_rules
from gdfe_rl.reports.entries import Entry, Row, cost_to_reach, learning_curves, summarise
from gdfe_rl.reports.intervals import Interval
from gdfe_rl.reports.ranks import RANK_RULES, overall_scores
from gdfe_rl.runs.store.atomic_files import damaged, read_json, write_file
from gdfe_rl.runs.store.folder import FIGURES, Run, load_run
from gdfe_rl.sweeps.folder import POOLED_AXES, REPORT, ManifestEntry, label_text, read_manifest
from gdfe_rl.sweeps.tracks import SHOTS_TRACK

BENCHMARK = "benchmark.json"
_SWEEP_RULE = "This is a sweep, and not an entry of the benchmark: its entries need not have had equal budgets."


@dataclass(frozen=True)
class Report:
    """A sweep's figures.

    Attributes:
        tasks: Each task's entries, the best first. In a benchmark's folder they include the baselines.
        missing: A sentence for each entry that lacks runs, and for each run that is damaged.
        page: The HTML file.
        rows: The labels and figures of each finished run in the folder, ready for `pandas.DataFrame`.
        scores: By label, the best first, the geometric mean of an entry's medians over all tasks.
        track: The benchmark's track, or None for a plain sweep.
        rules: In sentences, how the figures were made and ranked.
        versions: For Python and each library, the versions that made the runs.
    """

    tasks: dict[str, list[Entry]]
    missing: list[str]
    page: Path
    rows: list[Row] = field(default_factory=list, repr=False)
    scores: dict[str, Interval] = field(default_factory=dict)
    track: str | None = None
    rules: list[str] = field(default_factory=list, repr=False)
    versions: dict[str, list[str]] = field(default_factory=dict, repr=False)

    @property
    def versions_sentence(self) -> str:
        used = ", ".join(f"{name} {' and '.join(versions)}" for name, versions in self.versions.items())
        return f"Reported by gdfe-rl {gdfe_rl.__version__}." + f" The runs were made with {used}." * bool(used)


def report(folder: PathLike) -> Report:
    """Summarise a sweep, finished or not, and write `report.html` into its folder. No policy is loaded."""
    from gdfe_rl.reports.page import render

    folder = Path(folder)
    manifest = read_manifest(folder)
    runs, missing = _finished_runs(folder, manifest)
    track = _track(folder, manifest)
    rows = {each.folder: _row(each, runs[each.folder], track) for each in manifest if each.folder in runs}
    tasks: dict[str, list[Entry]] = {label_text(planned.labels["env"]): [] for planned in manifest}
    for labels, group in _pooled(manifest):
        if absent := [planned for planned in group if planned.folder not in runs]:
            missing.append(_missing_runs_sentence(labels, absent, group))
        if names := [planned.folder for planned in group if planned.folder in runs]:
            entry = _entry(labels, [rows[name] for name in names], [runs[name] for name in names], len(group))
            # Runs that failed may be the bad ones, so an entry that lacks any is not ranked with the baselines.
            tasks[entry.env] += [entry, *(read_baselines(track, entry.env) if track and not absent else [])]
    result = Report(
        tasks={env: sorted(entries, key=lambda entry: entry.median.value) for env, entries in tasks.items() if entries},
        missing=missing,
        page=folder / REPORT,
        rows=list(rows.values()),
        scores=overall_scores(tasks),
        track=track,
        rules=[*(track_rules(track, tasks) if track else [_SWEEP_RULE]), *RANK_RULES],
        versions=_versions(runs.values()),
    )
    write_file(result.page, render(folder.resolve().name, result).encode(errors="replace"))
    return result


def _finished_runs(folder: Path, manifest: list[ManifestEntry]) -> tuple[dict[str, Run], list[str]]:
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


def _track(folder: Path, manifest: list[ManifestEntry]) -> str | None:
    """The benchmark's track, if the planned runs are those that `benchmark` checked, and not a later sweep's."""
    marker = read_json(folder / BENCHMARK) if (folder / BENCHMARK).is_file() else {}
    if marker.get("runs") != [planned.folder for planned in manifest]:
        return None
    track = str(marker.get("track", SHOTS_TRACK))
    if not all(planned.labels["env"] in TASKS.get(track, ()) for planned in manifest):
        raise damaged(folder / BENCHMARK, f"its runs are not of the track {quote(track)}")
    return track


def _versions(runs: Iterable[Run]) -> dict[str, list[str]]:
    found = defaultdict(set)
    for run in runs:
        for name, version in run.summary.versions.items():
            found[name].add(version)
    return {name: sorted(versions) for name, versions in found.items()}


def _pooled(manifest: list[ManifestEntry]) -> list[tuple[Row, list[ManifestEntry]]]:
    """Each entry's labels and its runs."""
    groups = defaultdict(list)
    for planned in manifest:
        labels = tuple((axis, label_text(value)) for axis, value in planned.labels.items() if axis not in POOLED_AXES)
        groups[labels].append(planned)
    return [(dict(labels), group) for labels, group in groups.items()]


def _row(planned: ManifestEntry, run: Run, track: str | None) -> Row:
    row = {axis: label_text(value) for axis, value in planned.labels.items()}
    # A task has its instance whether or not that is an axis.
    if (instance := run.summary.config.get("env", {}).get("arguments", {}).get("instance")) is not None:
        row["instance"] = instance
    figures = {key: getattr(run.summary, key) for key in FIGURES}
    if track and row["env"] == DRIFT_TASK:
        figures["infidelity"] = drift_score(run)
    return row | figures | {"folder": planned.folder}


def _entry(labels: Row, rows: list[Row], runs: list[Run], planned: int) -> Entry:
    return summarise(
        labels,
        rows,
        planned,
        shots_to_reach=cost_to_reach(runs, "shots"),
        seconds_to_reach=cost_to_reach(runs, "seconds") if all(map(_has_time_limit, runs)) else {},
        curves=learning_curves(runs),
        sees_more=any(run.summary.extra_info for run in runs),
        measured=any(run.summary.measured for run in runs),
    )


def _has_time_limit(run: Run) -> bool:
    return run.summary.config.get("seconds") is not None


def _missing_runs_sentence(labels: Row, absent: list[ManifestEntry], group: list[ManifestEntry]) -> str:
    place = ", ".join(
        str(value) if index < 3 else f"{axis}={value}" for index, (axis, value) in enumerate(labels.items())
    )
    seeds_repeat = len({planned.labels["seed"] for planned in group}) < len(group)
    seeds = (f"{run.labels['seed']}" + f" on instance {run.labels.get('instance')}" * seeds_repeat for run in absent)
    return f"{place}: {len(absent)} of {len(group)} runs missing (seeds {', '.join(seeds)})"
