"""Circuits in the gates that a device runs. The NumPy device and Qiskit's samplers share these translations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter
from qiskit.circuit.library import RZGate, UnitaryGate
from qiskit.quantum_info import PTM, Kraus

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.layout import LAYOUT
from gdfe_rl.circuits.programs import seconds, to_rotations
from gdfe_rl.circuits.rewriting import PlacedOperation, assemble, operations_of
from gdfe_rl.circuits.standardise import standardise, unrolled_names
from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.errors import key_of
from gdfe_rl.errors import warn_once
from gdfe_rl.gates.gate import FixedGate, Gate
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.simulation import relaxation

# Aer looks a gate's errors up by its label, so a gate with this one gets none.
NO_ERROR = "gdfe_rl: no error"


class Compiler(ABC):
    """Translates gate by gate, so that pieces can be translated apart and joined. Parameters stay unbound.

    Attributes:
        tracks_frames: Whether the device has no `rz`, so that the gates of `virtual_z` are for us to carry out.
    """

    tracks_frames = False

    def start(self, num_qubits: int) -> list[PlacedOperation]:
        """What turns |0…0⟩ into the state in which a shot begins."""
        return []

    def virtual_z(self, angles: Sequence[Parameter]) -> list[PlacedOperation]:
        """An `rz` on each qubit that gets no error."""
        return [PlacedOperation(RZGate(angle, label=NO_ERROR), (qubit,)) for qubit, angle in enumerate(angles)]

    def gate(self, gate: Gate) -> QuantumCircuit:
        """The gate that is calibrated. Its parameters are those of `gate.circuit()` that it uses."""
        if isinstance(gate, FixedGate):
            return assemble(gate.num_qubits, self._channel(_kraus(gate.transfer), tuple(range(gate.num_qubits))))
        parts = []
        for use in operations_of(standardise(gate.circuit())):
            if use.name == "kraus":
                parts += self._channel(use.operation.params, use.qubits)
            elif use.operation.label == LAYOUT:
                parts += self._channel([use.operation.to_matrix()], use.qubits)
            else:
                parts += self._users_gate(use)
        return assemble(gate.num_qubits, parts)

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit of ours, such as a fiducial or a layer."""
        return assemble(circuit.num_qubits, (part for use in operations_of(circuit) for part in self._our_gate(use)))

    def place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A whole translated circuit, with its measurements, as the sampler takes it."""
        return circuit

    def _channel(self, operators: list[Array], qubits: tuple[int, ...]) -> list[PlacedOperation]:
        """Kraus operators, which run as they are, without gate errors."""
        if len(operators) == 1:
            return [PlacedOperation(UnitaryGate(operators[0], label=NO_ERROR, check_input=False), qubits)]
        return [PlacedOperation(Instruction("kraus", len(qubits), 0, operators), qubits)]

    @abstractmethod
    def _users_gate(self, use: PlacedOperation) -> list[PlacedOperation]: ...

    @abstractmethod
    def _our_gate(self, use: PlacedOperation) -> list[PlacedOperation]: ...


class NativeCompiler(Compiler):
    """Our native rotations, which are what a `DeviceNoise` acts on."""

    def __init__(self, noise: DeviceNoise) -> None:
        self._noise = noise

    def start(self, num_qubits: int) -> list[PlacedOperation]:
        if not (excited := self._noise.excited_population):
            return []
        flip = [np.sqrt(1 - excited) * np.eye(2), np.sqrt(excited) * np.eye(2)[::-1]]
        return [use for qubit in range(num_qubits) for use in self._channel(flip, (qubit,))]

    def _users_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        if use.name == "delay":
            return self._channel(_kraus(relaxation(self._noise, seconds(use.operation) or 0.0)), use.qubits)
        return to_rotations(use)

    def _our_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        return to_rotations(use)


class ChipCompiler(Compiler):
    """A chip's gates. It warns, once each, of the errors that the user's gates do not get."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip

    def gate(self, gate: Gate) -> QuantumCircuit:
        if not isinstance(gate, FixedGate):
            for name in sorted(unrolled_names(standardise(gate.circuit())) & self.chip.errors.keys):
                self._warn(
                    f"the circuit's own gate {name!r} is run as its definition, so the error on {name!r} is lost; "
                    "attach errors to the gates inside it, or give it as a UnitaryGate with that label"
                )
        return super().gate(gate)

    def _users_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        if use.name == "barrier":
            return [use]
        if use.name == "delay" and use.is_free:
            self._warn("a delay whose length is a parameter is left out, and does not relax; give it a fixed length")
            return []
        if use.name in ("id", "delay") and (use.name, use.qubits) not in self.chip.native:
            if use.name == "delay":
                self._warn(f"{self.chip.name} has no delay, so the circuit's delays are left out")
            return []
        parts = self.chip.keep_or_rewrite(use)
        if missed := self._missed_error(use, parts):
            self._warn(missed)
        return parts

    def _our_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        return self.chip.rewrite(use)

    def _missed_error(self, use: PlacedOperation, parts: list[PlacedOperation]) -> str | None:
        """Words for an error that the user may well expect on this gate, and that it does not get."""
        errors, key, where = self.chip.errors, key_of(use), self.chip.physical(use.qubits)
        kept = [part for part in parts if key_of(part) == key]
        if any(errors.find(key, part.qubits) for part in kept):
            return None
        if key in errors.keys and not kept:
            return f"{key!r} on qubits {where} must be rewritten in other gates, so the error on {key!r} is lost"
        if key != use.name and any(errors.find(use.name, part.qubits) for part in kept):
            return (
                f"the {use.name} with the label {key!r} gets no error, because Aer looks errors up by label; "
                f"remove the label to give it the error on {use.name!r}"
            )
        if kept and len(use.qubits) == 2 and (noisy := self.chip.noisy_gates(use.qubits)):
            return (
                f"{use.name} on qubits {where} is native, so it runs as written, and without an error; "
                f"the errors there are on {noisy}. A NoiseModel rewrites gates that are not among its basis_gates"
            )
        return None

    def _warn(self, message: str) -> None:
        warn_once(self, message)


def _kraus(transfer: Array) -> list[Array]:
    return list(Kraus(PTM(transfer)).data)
