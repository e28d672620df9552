"""What an agent is. `docs/agents.md` has an example."""

from collections.abc import Iterator
from typing import Any, Protocol

from gymnasium.vector import VectorEnv


class Agent(Protocol):
    """A learning algorithm with its settings.

    One that plays the same action whatever the context may say so with `uses_context = False`.
    """

    def learn(self, env: VectorEnv, updates: int, seed: int) -> Iterator[Any]:
        """Train on `env` for up to `updates` steps of it, and yield the mean policy after each update.

        A policy is anything that `evaluate` takes. The runner has seeded `env`, and meters it.
        """
