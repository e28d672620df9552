"""A task's entries as tables of text, which the terminal and the page share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from rich.cells import cell_len

from gdfe_rl.reports.entries import THRESHOLDS, Entry
from gdfe_rl.reports.intervals import ENOUGH_RUNS, SMALLEST, Interval, scientific
from gdfe_rl.reports.ranks import RANKED, names, rank, with_same_estimator

# A matrix of more entries than this is too wide to read.
_COMPARED = 10


class Table(NamedTuple):
    """Columns of text under their headings. `title` says whom it holds, where a task has entries of two kinds."""

    title: str
    columns: dict[str, list[str]]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def fitted(self, width: int) -> list["Table"]:
        """As several tables that fit in `width` letters, each with the first column."""
        first, *others = self.columns
        widths = {name: 2 + max(map(cell_len, [name, *cells])) for name, cells in self.columns.items()}
        parts = [[first]]
        for name in others:
            if len(parts[-1]) > 1 and sum(widths[each] for each in [*parts[-1], name]) > width:
                parts.append([first])
            parts[-1].append(name)
        return [Table(self.title, {name: self.columns[name] for name in part}) for part in parts]


def figure_tables(entries: Sequence[Entry]) -> list[Table]:
    """All figures of a task's ranked entries. A column with nothing to tell is left out."""
    tables = []
    for title, group in _groups(entries).items():
        columns = {
            "entry": names(group, entries),
            "rank": _ranks(group) if len(group) > 1 else [],
            "runs": [f"{entry.runs}/{entry.planned}" for entry in group],
            **_medians(group),
            f"interquartile mean{_level(group)}": [_with_interval(entry, entry.interquartile_mean) for entry in group],
            "shots": [_count(entry.shots) for entry in group],
            **_costs_to_reach(group),
        }
        if any(entry.gate_uses != entry.shots for entry in entries):
            columns["gate uses"] = [_count(entry.gate_uses) for entry in group]
        if any((entry.leakage or 0) > SMALLEST for entry in entries):
            columns["leakage"] = ["" if entry.leakage is None else scientific(entry.leakage) for entry in group]
        columns |= {
            "chance to beat the next": [*(_chance(entry, after) for entry, after in pairwise(group)), ""],
            "calls": [_count(entry.calls) for entry in group],
            "seconds": [_count(entry.seconds) for entry in group],
            "verdicts": [", ".join(f"{count} {word}" for word, count in entry.verdicts.items()) for entry in group],
        }
        tables.append(Table(title, {name: cells for name, cells in columns.items() if any(cells)}))
    return tables


def results_and_costs(table: Table) -> tuple[Table, Table]:
    """A table of `figure_tables` as two, each with the names. As one it is too wide for a page."""
    costs = [name for name in table.columns if name.startswith(("shots", "gate uses", "calls", "seconds"))]
    results = {name: cells for name, cells in table.columns.items() if name not in costs}
    return Table(table.title, results), Table(table.title, {name: table.columns[name] for name in ["entry", *costs]})


def rank_tables(yours: Entry, entries: Sequence[Entry]) -> list[Table]:
    """How an entry of the benchmark stands against each baseline, first against those with its estimator."""
    alike = with_same_estimator(yours, entries)
    groups = {"Entries with the same estimator": alike} if len(alike) > 1 else {}
    tables = []
    for title, group in (groups | _groups(entries)).items():
        columns = {
            "entry": names(group, entries),
            "rank": _ranks(group),
            **_medians(group),
            "gate uses": [_count(entry.gate_uses) for entry in group],
            **({"seconds": [_count(entry.seconds) for entry in group]} if yours.seconds_to_reach else {}),
            "chance that yours beats it [95%]": ["" if entry is yours else _chance(yours, entry) for entry in group],
        }
        tables.append(Table(title, columns))
    return tables


def score_table(scores: Mapping[str, Interval]) -> Table:
    cells = ["{} [{}, {}]".format(*map(scientific, score)) for score in scores.values()]
    return Table("", {"entry": list(scores), "score: geometric mean of the medians": cells})


def size_table(size: Mapping[str, Any]) -> Table:
    """What `sweep_size` found, with a last row for the whole."""
    rows = [*size["entries"], size]
    columns = {"entry": [f"{row['env']}, {row['agent']}, {row['estimator']}" for row in size["entries"]] + ["all"]}
    headings = {"to_do": "runs", "rewards": "rewards", "shots": "shots", "seconds": "laboratory seconds"}
    return Table("", columns | {heading: [_count(row[key]) for row in rows] for key, heading in headings.items()})


def chance_table(entries: Sequence[Entry]) -> Table:
    """The probability that each of a task's best entries beats each other one."""
    best = entries[:_COMPARED]
    columns = {"entry": [f"{place}. {name}" for place, name in enumerate(names(best, entries), start=1)]}
    for place, other in enumerate(best, start=1):
        columns[f"beats {place}"] = ["" if entry is other else _chance(entry, other) for entry in best]
    return Table("Who beats whom" + f", among the best {_COMPARED}" * (len(entries) > _COMPARED), columns)


def _groups(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    plain, more = ([entry for entry in entries if entry.sees_more == kind] for kind in (False, True))
    groups = {"Agents that see only rewards" if more else "": plain, "Agents that see more than the reward": more}
    return {title: group for title, group in groups.items() if group}


def _ranks(group: Sequence[Entry]) -> list[str]:
    cells = [""] * len(group)
    for index, entry in enumerate(group[:RANKED]):
        if found := rank(entry, group):
            cells[index] = f"{found.place}" + f" (tied {found.best}-{found.worst})" * found.tied
    return cells


def _costs_to_reach(group: Sequence[Entry]) -> dict[str, list[str]]:
    """In seconds where all entries had a budget in seconds, and else in shots."""
    timed = all(entry.seconds_to_reach for entry in group)
    costs = [entry.seconds_to_reach if timed else entry.shots_to_reach for entry in group]
    return {
        f"{'seconds' if timed else 'shots'} to {scientific(threshold, 0)}": [
            _count(cost[threshold]) or "not reached" for cost in costs
        ]
        for threshold in THRESHOLDS
    }


def _medians(group: Sequence[Entry]) -> dict[str, list[str]]:
    cells = []
    for entry in group:
        text = _with_interval(entry, entry.median) + " measured" * entry.measured
        if entry.runs == 1:
            text += " (one run)"
        elif entry.runs < ENOUGH_RUNS:
            text += f" (runs: {', '.join(map(scientific, sorted(entry.finals)))})"
        cells.append(text)
    return {f"median infidelity{_level(group)}": cells}


def _level(group: Sequence[Entry]) -> str:
    return " [95%]" * any(entry.runs >= ENOUGH_RUNS for entry in group)


def _with_interval(entry: Entry, interval: Interval) -> str:
    """With as many digits as it takes to tell the interval's ends apart."""
    if entry.runs < ENOUGH_RUNS:
        return scientific(interval.value)
    for digits in range(1, 5):
        value, low, high = (scientific(number, digits) for number in interval)
        if low != high:
            return f"{value} [{low}, {high}]"
    return f"{scientific(interval.value)} (no spread)"


def _chance(entry: Entry, other: Entry) -> str:
    chance = entry.beats(other)
    return "no shared instance" if chance is None else "{:.2f} [{:.2f}, {:.2f}]".format(*chance)


def _count(number: float | None) -> str:
    if number is None:
        return ""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
