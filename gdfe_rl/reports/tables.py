"""A task's entries as tables of text, which the terminal and the page share."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from rich.cells import cell_len

from gdfe_rl.reports.entries import THRESHOLDS, Entry, rank
from gdfe_rl.reports.intervals import ENOUGH_RUNS, Interval

# A matrix of more entries than this is too wide to read.
_COMPARED = 10
_ROUNDING = 1e-12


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
            "runs": [f"{entry.runs}/{entry.planned}" for entry in group],
            **_medians(group),
            f"interquartile mean{_level(group)}": [_with_interval(entry, entry.interquartile_mean) for entry in group],
            "shots": [_count(entry.shots) for entry in group],
        }
        for threshold in THRESHOLDS:
            columns[f"shots to {_short(threshold, 0)}"] = [_count(entry.shots_to_reach[threshold]) for entry in group]
        if any(entry.gate_uses != entry.shots for entry in entries):
            columns["gate uses"] = [_count(entry.gate_uses) for entry in group]
        if any((entry.leakage or 0) > _ROUNDING for entry in entries):
            columns["leakage"] = ["" if entry.leakage is None else _short(entry.leakage) for entry in group]
        if len(group) > 1:
            columns["chance to beat the next"] = [*(_chance(entry, after) for entry, after in pairwise(group)), ""]
        tables.append(Table(title, columns))
    return tables


def rank_tables(yours: Entry, entries: Sequence[Entry]) -> list[Table]:
    """How an entry of the benchmark stands against each baseline."""
    tables = []
    for title, group in _groups(entries).items():
        places = [f"{rank(entry, group)}. {name}" for entry, name in zip(group, names(group, entries), strict=True)]
        chances = ["" if entry is yours else _chance(yours, entry) for entry in group]
        tables.append(Table(title, {"rank": places, **_medians(group), "chance that yours beats it [95%]": chances}))
    return tables


def chance_table(entries: Sequence[Entry]) -> Table:
    """The probability that each of a task's best entries beats each other one."""
    best = entries[:_COMPARED]
    columns = {"entry": [f"{place}. {name}" for place, name in enumerate(names(best, entries), start=1)]}
    for place, other in enumerate(best, start=1):
        columns[f"beats {place}"] = ["" if entry is other else _chance(entry, other) for entry in best]
    return Table("Who beats whom" + f", among the best {_COMPARED}" * (len(entries) > _COMPARED), columns)


def names(some: Sequence[Entry], entries: Sequence[Entry]) -> list[str]:
    """Labels, with a mark on the user's where a task's entries include baselines, one of which may bear its name."""
    entered = any(entry.baseline for entry in entries)
    return [entry.label + " (yours)" * (entered and not entry.baseline) for entry in some]


def _groups(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    plain, more = ([entry for entry in entries if entry.sees_more == kind] for kind in (False, True))
    groups = {"Agents that see only rewards" if more else "": plain, "Agents that see more than the reward": more}
    return {title: group for title, group in groups.items() if group}


def _medians(group: Sequence[Entry]) -> dict[str, list[str]]:
    cells = []
    for entry in group:
        text = _with_interval(entry, entry.median) + " measured" * entry.measured
        if entry.runs == 1:
            text += " (one run)"
        elif entry.runs < ENOUGH_RUNS:
            text += f" (runs: {', '.join(map(_short, sorted(row['infidelity'] for row in entry.rows)))})"
        cells.append(text)
    return {f"median infidelity{_level(group)}": cells}


def _level(group: Sequence[Entry]) -> str:
    return " [95%]" * any(entry.runs >= ENOUGH_RUNS for entry in group)


def _with_interval(entry: Entry, interval: Interval) -> str:
    """With as many digits as it takes to tell the interval's ends apart."""
    if entry.runs < ENOUGH_RUNS:
        return _short(interval.value)
    for digits in range(1, 5):
        value, low, high = (_short(number, digits) for number in interval)
        if low != high:
            return f"{value} [{low}, {high}]"
    return f"{_short(interval.value)} (no spread)"


def _chance(entry: Entry, other: Entry) -> str:
    chance = entry.beats(other)
    return "no shared instance" if chance is None else "{:.2f} [{:.2f}, {:.2f}]".format(*chance)


def _count(number: float | None) -> str:
    return "not reached" if number is None else f"{number:,.0f}"


def _short(number: float, digits: int = 1) -> str:
    return f"{number:.{digits}e}".replace("e-0", "e-").replace("e+0", "e")
