"""What an agent is. `docs/agents.md` has an example."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike


class Agent(Protocol):
    """A learning algorithm with its hyperparameters.

    These members are optional:

    - `uses_context = False` says that it plays the same action whatever the context.
    - `accepts_estimator(estimator)` raises an `InputError` for an estimator that it cannot learn from.
    - `accepts_contexts(contexts)` does the same for a task's evaluation contexts, given one in each row.
    - `least_seconds(forecast, entries, earlier)` is the least time in which it can make an update, for an agent
      that chooses its own batches. `entries` is the size of an action; the others are those of its environment.
    """

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Any]:
        """Train on `env` for up to `updates` steps of it, and yield the mean policy after each update.

        A policy is anything that `evaluate` takes. `yield policy, {"loss": 0.3}` adds columns to the history.
        The runner has seeded `env`, and meters it. `runs.metered.RunEnv` lists what else it tells an agent.
        """


@dataclass(frozen=True)
class Findings:
    """What an agent has learnt beside its policy. It hands that to its run by setting `env.unwrapped.findings`.

    Attributes:
        action_errors: The standard error of each entry of its action.
        inert: The numbers of the entries that were seen to do nothing.
        memory: JSON values for a later run that starts from this one.
    """

    action_errors: ArrayLike | None = None
    inert: Sequence[int] = ()
    memory: Any = None
