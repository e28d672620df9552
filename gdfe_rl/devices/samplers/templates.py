"""Whole circuits in a device's own gates, whose parameters are plain angles that we work out for each row."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression, ParameterVector

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import AngleMap, to_circuit
from gdfe_rl.circuits.rewriting import PlacedOperation, assemble, operations_of
from gdfe_rl.devices.chips.compiler import Compiler
from gdfe_rl.devices.samplers.rzz_folding import around_rzz, fold
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.one_qubit_gates import EULER
from gdfe_rl.quantum.program import Program

_KEPT = 1024  # templates; an estimator may bring new entangling layers at every step


class Shape(NamedTuple):
    """What rows must share to share a template. A layer of one-qubit gates is None, since only its angles differ."""

    depth: int
    before: Program | None = None
    between: tuple[Program | None, ...] = ()
    after: Program | None = None


class Template(NamedTuple):
    """A circuit, and which of a row's angles each of its parameters takes.

    A row has four fiducial angles for each qubit, then `Templates.gate_angles`, then Euler angles [layer, qubit, 3].
    """

    circuit: QuantumCircuit
    columns: list[int]


class Templates:
    """The templates around one gate.

    Args:
        folds: Whether each `rzz` must have its angle folded into [0, π/2].
    """

    def __init__(self, gate: Gate, compiler: Compiler, folds: bool) -> None:
        self._size, self._compiler, self._folds = gate.num_qubits, compiler, folds
        self._built: dict[Shape, Template] = {}
        self._plain: dict[ParameterExpression, Parameter] = {}
        self._folded: dict[ParameterExpression, list[Parameter]] = {}
        translated = compiler.gate(gate)
        self._gate = self._runnable(translated)
        # A gate may make new parameters for each circuit that it is asked for, so they are matched by name.
        parameters = [translated.get_parameter(each.name, each) for each in gate.circuit().parameters]
        self._angles = AngleMap([*self._plain, *self._folded], parameters)

    def gate_angles(self, values: Array) -> Array:
        """The angles [gate, angle] that play the gate at its values [gate, value]."""
        plain, to_fold = np.split(self._angles(values), [len(self._plain)], axis=1)
        return np.hstack([plain, fold(to_fold).reshape(len(values), -1)])

    def __getitem__(self, shape: Shape) -> Template:
        template = self._built.get(shape)
        if template is None:
            if len(self._built) >= _KEPT:
                self._built.clear()
            template = self._built[shape] = self._build(shape)
        return template

    def _build(self, shape: Shape) -> Template:
        size = self._size
        fiducials = ParameterVector("fiducial", 4 * size)
        eulers = ParameterVector("layer", 3 * size * len(shape.between))
        polar_in, azimuth_in, azimuth_out, polar_out = (fiducials[k * size : (k + 1) * size] for k in range(4))
        prepare, measure = QuantumCircuit(size), QuantumCircuit(size)
        for qubit in range(size):
            prepare.ry(polar_in[qubit], qubit)
            prepare.rz(azimuth_in[qubit], qubit)
            measure.rz(azimuth_out[qubit], qubit)
            measure.ry(polar_out[qubit], qubit)

        gate = self._gate * shape.depth
        uses = [*self._ours(prepare), *self._fixed(shape.before), *gate]
        for index, layer in enumerate(shape.between):
            uses += self._one_qubit_layer(eulers[3 * size * index :]) if layer is None else self._fixed(layer)
            uses += gate
        circuit = assemble(size, [*uses, *self._fixed(shape.after), *self._ours(measure)])
        circuit.measure_all()
        circuit = self._compiler.place(circuit)

        row = [*fiducials, *self._plain.values(), *(part for parts in self._folded.values() for part in parts), *eulers]
        column = {parameter: index for index, parameter in enumerate(row)}
        return Template(circuit, [column[parameter] for parameter in circuit.parameters])

    def _one_qubit_layer(self, angles: Sequence[Parameter]) -> list[PlacedOperation]:
        steps = [
            step._replace(qubits=(qubit,), slot=3 * qubit + slot)
            for qubit in range(self._size)
            for slot, step in enumerate(EULER.steps)
        ]
        return self._ours(to_circuit(self._size, steps, angles))

    def _fixed(self, program: Program | None) -> list[PlacedOperation]:
        if program is None:
            return []
        return self._runnable(self._compiler.translate(to_circuit(self._size, program.steps)))

    def _ours(self, circuit: QuantumCircuit) -> list[PlacedOperation]:
        return operations_of(self._compiler.translate(circuit))

    def _runnable(self, circuit: QuantumCircuit) -> list[PlacedOperation]:
        """A translated circuit with each `rzz` folded, and with a parameter of ours for each of the user's expressions.

        We evaluate those ourselves, since samplers differ in the functions that they know.
        """
        uses: list[PlacedOperation] = []
        for use in operations_of(circuit):
            if use.name == "rzz" and self._folds:
                uses += self._fold(use)
            elif use.is_free:
                uses.append(_with_angles(use, [self._parameter_for(angle) for angle in use.operation.params]))
            else:
                uses.append(use)
        return uses

    def _parameter_for(self, angle: Any) -> Any:
        if not getattr(angle, "parameters", None):
            return angle
        return self._plain.setdefault(angle, Parameter(f"angle{len(self._plain)}"))

    def _fold(self, use: PlacedOperation) -> Iterator[PlacedOperation]:
        (angle,) = use.operation.params
        if use.is_free:
            parts = [Parameter(f"{name}{len(self._folded)}") for name in ("folded", "flip", "turn")]
            folded, flip, turn = self._folded.setdefault(angle, parts)
        else:
            folded, flip, turn = fold(np.array(float(angle))).tolist()
        before, after = around_rzz(self._size, use.qubits, flip, turn)
        yield from [*self._ours(before), _with_angles(use, [folded]), *self._ours(after)]


def _with_angles(use: PlacedOperation, angles: list[Any]) -> PlacedOperation:
    operation = use.operation.to_mutable()
    operation.params = angles
    return PlacedOperation(operation, use.qubits)
