"""What makes one calibration task differ from another."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.quantum.program import Program


class Task(RewardOptions):
    """A gate, its target, and the angles that the device really plays for an action. Its fields are its arguments."""

    context_bounds: ClassVar[tuple[float, float]]
    target_changes: ClassVar[bool] = False
    drifts: ClassVar[bool] = False

    @property
    @abstractmethod
    def program(self) -> Program:
        """The gate."""

    @property
    @abstractmethod
    def action_names(self) -> tuple[str, ...]:
        """What each entry of an action sets."""

    @property
    @abstractmethod
    def contexts(self) -> Array:
        """The fixed set of contexts on which a policy is evaluated: float32 [context, entry]."""

    def draw_contexts(self, rng: np.random.Generator, count: int) -> Array:
        """The contexts of the next episodes."""
        return self.contexts.repeat(count, axis=0)

    @abstractmethod
    def targets(self, contexts: Array) -> Array:
        """The unitary wanted in each context: shape (contexts, d, d)."""

    @abstractmethod
    def angles(self, contexts: Array, actions: Array, clock: int) -> Array:
        """The program's free angles for actions that are played in turn, after `clock` earlier rewards."""
