"""Fiducials as real circuits, run by a Qiskit sampler."""

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import synthesise
from gdfe_rl.devices.chips.compiler import Compiler
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.error_model import Truth
from gdfe_rl.devices.samplers.runner import Request, Runner
from gdfe_rl.devices.samplers.templates import Shape, Templates
from gdfe_rl.devices.settings import AZIMUTH, POLAR, Settings, circuit_numbers
from gdfe_rl.errors import InputError
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum import one_qubit_gates, paulis


class QiskitDevice(Device):
    """Runs a batch as rows of angles for a few template circuits. Most tables of settings need only one.

    Args:
        runner: Sends the templates and their rows to a sampler.
        compiler: Writes circuits in the device's own gates and qubits.
    """

    def __init__(self, gate: Gate, depth: int, truth: Truth | None, runner: Runner, compiler: Compiler) -> None:
        super().__init__(gate.num_qubits, depth, truth)
        self.batch = 2**20 // 16**self.num_qubits
        self._runner = runner
        folds = runner.backend is not None and "rzz" in runner.backend.operation_names
        self._templates = Templates(gate, compiler, folds)
        self._templates[Shape(depth)]  # a gate that the backend cannot run is refused now, not at the first step

    def sample(self, values: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        if shots.sum() > limits.SAMPLER_SHOTS:
            raise InputError(
                f"this batch needs {shots.sum():,} shots, and the limit on a Qiskit backend is "
                f"{limits.SAMPLER_SHOTS:,}; lower shots or the batch, or raise epsilon"
            )
        gates, rows, states = np.nonzero(shots)
        wanted = shots[gates, rows, states]
        keys = np.ravel_multi_index((gates, circuit_numbers([settings])[rows], states), shots.shape)
        _, first, circuit_of = np.unique(keys, return_index=True, return_inverse=True)
        merged = np.bincount(circuit_of, wanted).astype(int)

        shapes, layer_angles = self._layers(settings, np.unique(rows[first]))
        angles = np.hstack(
            [
                self._fiducial_angles(settings, rows[first], states[first]),
                self._templates.gate_angles(values)[gates[first]],
                layer_angles[rows[first]],
            ]
        )
        requests, sent = [], []
        for shape, sharing in shapes.items():
            circuits, template = np.flatnonzero(np.isin(rows[first], sharing)), self._templates[shape]
            requests.append(Request(template.circuit, angles[circuits][:, template.columns], merged[circuits]))
            sent += circuits.tolist()
        outcomes = self._runner.run(requests, rng)

        # Shots of one circuit are interchangeable, so the rows that share it take them in turn.
        order = np.argsort(np.argsort(sent)[circuit_of], kind="stable")
        cells = np.ravel_multi_index((gates, rows, states), shots.shape)[order].repeat(wanted[order])
        dimension = shots.shape[-1]
        cells = cells * dimension + np.concatenate([*outcomes, np.empty(0, dtype=np.uint8)])
        return np.bincount(cells, minlength=shots.size * dimension).reshape(*shots.shape, dimension)

    def _fiducial_angles(self, settings: Settings, rows: Array, states: Array) -> Array:
        inputs = paulis.digits(settings.inputs[rows], self.num_qubits)
        outputs = paulis.digits(settings.outputs[rows], self.num_qubits)
        bits = (states[:, None] >> np.arange(self.num_qubits)) & 1
        return np.hstack([POLAR[inputs, bits], AZIMUTH[inputs], -AZIMUTH[outputs], -POLAR[outputs, 0]])

    def _layers(self, settings: Settings, rows: Array) -> tuple[dict[Shape, list[int]], Array]:
        """Those rows of a table by their shape, and the angles [row, angle] of all its layers of one-qubit gates."""
        between, local, angles = (np.empty((len(settings), 0)),) * 3
        if settings.between is not None:
            between = settings.between
            local, gates = one_qubit_gates.split(between)
            angles = one_qubit_gates.euler_angles(gates).reshape(len(settings), -1)
        shapes: dict[Shape, list[int]] = {}
        for row in rows.tolist():
            before, after = (
                None if stack is None else synthesise(stack[row]) for stack in (settings.before, settings.after)
            )
            programs = [
                None if plain else synthesise(each) for each, plain in zip(between[row], local[row], strict=True)
            ]
            shapes.setdefault(Shape(self.depth, before, tuple(programs), after), []).append(row)
        return shapes, angles
