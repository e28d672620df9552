"""The physics of the two kinds of pulse. Their values are the commanded samples in MHz, and phases in radians."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.gates.gate import Gate, Simulate
from gdfe_rl.gates.pulses.integrator import SLICES, Integrator
from gdfe_rl.gates.pulses.line import MHZ, SAMPLES, Line
from gdfe_rl.gates.pulses.relaxation import Relaxation, lowering
from gdfe_rl.quantum.channels import KrausOperators
from gdfe_rl.quantum.noise import DeviceNoise

# How far above transmon 0 transmon 1 rests, in MHz.
PARKING = 100


class PulseGate(Gate):
    """Of a device's noise, T1 and T2 act on it, for the length of its window."""

    window: float
    sectors: Array

    @abstractmethod
    def slices(self, values: Array) -> Array:
        """The unitaries of the window's equal parts, in the order of time: [slice, batch, D, D]."""

    def unitaries(self, values: Array) -> Array:
        return reduce(np.matmul, self.slices(values)[::-1])

    def simulate(self, noise: DeviceNoise) -> Simulate:
        if not (noise.t1 or noise.t2):
            return lambda values: KrausOperators(self.space, self.unitaries(values)[:, None])
        relaxation = Relaxation(self.space, self.sectors, noise, self.window / SLICES)
        return lambda values: relaxation(self.slices(values))


@dataclass
class DrivePulse(PulseGate):
    """One transmon under a microwave drive. The values are the samples of I, then of Q.

        H = δ n + α n(n − 1)/2 + (Ω a† + Ω* a)/2        Ω = exp(i·phase) · line(I + iQ)

    The detuning δ and the anharmonicity α are in MHz. `steps` is for each slice.
    """

    num_qubits, levels = 1, 4

    detuning: float
    anharmonicity: float
    phase: float
    line: Line
    steps: int

    def __post_init__(self) -> None:
        (lower,), number = lowering(self.space), np.arange(self.levels)
        energies = MHZ * (self.detuning * number + self.anharmonicity * number * (number - 1) / 2)
        self.window, self.sectors = self.line.window, np.zeros(self.levels, dtype=int)
        self._integrator = Integrator(energies, number, (lower + lower.T) / 2, self.sectors, self.window, self.steps)
        self._drive = MHZ * np.exp(1j * self.phase) * self.line.response(self._integrator.times[1:-1])

    def slices(self, values: Array) -> Array:
        drive = self._drive @ (values[:, :SAMPLES] + 1j * values[:, SAMPLES:]).T
        # A kick by |Ω|·exp(iθ) is one by |Ω| between exp(−iθn) and exp(iθn), and those join the drifts.
        return self._integrator.slices(np.diff(np.angle(drive), axis=0, prepend=0, append=0), np.abs(drive))


@dataclass
class FluxPulse(PulseGate):
    """Two transmons, with one line for the frequency of transmon 1 and one for their coupling.

        H = Σ_q [δ_q n_q + α_q n_q(n_q − 1)/2] + (100 MHz + line(z)) n_1 + line(g) (a_0† a_1 + a_1† a_0)
        U = exp(i [p_0 n_0 + (p_1 − p_pre + 100 MHz · T + dt Σ z_k) n_1]) · U_pulse · exp(i p_pre n_1)

    The values are the samples of z, then of g, then p_0 and p_1. The phases are changes of frame, and take no time.
    The detunings δ and the anharmonicities α are in MHz. `steps` is for each slice.
    """

    num_qubits, levels = 2, 3

    detunings: Array
    anharmonicities: Array
    pre: float
    z: Line
    g: Line
    steps: int

    def __post_init__(self) -> None:
        lower, (n1, n0) = lowering(self.space), np.divmod(np.arange(self.space.size), self.levels)
        self._numbers = numbers = np.array([n0, n1])
        energies = MHZ * (
            self.detunings @ numbers + self.anharmonicities @ (numbers * (numbers - 1) / 2) + PARKING * n1
        )
        exchange = lower[0].T @ lower[1]
        self.window, self.sectors = self.z.window, n0 + n1
        self._integrator = Integrator(energies, n1, exchange + exchange.T, self.sectors, self.window, self.steps)
        self._shifts = MHZ * np.diff(self.z.area(self._integrator.times), axis=0)
        self._strengths = MHZ * self.g.response(self._integrator.times[1:-1])

    def slices(self, values: Array) -> Array:
        z, g, phases = np.split(values, [SAMPLES, 2 * SAMPLES], axis=1)
        slices = self._integrator.slices(self._shifts @ z.T, self._strengths @ g.T)
        frame = MHZ * (PARKING * self.window + self.z.dt * z.sum(axis=1)) - self.pre
        slices[0] *= np.exp(1j * self.pre * self._numbers[1])
        slices[-1] *= np.exp(1j * (phases @ self._numbers + np.outer(frame, self._numbers[1])))[..., None]
        return slices
