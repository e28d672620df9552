"""A report as one HTML page that needs no network. Importing this module loads Matplotlib."""

import base64
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

from jinja2 import Template

from gdfe_rl.reports.benchmark.standing import rank_sentences, score_sentence, users_entry
from gdfe_rl.reports.curves import MOST_CURVES, curves_png
from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.ranks import YOURS
from gdfe_rl.reports.tables import chance_table, figure_tables, rank_tables, results_and_costs, score_table

if TYPE_CHECKING:
    from gdfe_rl.reports.report import Report


def render(name: str, report: "Report") -> str:
    tasks, track = report.tasks, report.track
    agents = list(dict.fromkeys(entry.agent for entries in tasks.values() for entry in entries))
    template = Template((resources.files("gdfe_rl.reports") / "report.html").read_text("utf-8"), autoescape=True)
    return template.render(
        name=name,
        report=report,
        score=score_sentence(track, len(tasks), report.scores) if track else "",
        scores=[score_table(report.scores)] if report.scores and len(tasks) > 1 else [],
        sections=[_section(track, env, entries, agents) for env, entries in tasks.items()],
        yours=YOURS,
        most_curves=MOST_CURVES,
    )


def _section(track: str | None, env: str, entries: list[Entry], agents: Sequence[str]) -> dict[str, Any]:
    yours = users_entry(entries)
    wide, narrow = (base64.b64encode(curves_png(entries, agents, stacked)).decode() for stacked in (False, True))
    return {
        "env": env,
        "entries": len(entries),
        "standing": rank_sentences(track, yours, entries) if track and yours else [],
        "ranks": rank_tables(yours, entries) if yours else [],
        "figures": [part for table in figure_tables(entries) for part in results_and_costs(table)],
        "chances": chance_table(entries),
        "wide": wide,
        "narrow": narrow,
    }
