"""Compilers for Aer's sampler and for a backend: they put a chip's circuits on its own qubits, in gates it can bind."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import RZGate, UnitaryGate
from qiskit_aer import AerSimulator

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import seconds, to_rotations
from gdfe_rl.circuits.rewriting import PlacedOperation
from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.compiler import NO_ERROR, ChipCompiler
from gdfe_rl.devices.chips.errors import key_of
from gdfe_rl.devices.samplers.runner import BOUND_WELL
from gdfe_rl.errors import InputError, warn_once


class AerCompiler(ChipCompiler):
    """For our own Aer sampler, whose noise model holds the chip's errors."""

    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self._known = {*AerSimulator(method="density_matrix").configuration().basis_gates, "barrier"}
        _warn_of_joint_measurement(self)

    def place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return _moved(circuit, self.chip.errors.qubits)

    def _users_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        return [safe for part in super()._users_gate(use) for safe in self._for_aer(part)]

    def _our_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        return [safe for part in super()._our_gate(use) for safe in self._for_aer(part)]

    def _for_aer(self, use: PlacedOperation) -> list[PlacedOperation]:
        """A gate that Aer lacks or would bind wrongly becomes perfect rotations, and an identity with its errors."""
        if use.name in (BOUND_WELL if use.is_free else self._known):
            return [use]
        perfect = [
            PlacedOperation(gate.base_class(*gate.params, label=NO_ERROR), qubits) for gate, qubits in to_rotations(use)
        ]
        return [*perfect, PlacedOperation(UnitaryGate(np.eye(2 ** len(use.qubits)), label=key_of(use)), use.qubits)]


class BackendCompiler(ChipCompiler):
    """For a `BackendV2`.

    Args:
        takes_channels: Whether it runs a matrix as it is, which only a simulator can.
        dt: The time step in which it wants its delays, if it has one.
    """

    def __init__(self, chip: Chip, takes_channels: bool, dt: float | None) -> None:
        super().__init__(chip)
        self._takes_channels, self._dt = takes_channels, dt
        self.tracks_frames = not takes_channels and {name for name, _ in chip.native} <= {"r", "cz", "id", "delay"}
        _warn_of_joint_measurement(self)

    def place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return _moved(circuit, self.chip.qubits)

    def virtual_z(self, angles: Sequence[Parameter]) -> list[PlacedOperation]:
        turns = [PlacedOperation(RZGate(angle), (qubit,)) for qubit, angle in enumerate(angles)]
        if self.tracks_frames:
            return turns
        parts = [part for turn in turns for part in self._our_gate(turn)]
        if not {part.name for part in parts} <= {"rz", "p", "u1"} or any(
            self.chip.errors.find(part.name, part.qubits) for part in parts
        ):
            self._warn(f"{self.chip.name} has no rz that is free of errors, so those of the phases count as the gate's")
        return parts

    def _users_gate(self, use: PlacedOperation) -> list[PlacedOperation]:
        if use.name == "delay" and self._dt and (length := seconds(use.operation)):
            use = PlacedOperation(Delay(round(length / self._dt)), use.qubits)
        return super()._users_gate(use)

    def _channel(self, operators: list[Array], qubits: tuple[int, ...]) -> list[PlacedOperation]:
        if self._takes_channels or (len(operators) == 1 and ("unitary", qubits) in self.chip.native):
            return super()._channel(operators, qubits)
        if len(operators) > 1:
            raise InputError(
                f"{self.chip.name} cannot run a channel that is not unitary; to simulate it there, "
                "give the backend as noise= instead of backend="
            )
        self._warn(
            f"{self.chip.name} cannot run a matrix, or a layout's reordering of qubits, as it is; "
            "it is written in gates, and has their errors"
        )
        return self.chip.rewrite(PlacedOperation(UnitaryGate(operators[0]), qubits))


def _warn_of_joint_measurement(compiler: ChipCompiler) -> None:
    if joint := compiler.chip.errors.joint_measurement():
        warn_once(compiler, f"Aer measures each qubit on its own, and so leaves out {joint}")


def _moved(circuit: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
    wide = QuantumCircuit(max(qubits) + 1)
    wide.add_register(*circuit.cregs)
    return wide.compose(circuit, qubits)
