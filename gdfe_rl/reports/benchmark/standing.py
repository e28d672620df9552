"""Where an entry of the benchmark stands among the baselines."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gdfe_rl.reports.benchmark.rules import DRIFT_TASK, RUN_LIMITS, TASKS
from gdfe_rl.reports.entries import Entry
from gdfe_rl.reports.intervals import Interval, scientific
from gdfe_rl.reports.ranks import YOURS, Rank, comparable_entries, rank, with_same_estimator
from gdfe_rl.sweeps.tracks import LABORATORY_SECONDS, SHOTS_TRACK

# A run ends when its next step no longer fits, so a little of its time is always left.
_NEARLY_ALL = 0.8


class Standing(NamedTuple):
    """An entry's rank on a task: among the baselines with its estimator, and among all that are shown as much."""

    same_estimator: Rank
    any_estimator: Rank


def users_entry(entries: Sequence[Entry]) -> Entry | None:
    """The user's entry, if a task's entries are that and baselines."""
    own = [entry for entry in entries if not entry.baseline]
    return own[0] if len(own) == 1 < len(entries) else None


def standing(yours: Entry, entries: Sequence[Entry]) -> Standing:
    alike, overall = (rank(yours, group(yours, entries)) for group in (with_same_estimator, comparable_entries))
    # Baselines join an entry only when it has all its runs, and then it has a rank.
    assert alike is not None
    assert overall is not None
    return Standing(alike, overall)


def rank_sentences(track: str, yours: Entry, entries: Sequence[Entry]) -> list[str]:
    """Its ranks, and then what to bear in mind."""
    alike, overall = standing(yours, entries)
    kind = "more than the reward" if yours.sees_more else "only rewards"
    sentences = [
        f"On {yours.env}, {yours.agent} has rank {alike.place} of {alike.of} among entries with the same estimator, "
        f"{yours.estimator}{_tie(alike)}."
        if alike.of > 1
        else f"On {yours.env}, no baseline uses {yours.estimator}, so the rank compares estimators as well as agents.",
        f"With any estimator, {yours.agent} has rank {overall.place} of {overall.of} among agents that see {kind}"
        f"{_tie(overall)}.",
    ]
    if yours.gate_uses > yours.shots > 0:
        sentences.append(f"It took {yours.gate_uses:,.0f} gate uses, or {yours.gate_uses / yours.shots:.1f} a shot.")
    return sentences + _budget_sentences(track, yours)


def _tie(rank: Rank) -> str:
    return f" (tied: the runs allow any place from {rank.best} to {rank.worst})" if rank.tied else ""


def _budget_sentences(track: str, yours: Entry) -> list[str]:
    if track == SHOTS_TRACK:
        spent, allowed, unit, enough = yours.rewards, RUN_LIMITS[yours.env].rewards, "rewards", 1.0
    else:
        spent, allowed, unit, enough = yours.seconds or 0, LABORATORY_SECONDS[yours.env], "seconds", _NEARLY_ALL
    if spent >= enough * allowed:
        return []
    sentences = [f"It is under budget: it spent {spent:,.0f} of the {allowed:,} {unit} that it may."]
    if yours.env == DRIFT_TASK:
        sentences.append("The drift went on after its last update, and its last policy was scored against that.")
    return sentences


def users_score(scores: Mapping[str, Interval]) -> Interval | None:
    return next((score for label, score in scores.items() if label.endswith(YOURS)), None)


def score_sentence(track: str, tasks: int, scores: Mapping[str, Interval]) -> str:
    if (score := users_score(scores)) is None:
        return "There is no score over all tasks, because runs are missing."
    total = len(TASKS[track])
    covered = f"all {total} tasks" if tasks == total else f"{tasks} of the {total} tasks"
    return "The score over {} of the {} track is {} [{}, {}].".format(covered, track, *map(scientific, score))
