"""The pulse tasks: an action adds to a nominal pulse, on transmons and lines whose errors are hidden."""

from abc import abstractmethod
from functools import cached_property
from math import pi
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError
from gdfe_rl.gates.gate import Gate
from gdfe_rl.gates.pulses.line import MHZ, SAMPLES, Line
from gdfe_rl.gates.pulses.transmons import DrivePulse, FluxPulse
from gdfe_rl.inputs.schema import Number, Seed
from gdfe_rl.quantum.fsim import fsim
from gdfe_rl.tasks.hidden_errors import signed_sizes
from gdfe_rl.tasks.task import GateTask


def _check_scale(scale: float) -> float:
    if scale < 0:
        raise InputError(f"it multiplies the sizes of the hidden errors, so it cannot be negative; got {scale:g}")
    if scale > limits.ERROR_SCALE:
        raise InputError(
            f"the integrator is accurate up to the limit of {limits.ERROR_SCALE}, got {scale:g}; beyond that, a line's "
            "edges get too sharp for its steps, and a line's decay time can turn negative"
        )
    return scale


class PulseTask(GateTask):
    """A pulse on simulated transmons.

    Attributes:
        instance: Seeds the hidden errors.
        error_scale: Multiplies every hidden error. With 0 the chip is the one that the nominal pulse was made for.
    """

    instance: Seed = 0
    error_scale: Annotated[Number, AfterValidator(_check_scale)] = 1.0

    line: ClassVar[Line]  # without its errors
    controls: ClassVar[str]  # a letter for each row of samples
    steps: ClassVar[int]  # of the integrator in each slice: the fewest that keep the unitary within 1e-4

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        if self.device_options.backend != "numpy":
            raise InputError("backend: a Qiskit backend runs circuits, and cannot run a pulse; leave backend= out")
        if self.device_options.is_on_a_chip:
            raise InputError(
                "noise: a NoiseModel or a chip has errors for its own gates, and none for a pulse; "
                "give noise='paper', or a DeviceNoise with the chip's t1 and t2"
            )
        return self

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(f"{control}{sample}" for control in self.controls for sample in range(SAMPLES))

    @property
    @abstractmethod
    def nominal_and_reach(self) -> tuple[Array, Array]:
        """The parameters of the zero action, and what an action of 1 adds to each."""

    def commanded(self, contexts: Array, actions: Array) -> Array:
        nominal, reach = self.nominal_and_reach
        return nominal + reach * actions

    def waveforms(self, contexts: Array, actions: Array) -> dict[str, tuple[Array, Array]]:
        rows = np.split(self.commanded(contexts, actions), [SAMPLES, 2 * SAMPLES], axis=1)
        return {control: (self.line.edges, rows[index]) for index, control in enumerate(self.controls)}

    @property
    def _steps(self) -> int:
        return self.steps + (self.error_scale > 1)  # larger errors can sharpen the edges

    def _errors(self, rng: np.random.Generator, *bounds: float) -> Array:
        return self.error_scale * signed_sizes(rng, len(bounds)) * bounds

    def _true_line(self, rng: np.random.Generator, gain: float, tail: float) -> Line:
        rise, decay, gain, tail = self._errors(rng, 0.2, 0.5, gain, tail)
        return Line(self.line.dt, self.line.rise * (1 + rise), self.line.decay * (1 + decay), gain, tail)


class PulseXTask(PulseTask):
    """An X gate in 5 ns on a transmon of four levels. The action adds up to 100 MHz to ten samples each of I and Q.

    Attributes:
        instance: Seeds the hidden errors: in the detuning, the anharmonicity, the drive's phase, and the line.
        error_scale: Multiplies every hidden error.
    """

    kind = "pulse-x"
    line = Line(dt=1 / 2.4, rise=0.15, decay=2)
    controls, steps = "IQ", 4
    anharmonicity: ClassVar[float] = -315

    @cached_property
    def nominal_and_reach(self) -> tuple[Array, Array]:
        """A raised cosine of area π, with half of DRAG's derivative on Q."""
        length, x = SAMPLES * self.line.dt, 2 * pi * (np.arange(SAMPLES) + 0.5) / SAMPLES
        shape = np.concatenate([1 - np.cos(x), -pi / (MHZ * self.anharmonicity * length) * np.sin(x)])
        return pi / length / MHZ * shape, np.full(2 * SAMPLES, 100.0)

    @cached_property
    def gate(self) -> Gate:
        rng = np.random.default_rng(self.instance)
        detuning, anharmonicity, phase = self._errors(rng, 3, 10, 0.05)
        line = self._true_line(rng, gain=0.08, tail=0.05)
        return DrivePulse(detuning, self.anharmonicity + anharmonicity, phase, line, self._steps)

    def targets(self, contexts: Array) -> Array:
        return np.array([[[0, 1], [1, 0]]], dtype=complex).repeat(len(contexts), axis=0)


class FluxDesign(NamedTuple):
    """A nominal pulse, the reach of the actions, and two bounds of the hidden errors. All are in MHz or radians."""

    z: float
    g: float
    phases: tuple[float, float, float]  # p_0, p_1 and p_pre
    reach: tuple[float, float]  # of z and of g
    detuning_bound: float
    z_gain_bound: float


class FluxTask(PulseTask):
    """A gate of 20 ns on two transmons. The action adds to ten samples each of z and g, and to two phases."""

    line = Line(dt=4 / 2.4, rise=0.6, decay=10)
    controls = "zg"
    design: ClassVar[FluxDesign]

    @property
    def action_names(self) -> tuple[str, ...]:
        return (*super().action_names, "p0", "p1")

    @cached_property
    def nominal_and_reach(self) -> tuple[Array, Array]:
        z, g = np.outer([self.design.z, self.design.g], np.ones(SAMPLES))
        g[[0, -1]] /= 2
        return np.array([*z, *g, *self.design.phases[:2]]), np.array([*np.repeat(self.design.reach, SAMPLES), 0.6, 0.6])

    @cached_property
    def gate(self) -> Gate:
        rng, design = np.random.default_rng(self.instance), self.design
        detunings = self._errors(rng, design.detuning_bound, design.detuning_bound)
        anharmonicities = -240 + self._errors(rng, 5, 5)
        z, g = self._true_line(rng, design.z_gain_bound, tail=0.02), self._true_line(rng, gain=0.08, tail=0.05)
        return FluxPulse(detunings, anharmonicities, design.phases[2], z, g, self._steps)


class PulseCZTask(FluxTask):
    """A CZ gate from flux pulses on two transmons.

    Attributes:
        instance: Seeds the hidden errors: in the detunings, the anharmonicities, and the two lines.
        error_scale: Multiplies every hidden error.
    """

    kind = "pulse-cz"
    design = FluxDesign(138.3, 23.62, (-0.203, 0.211, 0), reach=(20, 6), detuning_bound=1, z_gain_bound=0.01)
    steps = 6

    def targets(self, contexts: Array) -> Array:
        return np.diag([1, 1, 1, -1 + 0j])[None].repeat(len(contexts), axis=0)


class PulseFSimTask(FluxTask):
    """fSim(π/8, π/8) from flux pulses on two transmons.

    Attributes:
        instance: Seeds the hidden errors: in the detunings, the anharmonicities, and the two lines.
        error_scale: Multiplies every hidden error.
    """

    kind = "pulse-fsim"
    design = FluxDesign(-59.12, 15.91, (-0.619, 0.610, -2.481), reach=(20, 6), detuning_bound=3, z_gain_bound=0.02)
    steps = 4

    def targets(self, contexts: Array) -> Array:
        return fsim(pi / 8, np.full(len(contexts), pi / 8))


class PulseCPhaseTask(FluxTask):
    """fSim(0, φ) from flux pulses on two transmons, with a new φ in [π/2, π] in every episode. The context is (φ/π,).

    Attributes:
        instance: Seeds the hidden errors: in the detunings, the anharmonicities, and the two lines.
        error_scale: Multiplies every hidden error.
    """

    kind = "pulse-cphase"
    design = FluxDesign(121.56, 22.5, (-0.202, 0.202, 0), reach=(35, 8), detuning_bound=1, z_gain_bound=0.01)
    steps = 6

    @property
    def target_changes(self) -> bool:
        return True

    @property
    def context_bounds(self) -> tuple[float, float]:
        return 0.5, 1.0

    @cached_property
    def contexts(self) -> Array:
        return 0.5 + (np.arange(16, dtype=np.float32)[:, None] + 0.5) / 32

    def draw_contexts(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(0.5, 1, (count, 1)).astype(np.float32)

    def targets(self, contexts: Array) -> Array:
        return fsim(0, pi * contexts[:, 0].astype(float))
