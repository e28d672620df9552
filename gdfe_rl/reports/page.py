"""A report as one HTML page that needs no network. Importing this module loads Matplotlib."""

import base64
from collections.abc import Sequence
from importlib import resources
from typing import Any

from jinja2 import Template

from gdfe_rl.reports.benchmark.standing import entrant, standing
from gdfe_rl.reports.curves import MOST_CURVES, curves_png
from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.tables import chance_table, figure_tables, rank_tables


def render(name: str, tasks: dict[str, list[Entry]], missing: list[str]) -> str:
    agents = list(dict.fromkeys(entry.agent for entries in tasks.values() for entry in entries))
    sections = [_section(env, entries, agents) for env, entries in tasks.items()]
    template = Template((resources.files("gdfe_rl.reports") / "report.html").read_text("utf-8"), autoescape=True)
    return template.render(name=name, sections=sections, missing=missing, most_curves=MOST_CURVES)


def _section(env: str, entries: list[Entry], agents: Sequence[str]) -> dict[str, Any]:
    yours = entrant(entries)
    wide, narrow = (base64.b64encode(curves_png(entries, agents, stacked)).decode() for stacked in (False, True))
    return {
        "env": env,
        "entries": len(entries),
        "standing": standing(yours, entries) if yours else [],
        "ranks": rank_tables(yours, entries) if yours else [],
        "figures": figure_tables(entries),
        "chances": chance_table(entries),
        "wide": wide,
        "narrow": narrow,
    }
