"""What a run pays for goes into its journal, and what the journal already holds is not paid for again.

An agent that has the same seed and gets the same rewards comes to the same state, so none of the agent is stored.
"""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict

from gdfe_rl.arrays import Array, pack, unpack
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.evaluation.evaluate import Evaluation
from gdfe_rl.runs.resume.journal import Journal
from gdfe_rl.runs.resume.streams import global_streams, set_global_streams
from gdfe_rl.runs.store.result import versions


class Replay:
    """Stands between a run and its device.

    Args:
        users_code: Whether a step runs code of the user's, which may draw from the global random streams.
    """

    def __init__(self, journal: Journal, users_code: bool) -> None:
        self._journal, self._users_code = journal, users_code

    def step(self, bandit: Bandit, actions: Array, pull: Callable[[Array], Scores]) -> Scores:
        """The scores of these actions: from the journal while it has steps, and after that from `pull`."""
        if (entry := self._journal.upcoming) is None:
            return self._record(bandit, actions, pull)
        if "evaluation" in entry:
            raise self._not_reproduced("it takes more steps than it did")
        with self._reading():
            info = {key: unpack(packed) for key, packed in entry["info"].items()}
            scores = Scores(unpack(entry["rewards"]), unpack(entry["std_error"]), unpack(entry["cost"]), info)
            digest = entry["digest"]
        if digest != _digest(bandit.contexts, actions, scores.fidelity):
            raise self._not_reproduced(f"at step {self._journal.entries + 1} it plays other actions than it did")
        with self._reading():
            bandit.state = entry["state"]
            set_global_streams(entry.get("global_streams", {}))
        self._journal.advance()
        return scores

    def check_all_played(self) -> None:
        """Call it when the agent has stopped."""
        if (entry := self._journal.upcoming) is not None and "evaluation" not in entry:
            raise self._not_reproduced(f"it stops after step {self._journal.entries}, and went further before")

    def evaluation(self, measure: Callable[[], Evaluation]) -> Evaluation:
        """The last evaluation, where it costs shots."""
        if (entry := self._journal.upcoming) is None:
            evaluation = measure()
            self._journal.append({"evaluation": asdict(evaluation)})
            return evaluation
        with self._reading():
            evaluation = Evaluation(**entry["evaluation"])
        self._journal.advance()
        return evaluation

    def _record(self, bandit: Bandit, actions: Array, pull: Callable[[Array], Scores]) -> Scores:
        before = global_streams() if self._users_code else {}
        scores = pull(actions)
        entry = {
            "digest": _digest(bandit.contexts, actions, scores.fidelity),
            "rewards": pack(scores.fidelity),
            "std_error": pack(scores.std_error),
            "cost": pack(scores.cost),
            "info": {key: pack(array) for key, array in scores.info.items()},
            "state": bandit.state,
        }
        if before and (moved := {name: now for name, now in global_streams().items() if now != before.get(name)}):
            entry["global_streams"] = moved
        self._journal.append(entry)
        return scores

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


def _digest(contexts: Array, actions: Array, rewards: Array) -> int:
    return zlib.crc32(contexts.tobytes() + actions.tobytes() + rewards.tobytes())
