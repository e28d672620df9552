"""What a simulator knows of its hardware, and the true gate that follows from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.errors import warn_once
from gdfe_rl.gates.gate import Gate, Simulate
from gdfe_rl.quantum.channels import Channels, KrausOperators
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program
from gdfe_rl.quantum.readout import Readout
from gdfe_rl.quantum.simulation import Simulation

# |0⟩ and |1⟩ as the expectation values of I, X, Y and Z.
POLES = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
_TOO_NOISY = "the gate is too noisy to have a noiseless part, so `infidelity` means little; use `noisy_infidelity`"


class ErrorModel(ABC):
    """The errors of the gate's qubits.

    Attributes:
        readouts: P(reported | true), indexed [qubit, reported, true].
        is_perfect: Whether gates have no errors, so that it does not matter how they are compiled.
        excited_population: As in `DeviceNoise`.
        over_rotation: As in `DeviceNoise`.
    """

    readouts: Array
    is_perfect: bool
    excited_population = 0.0
    over_rotation = 0.0

    @abstractmethod
    def gate(self, gate: Gate) -> Simulate:
        """One use of the gate that is calibrated."""

    @abstractmethod
    def program(self, program: Program, qubits: tuple[int, ...]) -> Callable[[Array], Array]:
        """A fiducial or a layer on some of the gate's qubits: from its free angles to Pauli transfer matrices."""

    @property
    def effects(self) -> Array:
        """[qubit, bit, Pauli]. A row times a state's expectation values is the chance of that bit, before readout."""
        return np.array([POLES / 2] * len(self.readouts))

    def without_relaxation(self) -> "ErrorModel":
        """The model with its coherent errors alone, or itself if it cannot tell them from the others."""
        return self


class NativeErrors(ErrorModel):
    """A `DeviceNoise` on our own native rotations, with `readout_error` on top of the noise's own misreading."""

    def __init__(self, num_qubits: int, noise: DeviceNoise, readout_error: Readout) -> None:
        self.noise = noise
        self.readouts = readout_error.matrices(num_qubits) @ noise.readout.matrices(num_qubits)
        self.is_perfect = noise.replace(readout=0, excited_population=0, over_rotation=0) == DeviceNoise()
        self.excited_population, self.over_rotation = noise.excited_population, noise.over_rotation

    def gate(self, gate: Gate) -> Simulate:
        return gate.simulate(self.noise)

    def program(self, program: Program, qubits: tuple[int, ...]) -> Callable[[Array], Array]:
        return Simulation(program, self.noise)

    def without_relaxation(self) -> ErrorModel:
        coherent = self.noise.replace(t1=None, t2=None)
        return self if coherent == self.noise else NativeErrors(len(self.readouts), coherent, Readout())


class Truth:
    """The true gate. Neither agents nor estimators see it."""

    def __init__(self, gate: Gate, model: ErrorModel) -> None:
        self.gate, self.model = gate, model
        self._noisy = model.gate(gate)

    def __reduce__(self) -> tuple[type, tuple[Gate, ErrorModel]]:
        return Truth, (self.gate, self.model)  # a copy compiles its simulations again

    def channels(self, values: Array) -> Channels:
        """One use of the gate."""
        return self._noisy(values)

    def noiseless_and_noisy(self, values: Array, depth: int = 1) -> tuple[Channels, Channels]:
        """The coherent part of each channel, and the whole of it, for `depth` uses of the gate."""
        noisy = self._noisy(values)
        coherent = self._coherent(values) if self._coherent else noisy
        if _has_no_leading_part(coherent):
            warn_once(self, _TOO_NOISY)
        return coherent.nearest_unitary().power(depth), noisy.power(depth)

    @cached_property
    def _coherent(self) -> Simulate | None:
        model = self.model.without_relaxation()
        return None if model is self.model else model.gate(self.gate)


def _has_no_leading_part(channels: Channels) -> bool:
    """Whether some channel's second Kraus operator has over half the weight of its first."""
    if isinstance(channels, KrausOperators):
        flat = channels.operators.reshape(*channels.operators.shape[:2], -1)
        weights = np.linalg.eigvalsh(flat.conj() @ flat.mT)[:, ::-1]
    else:
        # The first weight is at least the purity, so only a low purity calls for the decomposition.
        mixed = channels.whole[np.sum(channels.whole**2, axis=(1, 2)) < 2 / 3 * channels.space.size**2]
        weights = np.linalg.norm(channels.space.kraus(mixed), axis=(2, 3)) ** 2
    return bool((weights[:, 1:2] > weights[:, :1] / 2).any())
