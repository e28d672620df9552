"""Preparations, measurements and layers, with their errors, as the vectors and matrices of a `Space`."""

from functools import cached_property

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.error_model import POLES, ErrorModel
from gdfe_rl.devices.settings import AZIMUTH, POLAR, Settings
from gdfe_rl.quantum import one_qubit_gates, paulis
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.space import Space

_RY, _RZ = Step("ry", (0,), 1.0, slot=0), Step("rz", (0,), 1.0, slot=1)


class Fiducials:
    """All that a simulated device plays around the gate. None of it touches a leaked level, which reads as 1."""

    def __init__(self, model: ErrorModel, space: Space) -> None:
        self._model, self.space, self._qubits = model, space, tuple(range(space.num_qubits))
        self._transmon = Space(1, space.levels)

    def states(self, settings: Settings) -> tuple[Array, Array]:
        """The distinct preparations [preparation, eigenstate, Pauli], and which of them each row has."""
        states, place = self._products(self._local_states, settings.inputs)
        if settings.before is None:
            return states, place
        return states[place] @ self._compiled(settings.before).mT, np.arange(len(settings))

    def effects(self, settings: Settings) -> tuple[Array, Array]:
        """The distinct measurements [measurement, outcome, seen operator], and which of them each row has."""
        effects, place = self._products(self._local_effects, settings.outputs)
        if settings.after is None:
            return effects, place
        return effects[place] @ self.layers(settings.after, self.space.measured_width), np.arange(len(settings))

    def layers(self, unitaries: Array, width: int) -> Array:
        """Unitaries (k, d, d), compiled to native gates, as transfer matrices of one width."""
        transfers = self._compiled(unitaries)
        if self.space.levels == 2:
            return transfers
        extended = self.space.extend(transfers, one_qubit_gates.rotation(unitaries), width)
        # One-qubit gates still turn a qubit whose neighbour has leaked.
        local, gates = one_qubit_gates.split(unitaries)
        alone = np.arange(4) * 4 ** np.array(self._qubits)[:, None]
        marginals = transfers[:, alone[:, :, None], alone[:, None, :]]
        extended[local] = paulis.tensor_each(self._transmon.extend(marginals, gates, width))[local]
        return extended

    def one_qubit_transfers(self, rotations: Array) -> Array:
        """One-qubit gates (k, qubit, 2, 2) as each transmon's whole transfer matrix."""
        angles = one_qubit_gates.euler_angles(rotations)
        transfers = [self._model.program(one_qubit_gates.EULER, (qubit,))(angles[:, qubit]) for qubit in self._qubits]
        return self._transmon.extend(np.stack(transfers, axis=1), rotations, self._transmon.full_width)

    def _compiled(self, unitaries: Array) -> Array:
        if self._model.is_perfect:
            return transfer_matrix(unitaries)
        from gdfe_rl.circuits.programs import synthesise

        programs = map(synthesise, unitaries)
        return np.concatenate([self._model.program(each, self._qubits)(np.empty((1, 0))) for each in programs])

    def _products(self, local: Array, bases: Array) -> tuple[Array, Array]:
        """Tensor products of vectors [qubit, letter, bit, operator] for the distinct bases, and each row's place."""
        distinct, place = np.unique(bases, return_inverse=True)
        return paulis.tensor_each(local[self._qubits, paulis.digits(distinct, len(self._qubits))]), place

    @cached_property
    def _local_states(self) -> Array:
        angles = np.column_stack([POLAR.ravel() * (1 + self._model.over_rotation), AZIMUTH.repeat(2)])
        prepare = [self._model.program(Program(1, (_RY, _RZ)), (qubit,))(angles) for qubit in self._qubits]
        excited = self._model.excited_population
        return (np.array(prepare) @ ([1 - excited, excited] @ POLES)).reshape(-1, 4, 2, 4)

    @cached_property
    def _local_effects(self) -> Array:
        angles = -np.column_stack([POLAR[:, 0] * (1 + self._model.over_rotation), AZIMUTH])
        turn = np.array([self._model.program(Program(1, (_RZ, _RY)), (qubit,))(angles) for qubit in self._qubits])
        effects = np.zeros((len(self._qubits), 4, 2, self.space.measured_width))
        effects[..., :4] = self._model.effects[:, None] @ turn
        effects[..., 1, 4:] = np.sqrt(0.5)
        return self._model.readouts[:, None] @ effects
