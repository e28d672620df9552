"""What a chip's circuits need last, before Aer's sampler or a backend takes them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import seconds, to_rotations
from gdfe_rl.circuits.rewriting import PlacedOperation
from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.compiler import NO_ERROR, ChipCompiler
from gdfe_rl.devices.chips.errors import key_of
from gdfe_rl.devices.samplers.runner import BOUND_WELL
from gdfe_rl.errors import InputError


class AerCompiler(ChipCompiler):
    """For our own Aer sampler, whose noise model holds the chip's errors."""

    def __init__(self, chip: Chip) -> None:
        super().__init__(chip)
        self._known = {*AerSimulator(method="density_matrix").configuration().basis_gates, "barrier"}
        if joint := chip.errors.joint_measurement():
            self._warn(f"Aer measures each qubit on its own, and so leaves out {joint}")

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

    def place(self, circuit: QuantumCircuit) -> QuantumCircuit:
        return _moved(circuit, self.chip.qubits)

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


def _moved(circuit: QuantumCircuit, qubits: tuple[int, ...]) -> QuantumCircuit:
    wide = QuantumCircuit(max(qubits) + 1)
    wide.add_register(*circuit.cregs)
    return wide.compose(circuit, qubits)
