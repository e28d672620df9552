"""Fiducials as real circuits, run by a Qiskit sampler."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.programs import synthesise
from gdfe_rl.devices.call import Call, Gates, Request, whole_call
from gdfe_rl.devices.chips.compiler import Compiler
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.device import Device, check_call_shots
from gdfe_rl.devices.error_model import Truth
from gdfe_rl.devices.experiment import Circuits
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.samplers.angle_ranges import gates_to_fold
from gdfe_rl.devices.samplers.runner import RowSet, Runner
from gdfe_rl.devices.samplers.templates import Shape, Templates
from gdfe_rl.devices.settings import AZIMUTH, POLAR, Settings
from gdfe_rl.gates.gate import Gate
from gdfe_rl.quantum import one_qubit_gates, paulis


class QiskitDevice(Device):
    """Runs a call as rows of angles for a few template circuits. Most tables of settings need only one.

    Args:
        runner: Sends the templates and their rows to a sampler.
        compiler: Writes circuits in the device's own gates and qubits.
    """

    def __init__(self, gate: Gate, truth: Truth | None, runner: Runner, compiler: Compiler) -> None:
        super().__init__(gate.num_qubits, truth)
        self.batch = 2**20 // 16**self.num_qubits
        self.is_simulated = runner.backend is None
        self._runner, self._over_rotation = runner, truth.model.over_rotation if truth else 0.0
        self._templates = Templates(gate, compiler, gates_to_fold(runner.backend))
        self._templates[Shape(1)]  # a gate that the backend cannot run is refused now, not at the first step

    def run(self, call: Call, meter: Meter, rng: np.random.Generator) -> list[Array]:
        check_call_shots(call.cost.shots, "on a Qiskit backend")
        with meter.paying(call.cost):
            counts = self._counts(call, rng, meter.charge)
        if meter.on_counts and self.truth is None and call.cost.shots:
            circuits = Circuits(call)
            meter.on_counts(circuits.experiments(circuits.shots), circuits.merge(counts))
        return counts

    def sample(self, values: Array, requests: list[Request], rng: np.random.Generator) -> list[Array]:
        """Each request's counts [gate, setting, eigenstate, outcome], at each gate's values."""
        return self._counts(whole_call(Gates(values), requests), rng, lambda cost: None)

    def _counts(self, call: Call, rng: np.random.Generator, on_stop: Callable[[Cost], None]) -> list[Array]:
        """If the call stops halfway, `on_stop` is given the cost of the jobs that have run."""
        cells = gates, rows, states = np.nonzero(call.shots)
        wanted, gate_uses = call.shots[cells], call.rows.gate_uses[rows]
        # Equal parameters can be played differently where a simulated gate drifts.
        played = np.unique(call.gates.values, axis=0, return_inverse=True)[1][gates] * (gate_uses > 0)
        keys = call.circuit_keys(cells) * len(call.gates) + played
        _, first, circuit_of = np.unique(keys, return_index=True, return_inverse=True)
        shots = np.bincount(circuit_of, wanted).astype(int)
        row_sets, sent = self._circuit_rows(call, gates[first], rows[first], states[first], shots)
        outcomes = self._runner.run(row_sets, rng, partial(_charge_part, on_stop, gate_uses[first][sent]))

        # Shots of one circuit are interchangeable, so the cells that share it take them in turn.
        order = np.argsort(np.argsort(sent)[circuit_of], kind="stable")
        cell_of_shot = np.ravel_multi_index(cells, call.shots.shape)[order].repeat(wanted[order])
        dimension = call.shots.shape[-1]
        places = cell_of_shot * dimension + np.concatenate([*outcomes, np.empty(0, dtype=np.uint8)])
        counts = np.bincount(places, minlength=call.shots.size * dimension)
        return call.split(counts.reshape(*call.shots.shape, dimension))

    def _circuit_rows(
        self, call: Call, gates: Array, rows: Array, states: Array, shots: Array
    ) -> tuple[list[RowSet], list[int]]:
        """The call's distinct circuits by their template, and the numbers of those circuits in that order."""
        gate_angles, start = self._templates.gate_angles(call.gates.values), 0
        members: dict[Shape, list[Array]] = defaultdict(list)
        angles: dict[Shape, list[Array]] = defaultdict(list)
        for request in call.requests:
            settings, own_rows = request.settings, rows - start
            start += len(settings)
            shapes, layer_angles = _shapes(request, np.intersect1d(own_rows, np.arange(len(settings))))
            for shape, sharing in shapes.items():
                circuits = np.flatnonzero(np.isin(own_rows, sharing))
                at = own_rows[circuits]
                phases = np.zeros((len(at), self.num_qubits)) if settings.phases is None else settings.phases[at]
                fiducials = self._fiducial_angles(settings, at, states[circuits])
                members[shape].append(circuits)
                angles[shape].append(np.hstack([fiducials, phases, gate_angles[gates[circuits]], layer_angles[at]]))
        row_sets, sent = [], []
        for shape in members:
            template, circuits = self._templates[shape], np.concatenate(members[shape])
            row_sets.append(RowSet(template.circuit, template.values(np.vstack(angles[shape])), shots[circuits]))
            sent += circuits.tolist()
        return row_sets, sent

    def _fiducial_angles(self, settings: Settings, rows: Array, states: Array) -> Array:
        inputs = paulis.digits(settings.inputs[rows], self.num_qubits)
        outputs = paulis.digits(settings.outputs[rows], self.num_qubits)
        bits = (states[:, None] >> np.arange(self.num_qubits)) & 1
        polar = POLAR * (1 + self._over_rotation)
        return np.hstack([polar[inputs, bits], AZIMUTH[inputs], -AZIMUTH[outputs], -polar[outputs, 0]])


def _shapes(request: Request, rows: Array) -> tuple[dict[Shape, list[int]], Array]:
    """Those rows of a table by their shape, and the angles [row, angle] of all its layers of one-qubit gates."""
    settings, depths = request.settings, request.depths.tolist()
    between, local, angles = (np.empty((len(settings), 0)),) * 3
    if settings.between is not None:
        between = settings.between
        local, gates = one_qubit_gates.split(between)
        angles = one_qubit_gates.euler_angles(gates).reshape(len(settings), -1)
    shapes: dict[Shape, list[int]] = defaultdict(list)
    for row in rows.tolist():
        before, after = (
            None if stack is None else synthesise(stack[row]) for stack in (settings.before, settings.after)
        )
        programs = [None if plain else synthesise(each) for each, plain in zip(between[row], local[row], strict=True)]
        has_phases = bool(depths[row] and settings.phases is not None and settings.phases[row].any())
        shapes[Shape(depths[row], before, tuple(programs), after, has_phases)].append(row)
    return shapes, angles


def _charge_part(charge: Callable[[Cost], None], gate_uses: Array, shots: Array) -> None:
    """Pay for the shots [circuit] that have run, where a shot of each has so many `gate_uses`."""
    circuits = int(np.count_nonzero(shots))
    charge(Cost(calls=min(circuits, 1), circuits=circuits, shots=int(shots.sum()), gate_uses=int(shots @ gate_uses)))
