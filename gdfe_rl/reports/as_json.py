"""A report as JSON values, for scripts."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import gdfe_rl
from gdfe_rl.reports.benchmark.run import BenchmarkResult
from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.ranks import RANKED, comparable_entries, rank
from gdfe_rl.reports.report import Report


def benchmark_json(result: BenchmarkResult) -> dict[str, Any]:
    return _plain(vars(result) | {"report": report_json(result.report)})


def report_json(report: Report) -> dict[str, Any]:
    """The attributes of the report and of its entries, but for their curves. Each entry also has its `rank`."""
    tasks = {task: _entries_json(entries) for task, entries in report.tasks.items()}
    return _plain(vars(report) | {"tasks": tasks, "page": str(report.page), "version": gdfe_rl.__version__})


def _entries_json(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    ranked = {entry: rank(entry, comparable_entries(entry, entries)) for entry in entries[:RANKED]}
    names = [field.name for field in fields(Entry) if field.name not in ("curves", "rows")]
    return [
        {"label": entry.label, "rank": ranked.get(entry), "finals": entry.finals.tolist()}
        | {name: getattr(entry, name) for name in names}
        for entry in entries
    ]


def _plain(value: Any) -> Any:
    """With named tuples as objects, which JSON would make lists without their names."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list) else value
