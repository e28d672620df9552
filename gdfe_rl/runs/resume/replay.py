"""What a run pays for goes into its journal, and what the journal already holds is not paid for again.

An agent that has the same seed and gets the same rewards comes to the same state, so none of the agent is stored.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array, pack, pack_counts, unpack, unpack_counts
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.envs.bandit import Bandit, Step
from gdfe_rl.errors import LOG, InputError, OutOfTime, error_line
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.global_rng import global_streams, set_global_streams
from gdfe_rl.runs.resume.journal import Journal
from gdfe_rl.runs.store.counts import CountsFile
from gdfe_rl.runs.store.result import versions


class Replay:
    """Answers a run's steps and checks from its journal, and once that is used up, records the new ones.

    Args:
        users_code: Whether a step runs code of the user's, which may draw from the global random streams.
        counts: The file of counts, whose size each entry stores.
    """

    def __init__(self, journal: Journal, users_code: bool, counts: CountsFile | None) -> None:
        self._journal, self._users_code, self._counts = journal, users_code, counts
        self._restores_estimator = True

    def step(self, bandit: Bandit, step: Step, play: Callable[[Step], Scores]) -> Scores:
        """The scores of a step: from the journal while it has steps, and after that from `play`."""
        if (entry := self._journal.upcoming) is None:
            return self._record(bandit, step, play)
        if _is_check(entry):
            raise self._not_reproduced("it takes more steps than it did")
        if "out_of_time" in entry:
            self._restore(bandit, entry)
            raise OutOfTime(entry["out_of_time"])
        with self._reading():
            info = {key: unpack(packed) for key, packed in entry["info"].items()}
            cost = dict(zip(REWARD_COSTS, unpack(entry["cost"]), strict=True))
            scores = Scores(unpack(entry["rewards"]), unpack(entry["std_error"]), Cost(**cost), info)
            digest = entry["digest"]
        if digest != _digest(bandit.contexts, step.actions, scores.fidelity):
            raise self._not_reproduced(f"at step {self._journal.entries + 1} it plays other actions than it did")
        with self._reading():
            if bandit.scorer.options.estimator.is_plug_in and self._restores_estimator:
                self._restore_estimator(bandit, step, entry, scores.fidelity)
            if "meter" not in entry["state"]:  # version 0.2 did not store calls; a step took at least one
                totals: dict[str, Any] = {key: int(array.sum()) for key, array in cost.items()}
                bandit.meter.charge(Cost(rewards=len(step.actions), calls=int(totals["shots"] > 0), **totals))
        self._restore(bandit, entry)
        return scores

    def check_all_played(self) -> None:
        """Call it when the agent has stopped."""
        if (entry := self._journal.upcoming) is not None and not _is_check(entry):
            raise self._not_reproduced(f"it stops after step {self._journal.entries}, and went further before")

    def check(self, bandit: Bandit, measure: Callable[[], dict[str, Any] | None]) -> dict[str, Any] | None:
        """The figures of one of the run's checks, or None if it fails."""
        if "evaluation" in (self._journal.upcoming or {}):
            self._journal.advance()  # version 0.2 measured the last values alone, which gives no verdict
        if (entry := self._journal.upcoming) is None:
            before = global_streams() if self._users_code else {}
            if (figures := measure()) is not None:
                self._append(bandit, {"check": figures}, before)
            return figures
        with self._reading():
            figures = entry["check"]
        self._restore(bandit, entry)
        return figures

    def _restore_estimator(self, bandit: Bandit, step: Step, entry: dict[str, Any], rewards: Array) -> None:
        """A plug-in may remember earlier estimates, so it makes them again, from their stored counts."""
        name = bandit.scorer.options.estimator.name
        if "counts" in entry:
            bandit.scorer.restore_readout(entry["state"]["scorer"])
            counts = [unpack_counts(packed) for packed in entry["counts"]]
            again = bandit.scorer.changed(step.changes).rescore(len(rewards), bandit.targets(step.contexts), counts)
            if again is not None and np.allclose(again, rewards, rtol=0, atol=1e-12):
                return
        self._restores_estimator = False
        cause = "it gives other rewards for the same counts" if "counts" in entry else "this journal holds no counts"
        LOG.warning(
            f"the estimator {name!r} cannot be brought back to the state that it had, since {cause}. If it has a "
            "memory or randomness of its own, the rest of this run differs from one that was never stopped"
        )

    def _record(self, bandit: Bandit, step: Step, play: Callable[[Step], Scores]) -> Scores:
        bandit.keeps_counts = bandit.scorer.options.estimator.is_plug_in
        before = global_streams() if self._users_code else {}
        try:
            scores = play(step)
        except OutOfTime as error:  # a step of several calls may have paid for some
            self._append(bandit, {"out_of_time": str(error)}, before)
            raise
        entry = {
            "digest": _digest(bandit.contexts, step.actions, scores.fidelity),
            "rewards": pack(scores.fidelity),
            "std_error": pack(scores.std_error),
            "cost": pack(np.array([getattr(scores.cost, key) for key in REWARD_COSTS])),
            "info": {key: pack(array) for key, array in scores.info.items()},
        }
        if scores.counts is not None:
            entry["counts"] = [pack_counts(counts) for counts in scores.counts]
        self._append(bandit, entry, before)
        return scores

    def _append(self, bandit: Bandit, entry: dict[str, Any], streams_before: dict[str, Any]) -> None:
        """Record something that was paid for, with the state that it left."""
        entry["state"] = bandit.state
        streams = global_streams() if streams_before else {}
        if moved := {name: now for name, now in streams.items() if now != streams_before.get(name)}:
            entry["global_streams"] = moved
        if self._counts and self._counts.size:
            entry["counts_size"] = self._counts.size
        self._journal.append(entry)

    def _restore(self, bandit: Bandit, entry: dict[str, Any]) -> None:
        """Take over the state that the upcoming entry left, and move past it."""
        with self._reading():
            bandit.state = entry["state"]
            set_global_streams(entry.get("global_streams", {}))
            if self._counts:
                self._counts.size = int(entry.get("counts_size", 0))
        self._journal.advance()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise self._journal.damaged(error_line(error)[:100]) from None

    def _not_reproduced(self, how: str) -> InputError:
        then, now = self._journal.header.versions, versions()
        other = ", ".join(f"{name} {version}" for name, version in then.items() if now.get(name) != version)
        return InputError(
            f"the agent does not reproduce the journal {self._journal.path}: {how}. "
            + (f"Install the versions that the run began with: {other}. " if other else "")
            + "An agent can be resumed only if its code is unchanged and all its randomness comes from its seed"
        )


def _is_check(entry: dict[str, Any]) -> bool:
    return "check" in entry or "evaluation" in entry


def _digest(contexts: Array, actions: Array, rewards: Array) -> int:
    return zlib.crc32(contexts.tobytes() + actions.tobytes() + rewards.tobytes())
