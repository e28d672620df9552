"""Fiducials as real circuits, run by a Qiskit sampler."""

from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.model import Truth
from gdfe_rl.devices.sampling import Pub, Runner
from gdfe_rl.devices.settings import AZIMUTH, POLAR, Settings, circuit_numbers
from gdfe_rl.errors import InputError
from gdfe_rl.gates.circuit_gate import CircuitGate
from gdfe_rl.gates.gate import FixedGate, Gate
from gdfe_rl.gates.translation import synthesise, to_circuit
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.program import Program, Step, lower


class QiskitDevice(Device):
    """Runs one template circuit, whose parameters are the gate's angles and the fiducials' angles.

    Args:
        runner: Sends bound templates to a sampler.
        translate: Writes a circuit in the backend's own gates and qubits. None where the backend runs our native
            gates, which is when `noise` is known.
    """

    def __init__(
        self,
        gate: Gate,
        depth: int,
        truth: Truth | None,
        runner: Runner,
        translate: Callable[[QuantumCircuit], QuantumCircuit] | None,
    ) -> None:
        super().__init__(gate.num_qubits, depth, truth)
        self._gate = gate if isinstance(gate, FixedGate) else CircuitGate(gate.circuit())
        self.batch = 2**20 // 16**self.num_qubits
        self._runner, self._translate = runner, translate
        self._values = ParameterVector(
            "value", 4 * self.num_qubits + (0 if isinstance(self._gate, FixedGate) else self._gate.program.num_angles)
        )
        self._templates: dict[tuple[Program | None, Program | None], QuantumCircuit] = {}
        self._template(None, None)  # a gate that the backend cannot run is refused now, not at the first step

    def sample(self, values: Array, settings: Settings, shots: Array, rng: np.random.Generator) -> Array:
        if settings.between is not None:
            raise InputError("layers between uses of the gate do not run on a Qiskit backend")
        angles = values if isinstance(self._gate, FixedGate) else self._gate.angles(values)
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
        values = np.hstack([self._fiducial_angles(settings, rows[first], states[first]), angles[gates[first]]])

        groups = defaultdict(list)
        for circuit, key in enumerate(zip(rows[first] * (not settings.is_local), merged.tolist(), strict=True)):
            groups[key].append(circuit)
        pubs = [self._pub(settings, row, values[circuits], count) for (row, count), circuits in groups.items()]
        outcomes: list[Any] = [None] * len(first)
        for circuit, bits in zip(chain(*groups.values()), chain(*self._runner.run(pubs, rng)), strict=True):
            outcomes[circuit] = bits

        # Shots of one circuit are interchangeable, so the rows that share it take them in turn.
        order = np.argsort(circuit_of, kind="stable")
        cells = np.ravel_multi_index((gates, rows, states), shots.shape)[order].repeat(wanted[order])
        dimension = shots.shape[-1]
        cells = cells * dimension + np.concatenate([*outcomes, np.empty(0, dtype=int)])
        return np.bincount(cells, minlength=shots.size * dimension).reshape(*shots.shape, dimension)

    def without_gate(self) -> Self:
        bare = super().without_gate()
        bare._templates = {}
        return bare

    def _fiducial_angles(self, settings: Settings, rows: Array, states: Array) -> Array:
        inputs = paulis.digits(settings.inputs[rows], self.num_qubits)
        outputs = paulis.digits(settings.outputs[rows], self.num_qubits)
        bits = (states[:, None] >> np.arange(self.num_qubits)) & 1
        return np.hstack([POLAR[inputs, bits], AZIMUTH[inputs], -AZIMUTH[outputs], -POLAR[outputs, 0]])

    def _pub(self, settings: Settings, row: int, values: Array, shots: int) -> Pub:
        before, after = (
            None if stack is None else synthesise(stack[row]) for stack in (settings.before, settings.after)
        )
        template = self._template(before, after)
        return Pub(template, values[:, [parameter.index for parameter in template.parameters]], shots)

    def _template(self, before: Program | None, after: Program | None) -> QuantumCircuit:
        if (before, after) not in self._templates:
            size = self.num_qubits
            polar_in, azimuth_in, azimuth_out, polar_out = (self._values[k * size : (k + 1) * size] for k in range(4))
            circuit = QuantumCircuit(size)
            for qubit in range(size):
                circuit.ry(polar_in[qubit], qubit)
                circuit.rz(azimuth_in[qubit], qubit)
            gate = self._gate.circuit() if isinstance(self._gate, FixedGate) else self._circuit(self._gate.program)
            for part in [self._circuit(before), *[gate] * self.depth, self._circuit(after)]:
                circuit.compose(part, inplace=True)
            for qubit in range(size):
                circuit.rz(azimuth_out[qubit], qubit)
                circuit.ry(polar_out[qubit], qubit)
            circuit.measure_all()
            self._templates[before, after] = self._translate(circuit) if self._translate else circuit
        return self._templates[before, after]

    def _circuit(self, gate: Program | None) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits)
        if gate is not None:
            steps = [part for step in gate.steps for part in self._lower(step)]
            circuit = to_circuit(self.num_qubits, steps, self._values[4 * self.num_qubits :])
        return circuit

    def _lower(self, step: Step) -> list[Step]:
        # Aer binds a parameterised cp wrongly, so free gates are always lowered. A fixed cx is left for a backend
        # to translate, which would otherwise spend two of its own on the rzz.
        return [step] if self._translate and step.slot is None else list(lower(step))
