"""Ranks on one task, with their ties, and one score over several tasks."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.intervals import ENOUGH_RUNS, Interval, geometric_mean_of_medians

YOURS = " (yours)"
# Finding ties compares every pair of entries, so only this many of a task's best are ranked.
RANKED = 50
RANK_RULES = (
    "A run scores the noiseless infidelity of its last mean policy, or under drift the mean over its second half. "
    "Where the true gate is unknown, it scores a measured infidelity.",
    f"Entries rank by their median. Two are tied unless both have {ENOUGH_RUNS} runs or more, and the interval of "
    "the better one's chance to beat the other lies above 0.5. An entry that lacks a run has no rank.",
    "The score over several tasks is the geometric mean of an entry's medians.",
)


class Rank(NamedTuple):
    """A `place` by the median, from 1, among `of` entries. Ties allow any place from `best` to `worst`."""

    place: int
    best: int
    worst: int
    of: int

    @property
    def tied(self) -> bool:
        return self.best < self.worst


def comparable_entries(entry: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Those that an entry is ranked with, itself included: the ones that are shown as much as it is."""
    return [other for other in entries if other.sees_more == entry.sees_more]


def with_same_estimator(entry: Entry, entries: Sequence[Entry]) -> list[Entry]:
    return [other for other in comparable_entries(entry, entries) if other.estimator == entry.estimator]


def rank(entry: Entry, entries: Sequence[Entry]) -> Rank | None:
    """None for an entry that lacks runs, since those that failed may be the bad ones."""
    whole = [other for other in entries if other.runs == other.planned]
    if entry not in whole:
        return None
    return Rank(
        place=1 + sum(other.median.value < entry.median.value for other in whole),
        best=1 + sum(_clearly_beats(other, entry) for other in whole),
        worst=len(whole) - sum(_clearly_beats(entry, other) for other in whole),
        of=len(whole),
    )


def _clearly_beats(entry: Entry, other: Entry) -> bool:
    if min(entry.runs, other.runs) < ENOUGH_RUNS or entry.median.value >= other.median.value:
        return False
    chance = entry.beats(other)
    return chance is not None and chance.low > 0.5


def overall_scores(tasks: Mapping[str, Sequence[Entry]]) -> dict[str, Interval]:
    """By label, the best first, for the entries that have all their runs on all tasks.

    A measured infidelity can be zero or less, which leaves no geometric mean, so such entries have none.
    """
    everyone = [entry for entries in tasks.values() for entry in entries]
    finals = defaultdict(list)
    for entry, name in zip(everyone, _names_across_tasks(everyone), strict=True):
        if entry.runs == entry.planned and not entry.measured:
            finals[name].append(entry.finals)
    scores = {name: geometric_mean_of_medians(each) for name, each in finals.items() if len(each) == len(tasks)}
    return dict(sorted(scores.items(), key=lambda item: item[1].value))


def _names_across_tasks(entries: Sequence[Entry]) -> list[str]:
    """Their names, but without the estimator where an agent has one for each task and they differ."""
    by_agent = defaultdict(list)
    for entry in entries:
        by_agent[entry.agent, entry.baseline, str(entry.settings)].append(entry)
    varying = {
        entry
        for group in by_agent.values()
        if len(group) == len({entry.env for entry in group}) and len({entry.estimator for entry in group}) > 1
        for entry in group
    }
    return [
        name.replace(f", {entry.estimator}", "", 1) if entry in varying else name
        for entry, name in zip(entries, names(entries, entries), strict=True)
    ]


def names(some: Sequence[Entry], entries: Sequence[Entry]) -> list[str]:
    """Labels, with a mark on the user's where `entries` include baselines, one of which may bear its name."""
    entered = any(entry.baseline for entry in entries)
    return [entry.label + YOURS * (entered and not entry.baseline) for entry in some]
