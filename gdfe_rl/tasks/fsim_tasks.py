"""The fSim tasks: the paper's, and four in which the device has hidden errors."""

from abc import abstractmethod
from functools import cached_property
from itertools import product
from math import pi
from typing import Annotated

import numpy as np
from pydantic import Field

from gdfe_rl.arrays import Array
from gdfe_rl.gates.gate import Gate, ProgramGate
from gdfe_rl.inputs.schema import Number, Positive, Seed
from gdfe_rl.quantum.fsim import ANGLE_NAMES, ANSATZ, fsim, textbook_angles
from gdfe_rl.tasks.hidden_errors import signed_sizes
from gdfe_rl.tasks.task import GateTask

# The radians that an action of ±1 adds where there are hidden errors.
REACH = 0.5

Angle = Annotated[Number, Field(ge=-2 * pi, le=2 * pi)]


class AnsatzTask(GateTask):
    """The five-angle ansatz against fSim(θ, φ). Unless a subclass says otherwise, the context is (θ/π, φ/π)."""

    @property
    def context_bounds(self) -> tuple[float, float]:
        return -2.0, 2.0

    @property
    def gate(self) -> Gate:
        return ProgramGate(ANSATZ)

    @property
    def action_names(self) -> tuple[str, ...]:
        return ANGLE_NAMES

    @abstractmethod
    def target_angles(self, contexts: Array) -> Array:
        """(θ, φ) in each context."""

    def targets(self, contexts: Array) -> Array:
        return fsim(*self.target_angles(contexts).T)


class FSimTask(AnsatzTask):
    """The paper's task: the angles are π times the action.

    Attributes:
        theta: The target's swap angle, in radians.
        phi: The target's conditional phase, in radians.
    """

    kind = "fsim"

    theta: Angle
    phi: Angle

    @cached_property
    def contexts(self) -> Array:
        return np.array([[self.theta / pi, self.phi / pi]], dtype=np.float32)

    def target_angles(self, contexts: Array) -> Array:
        return np.full((len(contexts), 2), (self.theta, self.phi))

    def commanded(self, contexts: Array, actions: Array) -> Array:
        return pi * actions


class HiddenErrors(AnsatzTask):
    """The device plays the textbook angles, plus hidden errors, plus `REACH` times the action.

    No error passes `max_error`, and that cannot pass `REACH`, so an action always cancels them.

    Attributes:
        instance: Which device this is. It seeds the hidden errors.
        max_error: The bound on each hidden error, in radians.
    """

    instance: Seed = 0
    max_error: Annotated[Number, Field(ge=0, le=REACH)]

    @abstractmethod
    def errors(self, contexts: Array, clock: int) -> Array:
        """The hidden errors as fractions of `max_error`, within [−1, 1]: shape (contexts, 5)."""

    def commanded(self, contexts: Array, actions: Array) -> Array:
        return textbook_angles(self.target_angles(contexts)) + REACH * actions

    def played(self, contexts: Array, actions: Array, clock: int) -> Array:
        return self.commanded(contexts, actions) + self.max_error * self.errors(contexts, clock)

    def _hidden_rng(self) -> np.random.Generator:
        return np.random.default_rng(self.instance)


class FSimMiscalibratedTask(HiddenErrors, FSimTask):
    """A constant offset on each angle."""

    kind = "miscalibrated"

    @cached_property
    def _offsets(self) -> Array:
        return signed_sizes(self._hidden_rng(), 5)

    def errors(self, contexts: Array, clock: int) -> Array:
        return self._offsets


class FSimFamilyTask(HiddenErrors):
    """A new target in every episode. Each angle's error is a constant and two plane waves across the landscape."""

    kind = "family"

    @property
    def target_changes(self) -> bool:
        return True

    @cached_property
    def contexts(self) -> Array:
        centres = (np.arange(8) + 0.5) / 8
        return np.array(list(product(centres / 2, centres)), dtype=np.float32)

    def draw_contexts(self, rng: np.random.Generator, count: int) -> Array:
        return (rng.random((count, 2)) * (0.5, 1)).astype(np.float32)

    def target_angles(self, contexts: Array) -> Array:
        return pi * contexts.astype(float)

    @cached_property
    def _waves(self) -> tuple[Array, Array, Array]:
        rng = self._hidden_rng()
        directions, phases = rng.uniform(0, 2 * pi, (2, 10))
        wavevectors = rng.uniform(1, 2, 10) * np.array([np.cos(directions), np.sin(directions)])
        return signed_sizes(rng, 5), wavevectors, phases

    def errors(self, contexts: Array, clock: int) -> Array:
        offsets, wavevectors, phases = self._waves
        waves = np.sin((contexts * (4.0, 2.0) - 1) @ wavevectors + phases)
        return 0.2 * offsets + 0.4 * (waves[:, :5] + waves[:, 5:])


class FSimCrosstalkTask(HiddenErrors, FSimTask):
    """The context says which of four neighbours are driven: the first two sit by qubit 0, the others by qubit 1."""

    kind = "crosstalk"

    @property
    def context_bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    @cached_property
    def contexts(self) -> Array:
        return np.array(list(product((0, 1), repeat=4)), dtype=np.float32)

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        rng = self._hidden_rng()
        exchange, conditional, phase = signed_sizes(rng, 3, 4)
        beside = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
        shifts = [0.2 * exchange, 0.2 * exchange, 0.2 * conditional, *(0.4 * phase * beside)]
        return 0.2 * signed_sizes(rng, 5), np.transpose(shifts)

    def errors(self, contexts: Array, clock: int) -> Array:
        offsets, shifts = self._shifts
        return offsets + contexts @ shifts


class FSimDriftTask(HiddenErrors, FSimTask):
    """Each angle's error is a constant and three sine waves in the number of rewards spent.

    Attributes:
        period: The shortest period that a wave can have, in rewards.
    """

    kind = "drift"
    drifts = True

    period: Positive

    @cached_property
    def _waves(self) -> tuple[Array, Array, Array]:
        rng = self._hidden_rng()
        return signed_sizes(rng, 5), 2 * pi / (self.period * rng.uniform(1, 3, (3, 5))), rng.uniform(0, 2 * pi, (3, 5))

    def errors(self, contexts: Array, clock: int) -> Array:
        offsets, frequencies, phases = self._waves
        times = clock + np.arange(len(contexts))
        return 0.4 * offsets + 0.2 * np.sin(times[:, None, None] * frequencies + phases).sum(axis=1)
