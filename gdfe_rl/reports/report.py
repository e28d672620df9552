"""A sweep's figures as tables, and as one page that needs no network."""

import base64
from collections import defaultdict
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

from gdfe_rl.errors import InputError
from gdfe_rl.inputs.files import PathLike
from gdfe_rl.reports.statistics import THRESHOLDS, Entry, Interval, summarise
from gdfe_rl.runs.folder import Run, load_run
from gdfe_rl.runs.storage import write_file
from gdfe_rl.sweeps.folder import REPORT, label_text, read_manifest

COLUMNS = (
    "entry",
    "runs",
    "median infidelity [95%]",
    "interquartile mean [95%]",
    "shots",
    *(f"shots to {threshold:.0e}".replace("e-0", "e-") for threshold in THRESHOLDS),
)


@dataclass(frozen=True)
class Report:
    """A sweep's figures.

    Attributes:
        tasks: Each task's entries, the best first.
        missing: A sentence for each entry that lacks runs, and for each run that is damaged.
        page: The HTML file.
    """

    tasks: dict[str, list[Entry]]
    missing: list[str]
    page: Path


def report(folder: PathLike) -> Report:
    """Summarise a sweep, finished or not, and write `report.html` into its folder. No policy is loaded."""
    folder = Path(folder)
    groups: dict[tuple[tuple[str, Any], ...], dict[int, Run | None]] = defaultdict(dict)
    missing = []
    for planned in read_manifest(folder):
        labels = tuple((axis, label_text(value)) for axis, value in planned.labels.items() if axis != "seed")
        try:
            run = load_run(folder / planned.folder) if (folder / planned.folder).exists() else None
        except InputError as error:
            run = None
            missing.append(str(error))
        groups[labels][planned.labels["seed"]] = run if run and run.summary.finished else None

    tasks = defaultdict(list)
    for labels, runs in groups.items():
        if absent := [str(seed) for seed, run in runs.items() if run is None]:
            place = ", ".join(
                str(value) if index < 3 else f"{axis}={value}" for index, (axis, value) in enumerate(labels)
            )
            missing.append(f"{place}: {len(absent)} of {len(runs)} runs missing (seeds {', '.join(absent)})")
        if finished := [run for run in runs.values() if run]:
            entry = summarise(dict(labels), finished, len(runs))
            tasks[entry.env].append(entry)
    page = _page(folder, tasks, missing)
    write_file(folder / REPORT, page.encode())
    return Report({env: _ranked(entries) for env, entries in tasks.items()}, missing, folder / REPORT)


def cells(entry: Entry) -> list[str]:
    """An entry's row under `COLUMNS`."""
    reached = ["not reached" if shots is None else f"{shots:,.0f}" for shots in entry.shots_to_reach.values()]
    intervals = map(_interval, (entry.median, entry.interquartile_mean))
    return [entry.label, f"{entry.runs}/{entry.planned}", *intervals, f"{entry.shots:,.0f}", *reached]


def _interval(interval: Interval) -> str:
    return "{:.1e} [{:.1e}, {:.1e}]".format(*interval).replace("e-0", "e-")


def _ranked(entries: list[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: entry.median.value)


def _page(folder: Path, tasks: dict[str, list[Entry]], missing: list[str]) -> str:
    from jinja2 import Template

    from gdfe_rl.reports.curves import curves_png

    agents = list(dict.fromkeys(entry.agent for entries in tasks.values() for entry in entries))
    sections = [
        {
            "env": env,
            "rows": [cells(entry) for entry in _ranked(entries)],
            "png": base64.b64encode(curves_png(entries, agents)).decode(),
        }
        for env, entries in tasks.items()
    ]
    template = Template((resources.files("gdfe_rl.reports") / "report.html").read_text("utf-8"), autoescape=True)
    return template.render(name=folder.resolve().name, columns=COLUMNS, sections=sections, missing=missing)
