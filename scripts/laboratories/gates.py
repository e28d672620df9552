"""Four stand-in gates in real units: volts, seconds, hertz and radians. Qubit 0 is rightmost.

An instance number draws the device, and where in its bounds the best values lie.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial, reduce
from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from scripts.common import Array

Values = Mapping[str, float]

TURN = 2 * np.pi
FULL_TURN = (-np.pi, np.pi)
ONE, X, Y, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
LOWER = np.diag(np.sqrt([1, 2]), 1)  # of a transmon with three levels


def superoperator(matrix: Array) -> Array:
    """ρ → M ρ M†, for ρ written row by row."""
    return np.kron(matrix, matrix.conj())


def _propagator(hertz: Array, seconds: float) -> Array:
    """exp(−2πi H t), for one Hamiltonian or a stack."""
    energies, states = np.linalg.eigh(hertz)
    return (states * np.exp(-1j * TURN * seconds * energies)[..., None, :]) @ states.conj().swapaxes(-1, -2)


def _wrapped(angle: float) -> float:
    return float((angle + np.pi) % TURN - np.pi)


def _axis(azimuth: float) -> Array:
    return np.cos(azimuth) * X + np.sin(azimuth) * Y


class StandIn(ABC):
    """A gate whose truth is known.

    Attributes:
        bounds: Each parameter's (low, high).
        slot: The seconds for which the qubits relax in each use of the gate.
    """

    qubits: int
    levels: int
    target: Array
    bounds: dict[str, tuple[float, float]]
    slot: float
    t1: float
    t2: float

    @abstractmethod
    def pulse(self, values: Values) -> Array:
        """The superoperator before relaxation."""

    @abstractmethod
    def near_best(self) -> dict[str, float]:
        """Values from the model's own formulas, from which a local search finds the best."""

    def channel(self, values: Values) -> Array:
        return self._relaxation @ self.pulse(values)

    def infidelity(self, values: Values) -> float:
        """1 − the average gate fidelity, with relaxation and leakage."""
        size, kept = len(self.target), self.computational
        channel = self.channel(values).reshape([self.levels**self.qubits] * 4)[np.ix_(kept, kept, kept, kept)]
        overlap = np.vdot(superoperator(self.target), channel).real / size
        return float(1 - (overlap + np.einsum("iijj->", channel).real / size) / (size + 1))

    def excess(self, values: Values) -> float:
        """The infidelity above the best that the parameters allow."""
        return self.infidelity(values) - self.infidelity(self.best)

    @property
    def middle(self) -> dict[str, float]:
        return {name: (low + high) / 2 for name, (low, high) in self.bounds.items()}

    @cached_property
    def best(self) -> dict[str, float]:
        return min(map(self._refined, self._starts()), key=self.infidelity)

    def _starts(self) -> list[dict[str, float]]:
        return [self.near_best()]

    def _refined(self, near: Values) -> dict[str, float]:
        origin, (low, high) = np.array([near[name] for name in self.bounds]), np.transpose(list(self.bounds.values()))
        unit, is_phase = (high - low) / 100, np.array([bounds == FULL_TURN for bounds in self.bounds.values()])

        def values(steps: Array) -> dict[str, float]:
            point = origin + unit * steps
            return dict(zip(self.bounds, np.where(is_phase, np.angle(np.exp(1j * point)), point).tolist(), strict=True))

        room = np.where(is_phase, [[-np.inf], [np.inf]], (np.array([low, high]) - origin) / unit).T
        found = minimize(lambda steps: 1e4 * self.infidelity(values(steps)), 0 * origin, bounds=room, tol=1e-11)
        return values(found.x)

    @cached_property
    def computational(self) -> list[int]:
        """Where the qubits' basis states are among all levels."""
        return [int("".join(bits), self.levels) for bits in product("01", repeat=self.qubits)]

    @cached_property
    def _relaxation(self) -> Array:
        lower, same = LOWER[: self.levels, : self.levels], np.eye(self.levels**self.qubits)
        jumps = lower / np.sqrt(self.t1), lower.T @ lower * np.sqrt(2 / self.t2 - 1 / self.t1)
        generator = np.zeros((same.size, same.size))
        for qubit, jump in product(range(self.qubits), jumps):
            whole = reduce(np.kron, [jump if each == qubit else np.eye(self.levels) for each in range(self.qubits)])
            rate = whole.T @ whole
            generator += superoperator(whole) - (np.kron(rate, same) + np.kron(same, rate)) / 2
        return expm(self.slot * generator)


class SqrtX(StandIn):
    """A transmon's √X by a sin² pulse: its `amplitude`, the weight `drag` of its derivative, and its `frequency`."""

    qubits, levels, target = 1, 3, expm(-0.25j * np.pi * X)
    _SLICES = 20

    def __init__(self, instance: int = 0, wide: bool = False) -> None:
        draw = np.random.default_rng([instance, 1]).uniform
        self.slot, self.t1, self.t2 = draw(20e-9, 36e-9), draw(30e-6, 80e-6), draw(20e-6, 50e-6)
        self.frequency, self.anharmonicity = draw(4.5e9, 5.5e9), -draw(190e6, 320e6)
        self.amplitude = draw(0.17, 0.4)  # that of a quarter turn
        volts, hertz = self.amplitude * draw(0.88, 1.12), self.frequency + draw(-1, 1) * (15e6 if wide else 1.2e6)
        drag, span = (3e-9, 40e6) if wide else (1e-9, 2e6)
        self.bounds = {
            "amplitude": (0, 1) if wide else (0.75 * volts, 1.25 * volts),
            "drag": (-drag, drag),
            "frequency": (hertz - span, hertz + span),
        }

    def pulse(self, values: Values) -> Array:
        angles = np.pi * (np.arange(self._SLICES) + 0.5) / self._SLICES
        envelope = np.sin(angles) ** 2 + 1j * values["drag"] * np.pi / self.slot * np.sin(2 * angles)
        drive = values["amplitude"] / self.amplitude / (4 * self.slot) * envelope[:, None, None] * LOWER.T
        detuning = self.frequency - values["frequency"]
        idle = np.diag([0, detuning, 2 * detuning + self.anharmonicity])
        slices = _propagator(idle + drive + drive.conj().swapaxes(1, 2), self.slot / self._SLICES)
        return superoperator(reduce(np.matmul, slices[::-1]))

    def near_best(self) -> dict[str, float]:
        return {"amplitude": self.amplitude, "drag": -0.5 / (TURN * self.anharmonicity), "frequency": self.frequency}


class FluxCZ(StandIn):
    """A CZ by a square flux pulse of some `amplitude` and `duration`, then virtual turns `phase0` and `phase1`.

    The pulse lowers qubit 1 until 11 swings to 20 and back. That gives qubit 1 a phase of some 100 rad, which the
    stack takes out if it is `tracked`. Otherwise `phase1` has to.
    """

    qubits, levels, target = 2, 3, np.diag([1, 1, 1, -1])

    def __init__(self, instance: int = 0, tracked: bool = True) -> None:
        draw = np.random.default_rng([instance, 2]).uniform
        self.tracked, self.t1, self.t2 = tracked, draw(12e-6, 40e-6), draw(8e-6, 20e-6)
        self.coupling, self.shift, self.anharmonicities = draw(9e6, 14e6), draw(350e6, 700e6), -draw(200e6, 290e6, 2)
        self.amplitude, self.duration = draw(0.15, 0.45), 1 / (np.sqrt(8) * self.coupling)  # of one whole swing
        self.slot, self.offsets = self.duration + 20e-9, draw(-np.pi, np.pi, 2)
        span = self.amplitude * self.coupling / self.shift  # detunes 11 from 20 by twice the coupling
        volts, seconds = self.amplitude + span * draw(-0.4, 0.4), self.duration * draw(0.9, 1.1)
        self.bounds = {
            "amplitude": (volts - span, volts + span),
            "duration": (0.77 * seconds, 1.23 * seconds),
            "phase0": FULL_TURN,
            "phase1": FULL_TURN,
        }

    def pulse(self, values: Values) -> Array:
        return superoperator(self._unitary(values))

    def _unitary(self, values: Values) -> Array:
        second, first = np.divmod(np.arange(9), 3)  # the levels of qubits 1 and 0
        detuning = self.shift * (1 - (values["amplitude"] / self.amplitude) ** 2) - self.anharmonicities[1]
        energies = detuning * second + self.anharmonicities @ [first == 2, second == 2]
        exchange = self.coupling * np.kron(LOWER, LOWER.T)
        frame = detuning if self.tracked else self.shift - self.anharmonicities[1]
        phases = np.add(self.offsets, [values["phase0"], values["phase1"] + TURN * frame * values["duration"]])
        swing = _propagator(np.diag(energies) + exchange + exchange.T, values["duration"])
        return np.exp(1j * phases @ [first, second])[:, None] * swing

    def near_best(self) -> dict[str, float]:
        """The best of a scan of the duration, as a small swap of 01 and 10 comes and goes with it."""
        scan = []
        for duration in self.duration * np.linspace(0.95, 1.05, 21):
            values = {"amplitude": self.amplitude, "duration": duration, "phase0": 0, "phase1": 0}
            phase0, phase1 = -np.angle(self._unitary(values).diagonal()[[1, 3]])
            scan.append(values | {"phase0": phase0, "phase1": phase1})
        return min(scan, key=self.infidelity)


class CrossResonance(StandIn):
    """exp(−iπ ZX/4) by driving qubit 1 at the frequency of qubit 0, with an `amplitude` and a `phase`.

    The drive also reaches qubit 0 directly, which a tone with `cancel_amplitude` and `cancel_phase` undoes, and it
    shifts qubit 1, which the virtual turn `control_phase` undoes. A static ZZ stays.
    """

    qubits, levels, target = 2, 2, expm(-0.25j * np.pi * np.kron(Z, X))

    def __init__(self, instance: int = 0) -> None:
        draw = np.random.default_rng([instance, 3]).uniform
        self.slot, self.t1, self.t2 = draw(180e-9, 350e-9), draw(80e-6, 200e-6), draw(60e-6, 150e-6)
        self.amplitude, self.cancel_amplitude = draw(0.3, 0.55), draw(0.03, 0.07)
        self.line_phase, self.direct_phase, self.cancel_line_phase = draw(-np.pi, np.pi, 3)
        self.direct, self.stark, self.zz = draw(0.5, 1.8), draw(1, 5), draw(0.02, 0.08)  # radians in one gate
        self.bounds = {
            "amplitude": (0.15, 0.7),
            "phase": FULL_TURN,
            "cancel_amplitude": (0, 0.12),
            "cancel_phase": FULL_TURN,
            "control_phase": FULL_TURN,
        }

    def pulse(self, values: Values) -> Array:
        drive, azimuth = values["amplitude"] / self.amplitude, values["phase"] + self.line_phase
        cancel = values["cancel_amplitude"] / self.cancel_amplitude
        direct = drive * _axis(azimuth + self.direct_phase)
        direct = direct + cancel * _axis(values["cancel_phase"] + self.cancel_line_phase)
        conditional = np.pi / 2 * drive * 1.1 / (1 + 0.1 * drive**2)  # the rate saturates
        angles = np.kron(Z, conditional * _axis(azimuth) + self.zz * Z) + self.direct * np.kron(ONE, direct)
        angles = angles + (self.stark * drive**2 + values["control_phase"]) * np.kron(Z, ONE)
        return superoperator(_propagator(angles / 2, 1 / TURN))

    def near_best(self) -> dict[str, float]:
        return {
            "amplitude": self.amplitude,
            "phase": _wrapped(-self.line_phase),
            "cancel_amplitude": self.cancel_amplitude,
            "cancel_phase": _wrapped(self.direct_phase + np.pi - self.cancel_line_phase),
            "control_phase": _wrapped(-self.stark),
        }

    def _starts(self) -> list[dict[str, float]]:
        """The opposite drive gives the target too, with half a turn of each qubit. That averages some ZZ away."""
        near = self.near_best()
        starts = [near]
        for half_turn in (np.pi, -np.pi):
            cancel = half_turn / self.direct + np.exp(1j * self.direct_phase)
            other = {
                "phase": _wrapped(near["phase"] + np.pi),
                "cancel_amplitude": min(abs(cancel) * self.cancel_amplitude, self.bounds["cancel_amplitude"][1]),
                "cancel_phase": _wrapped(np.angle(cancel) - self.cancel_line_phase),
                "control_phase": _wrapped(near["control_phase"] + np.pi),
            }
            starts.append(near | other)
        return starts


class MolmerSorensen(StandIn):
    """exp(−iπ XX/4) on two ions, by two tones with an `amplitude`, at a `detuning` from the carrier.

    `phase0` and `phase1` set each ion's axis. The amplitude can make up for the angle that a wrong detuning gives.
    But then the motion's loop does not close, and the ions dephase along their axes.
    """

    qubits, levels, target = 2, 2, expm(-0.25j * np.pi * np.kron(X, X))

    def __init__(self, instance: int = 0) -> None:
        draw = np.random.default_rng([instance, 4]).uniform
        self.slot, self.t1, self.t2 = draw(100e-6, 300e-6), 1.0, draw(0.05, 0.3)
        self.mode, self.phonons, self.offsets = draw(1.5e6, 3e6), draw(0.02, 0.3), draw(-0.6, 0.6, 2)
        self.amplitude = draw(0.3, 0.6)  # with one closed loop, that of the target's angle
        volts, hertz = self.amplitude * draw(0.85, 1.15), self.mode + draw(0.85, 1.15) / self.slot
        self.bounds = {
            "amplitude": (0.6 * volts, 1.4 * volts),
            "detuning": (hertz - 0.35 / self.slot, hertz + 0.35 / self.slot),
            "phase0": (-1, 1),
            "phase1": (-1, 1),
        }

    def pulse(self, values: Values) -> Array:
        loops = (values["detuning"] - self.mode) * self.slot
        radius = values["amplitude"] / self.amplitude / (2 * loops)
        angle, gap = radius**2 * (TURN * loops - np.sin(TURN * loops)), 2 * radius * np.sin(np.pi * loops)
        first, second = (_axis(phase) for phase in np.add(self.offsets, [values["phase0"], values["phase1"]]))
        spins, states = np.linalg.eigh((np.kron(second, ONE) + np.kron(ONE, first)) / 2)
        coherences = np.exp(
            -1j * angle * np.subtract.outer(spins**2, spins**2)
            - gap**2 * (self.phonons + 0.5) * np.subtract.outer(spins, spins) ** 2
        )
        basis = superoperator(states)
        return (basis * coherences.ravel()) @ basis.conj().T

    def near_best(self) -> dict[str, float]:
        phase0, phase1 = -self.offsets
        return {"amplitude": self.amplitude, "detuning": self.mode + 1 / self.slot, "phase0": phase0, "phase1": phase1}


KINDS: dict[str, Callable[[int], StandIn]] = {
    "√X": SqrtX,
    "√X, wide bounds": partial(SqrtX, wide=True),
    "Flux CZ": FluxCZ,
    "Flux CZ, untracked": partial(FluxCZ, tracked=False),
    "Cross-resonance": CrossResonance,
    "Mølmer–Sørensen": MolmerSorensen,
}
