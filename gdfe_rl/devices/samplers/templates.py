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
from gdfe_rl.devices.samplers.angle_ranges import around_folded, fold, fold_r
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum.one_qubit_gates import EULER
from gdfe_rl.quantum.program import Program

_KEPT = 1024  # how many templates are cached; an estimator may bring new entangling layers at every step


class Shape(NamedTuple):
    """What rows must share to share a template. A layer of one-qubit gates is None, since only its angles differ."""

    depth: int
    before: Program | None = None
    between: tuple[Program | None, ...] = ()
    after: Program | None = None
    has_phases: bool = False


class Template(NamedTuple):
    """A circuit, and how its parameters follow from a row of angles.

    A row has four fiducial angles for each qubit, a phase for each qubit, `Templates.gate_angles`, and then the Euler
    angles [layer, qubit, 3].

    Attributes:
        columns: For each parameter, its place in the row, to which the folded `r_angles` are appended.
        r_angles: From a row to the two angles of each `r` gate that has free ones.
    """

    circuit: QuantumCircuit
    columns: list[int]
    r_angles: AngleMap | None = None

    def values(self, rows: Array) -> Array:
        """The values [row, parameter] of the circuit's parameters."""
        if self.r_angles is not None:
            folded = fold_r(self.r_angles(rows).reshape(len(rows), -1, 2))
            rows = np.hstack([rows, folded.reshape(len(rows), -1)])
        return rows[:, self.columns]


class Templates:
    """The templates around one gate.

    Args:
        to_fold: The gates whose angles must be folded into their range.
    """

    def __init__(self, gate: Gate, compiler: Compiler, to_fold: set[str]) -> None:
        self._size, self._compiler, self._to_fold = gate.num_qubits, compiler, to_fold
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
        fiducials, phases = ParameterVector("fiducial", 4 * size), ParameterVector("phase", size)
        eulers = ParameterVector("layer", 3 * size * len(shape.between))
        polar_in, azimuth_in, azimuth_out, polar_out = (fiducials[k * size : (k + 1) * size] for k in range(4))
        prepare, measure = QuantumCircuit(size), QuantumCircuit(size)
        for qubit in range(size):
            prepare.ry(polar_in[qubit], qubit)
            prepare.rz(azimuth_in[qubit], qubit)
            measure.rz(azimuth_out[qubit], qubit)
            measure.ry(polar_out[qubit], qubit)

        turns = self._compiler.virtual_z(phases) if shape.has_phases else []
        gate = [*self._gate, *turns] * shape.depth
        uses = [*self._compiler.start(size), *self._ours(prepare), *self._fixed(shape.before), *gate]
        for index, layer in enumerate(shape.between):
            uses += self._one_qubit_layer(eulers[3 * size * index :]) if layer is None else self._fixed(layer)
            uses += gate
        uses += [*self._fixed(shape.after), *self._ours(measure)]
        if turns and self._compiler.tracks_frames:
            uses = list(_track_frames(uses))

        folded = [part for parts in self._folded.values() for part in parts]
        row = [*fiducials, *phases, *self._plain.values(), *folded, *eulers]
        r_parameters: dict[tuple[Any, ...], list[Parameter]] = {}
        if "r" in self._to_fold:
            uses = [_fold_r(use, r_parameters) if use.name == "r" else use for use in uses]
        r_angles = AngleMap([angle for pair in r_parameters for angle in pair], row) if r_parameters else None
        row += [parameter for pair in r_parameters.values() for parameter in pair]

        circuit = assemble(size, uses)
        circuit.measure_all()
        circuit = self._compiler.place(circuit)
        column = {parameter: index for index, parameter in enumerate(row)}
        return Template(circuit, [column[parameter] for parameter in circuit.parameters], r_angles)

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
        """A translated circuit with its two-qubit angles folded, and a plain parameter for each expression.

        We evaluate the expressions ourselves, since samplers differ in the functions that they know.
        """
        uses: list[PlacedOperation] = []
        for use in operations_of(circuit):
            if len(use.qubits) == 2 and use.name in self._to_fold:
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
            parts = [Parameter(f"{name}{len(self._folded)}") for name in ("folded", "flip", "shift")]
            folded, flip, shift = self._folded.setdefault(angle, parts)
        else:
            folded, flip, shift = fold(np.array(float(angle))).tolist()
        before, after = around_folded(use.name, self._size, use.qubits, flip, shift)
        yield from [*self._ours(before), _with_angles(use, [folded]), *self._ours(after)]


def _fold_r(use: PlacedOperation, parameters: dict[tuple[Any, ...], list[Parameter]]) -> PlacedOperation:
    """An `r` gate with its angles in range, or if they are free, with two new parameters that are noted."""
    angles = use.operation.params
    if not use.is_free:
        return _with_angles(use, fold_r(np.array(angles, dtype=float)).tolist())
    new = [Parameter(f"{name}{len(parameters)}") for name in ("theta", "phi")]
    return _with_angles(use, parameters.setdefault(tuple(angles), new))


def _track_frames(uses: list[PlacedOperation]) -> Iterator[PlacedOperation]:
    """Gates among `r`, `cz` and `rz` without the `rz`, each of which shifts the phase of every later `r` instead."""
    frames: dict[int, Any] = {}
    for use in uses:
        qubit, angles = use.qubits[0], use.operation.params
        if use.name == "rz":
            frames[qubit] = frames.get(qubit, 0) + angles[0]
        elif use.name == "r" and qubit in frames:
            yield _with_angles(use, [angles[0], angles[1] - frames[qubit]])
        else:
            yield use


def _with_angles(use: PlacedOperation, angles: list[Any]) -> PlacedOperation:
    operation = use.operation.to_mutable()
    operation.params = angles
    return PlacedOperation(operation, use.qubits)
