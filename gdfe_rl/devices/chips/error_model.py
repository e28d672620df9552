"""A chip's errors on the NumPy device."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, ParameterVector

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import AngleMap, ideal_step, to_circuit, to_steps
from gdfe_rl.circuits.rewriting import PlacedOperation, operations_of
from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.compiler import ChipCompiler
from gdfe_rl.devices.chips.errors import erases_state
from gdfe_rl.devices.error_model import POLES, ErrorModel
from gdfe_rl.gates.gate import FixedGate, Gate, Simulate
from gdfe_rl.quantum.channels import Transfers
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.simulation import Simulation


class ChipErrorModel(ErrorModel):
    """Simulates the circuits that Aer would be given, with each error folded in as a fixed channel."""

    def __init__(self, chip: Chip) -> None:
        chip.errors.check_representable()
        self._chip, self._compiler = chip, ChipCompiler(chip)
        self._skips_broken_gates = False
        self.readouts, self.is_perfect = chip.errors.readouts(), False
        # Aer applies a quantum error on "measure" just before the measurement.
        before = [chip.errors.error("measure", (qubit,)) for qubit in range(len(chip.qubits))]
        self._effects = np.array([POLES / 2 @ (np.eye(4) if error is None else error.transfer) for error in before])
        for qubit, effects in enumerate(self._effects):
            # If X and Y do not enter, that error only flips bits. It is moved into the readout, to be mitigated.
            if np.abs(effects[:, 1:3]).max() < 1e-14:
                self.readouts[qubit] = self.readouts[qubit] @ effects @ POLES.T
                self._effects[qubit] = POLES / 2

    @property
    def effects(self) -> Array:
        return self._effects

    def gate(self, gate: Gate) -> Simulate:
        if isinstance(gate, FixedGate) or (circuit := gate.circuit()) is None:
            return gate.simulate(DeviceNoise())  # it holds no gates for errors to follow
        native = self._compiler.gate(gate)
        # A gate may make new parameters for each circuit that it is asked for, so they are matched by name.
        parameters = [native.get_parameter(each.name, each) for each in circuit.parameters]
        simulate = self._simulation(operations_of(native), tuple(range(gate.num_qubits)), parameters)
        return lambda values: Transfers(gate.space, simulate(values))

    def program(self, program: Program, qubits: tuple[int, ...]) -> Callable[[Array], Array]:
        angles = ParameterVector("angle", program.num_angles)
        uses = operations_of(to_circuit(program.num_qubits, program.steps, angles), qubits)
        return self._simulation([part for use in uses for part in self._chip.rewrite(use)], qubits, angles)

    def without_relaxation(self) -> ErrorModel:
        """The model without the errors of gates that are out of service, which would hide the coherent part."""
        if not self._chip.errors.erasing_gates():
            return self
        working = copy.copy(self)
        working._skips_broken_gates = True
        return working

    def _errors_after(self, use: PlacedOperation) -> list[Step]:
        steps = self._chip.errors.after(use)
        return [
            step for step in steps if not (self._skips_broken_gates and step.channel and erases_state(step.channel))
        ]

    def _simulation(
        self, uses: list[PlacedOperation], qubits: tuple[int, ...], parameters: Sequence[Parameter]
    ) -> Callable[[Array], Array]:
        """Native gates on some of the chip's qubits, each with its errors, as a function of the parameters."""
        expressions: list[ParameterExpression] = []
        steps = [step for use in uses for step in [*_ideal(use, expressions), *self._errors_after(use)]]
        steps = [step._replace(qubits=tuple(map(qubits.index, step.qubits))) for step in steps]
        simulation = Simulation(Program(len(qubits), tuple(steps)), DeviceNoise())
        angles = AngleMap(expressions, parameters)
        return lambda values: simulation(angles(values))


def _ideal(use: PlacedOperation, expressions: list[ParameterExpression]) -> list[Step]:
    if use.is_free or use.name in ("barrier", "delay", "kraus"):
        return to_steps(use, expressions)
    return [ideal_step(use)]
