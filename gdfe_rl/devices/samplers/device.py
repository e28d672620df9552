"""Fiducials as real circuits, run by a Qiskit sampler."""

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import synthesise
from gdfe_rl.devices import call as calls
from gdfe_rl.devices.chips.compiler import Compiler
from gdfe_rl.devices.device import Device, check_call_shots
from gdfe_rl.devices.error_model import Truth
from gdfe_rl.devices.experiment import Circuits
from gdfe_rl.devices.meter import Meter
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

    def __init__(self, gate: Gate, truth: Truth | None, runner: Runner, compiler: Compiler) -> None:
        super().__init__(gate.num_qubits, truth)
        self.batch = 2**20 // 16**self.num_qubits
        self._runner = runner
        folds = runner.backend is not None and "rzz" in runner.backend.operation_names
        self._templates = Templates(gate, compiler, folds)
        self._templates[Shape(1)]  # a gate that the backend cannot run is refused now, not at the first step

    def run(self, call: calls.Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        check_call_shots(call.cost.shots, "on a Qiskit backend")
        with meter.paying(call.cost):
            counts = self.sample(call.gates.values, call.requests, rng)
        if meter.on_counts:
            circuits = Circuits(call)
            meter.on_counts(circuits.experiments(circuits.shots), circuits.merge(counts))
        return counts

    def sample(self, values: Array, requests: list[calls.Request], rng: np.random.Generator) -> list[Array]:
        """Each request's counts [gate, setting, eigenstate, outcome], at each gate's values."""
        return [self._sample(values, *request, rng) for request in requests]

    def _sample(self, values: Array, settings: Settings, shots: Array, depth: int, rng: np.random.Generator) -> Array:
        if settings.phases is not None:
            raise InputError("phases do not run on a Qiskit backend")
        gates, rows, states = np.nonzero(shots)
        wanted = shots[gates, rows, states]
        keys = np.ravel_multi_index((gates, circuit_numbers([(settings, depth)])[rows], states), shots.shape)
        _, first, circuit_of = np.unique(keys, return_index=True, return_inverse=True)
        merged = np.bincount(circuit_of, wanted).astype(int)

        shapes, layer_angles = self._layers(settings, depth, np.unique(rows[first]))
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

    def _layers(self, settings: Settings, depth: int, rows: Array) -> tuple[dict[Shape, list[int]], Array]:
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
            shapes.setdefault(Shape(depth * int(settings.repeats[row]), before, tuple(programs), after), []).append(row)
        return shapes, angles
