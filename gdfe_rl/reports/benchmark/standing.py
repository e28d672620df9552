"""Where an entry of the benchmark stands among a task's baselines."""

from collections.abc import Sequence

from gdfe_rl.reports.benchmark.rules import BUDGETS
from gdfe_rl.reports.entries import Entry, peers, rank


def entrant(entries: Sequence[Entry]) -> Entry | None:
    """The user's entry, if a task's entries are that and baselines."""
    own = [entry for entry in entries if not entry.baseline]
    return own[0] if len(own) == 1 < len(entries) else None


def standing(yours: Entry, entries: Sequence[Entry]) -> list[str]:
    """Its rank in a sentence, and in further ones what to bear in mind."""
    group = peers(yours, entries)
    kind = "more than the reward" if yours.sees_more else "only rewards"
    text = f"On {yours.env}, {yours.agent} has rank {rank(yours, group)} of {len(group)} among agents that see {kind}"
    alike = [entry for entry in group if entry.estimator == yours.estimator]
    if 1 < len(alike) < len(group):
        text += f", and {rank(yours, alike)} of {len(alike)} among those with {yours.estimator} rewards"
    sentences = [f"{text}."]
    if yours.rewards < (budget := BUDGETS[yours.env].rewards):
        sentences.append(f"It is under budget: it spent {yours.rewards:,.0f} of the {budget:,} rewards that it may.")
        if yours.env == "FSimDrift-v0":
            sentences.append("A shorter run also meets less drift, so this is not the task that the baselines had.")
    return sentences
