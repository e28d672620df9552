"""The errors of an Aer `NoiseModel` on a few of its qubits, looked up as Aer looks them up.

Aer has no public way to read a model's errors, so its private tables are read here, and only here.
"""

import numpy as np
from qiskit.circuit import Delay
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PTM
from qiskit_aer.noise import NoiseModel, RelaxationNoisePass
from qiskit_aer.noise.errors.base_quantum_error import BaseQuantumError

from gdfe_rl.arrays import Array
from gdfe_rl.circuits.rewriting import PlacedOperation, assemble, operations_of
from gdfe_rl.errors import InputError, error_line
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.quantum.program import FixedChannel, Step


def key_of(use: PlacedOperation) -> str:
    """What Aer files a gate's errors under: its label, and only if it has none its name."""
    return str(use.operation.label or use.name)


def erases_state(channel: FixedChannel) -> bool:
    """Whether no Pauli operator keeps a positive share of itself, though the channel is far from unitary.

    That is so for full depolarising, and for the still stronger channel that Aer makes of a listed error of 1.
    """
    kept = channel.transfer[1:, 1:]
    return bool(kept.diagonal().max() < 1e-9 and np.linalg.norm(kept, 2) < 0.5)


class ChipErrors:
    """A noise model seen from `qubits`. Its methods number those from 0, in the order given."""

    def __init__(self, model: NoiseModel, qubits: tuple[int, ...]) -> None:
        if None in model._default_quantum_errors:
            raise InputError(
                "noise: the NoiseModel has an error that was added for a gate object without a label, which Aer "
                "cannot place; add it by the gate's name, such as 'cx'"
            )
        self.model, self.qubits = model, qubits
        # Copies, so that a later change to the model does not reach some of the circuits and miss the others.
        self._everywhere = dict(model._default_quantum_errors)
        self._local = {key: dict(errors) for key, errors in model._local_quantum_errors.items()}
        self._transfers: dict[str, FixedChannel] = {}

    @property
    def keys(self) -> set[str]:
        """The names and labels that carry a quantum error anywhere in the model."""
        return {*self._everywhere, *self._local}

    @property
    def chip_size(self) -> int | None:
        """The number of qubits of the backend that the model was made from, if it was made from one."""
        return next((len(noise._t1s) for noise in self.model._custom_noise_passes if _relaxes_delays(noise)), None)

    def is_everywhere(self, key: str) -> bool:
        return key in self._everywhere

    def places(self, key: str) -> list[tuple[int, ...]]:
        """Where a name or label has local errors, in the model's own numbers."""
        return list(self._local.get(key, ()))

    def find(self, key: str, qubits: tuple[int, ...]) -> BaseQuantumError | None:
        """A local error, which is for qubits in one order only, or else the error for all qubits."""
        local = self._local.get(key, {})
        return local.get(self._physical(qubits), self._everywhere.get(key))

    def erasing_gates(self) -> set[tuple[str, tuple[int, ...]]]:
        """The gates on our qubits whose local errors erase the state, each with its qubits in the model's numbers."""
        return {
            (key, place)
            for key, errors in self._local.items()
            for place, error in errors.items()
            if set(place) <= set(self.qubits) and key not in ("reset", "measure") and self._erases(key, error)
        }

    def after(self, use: PlacedOperation) -> list[Step]:
        """The channels that follow an operation. Aer puts an error on fewer qubits than its gate on the first ones."""
        if use.name in ("barrier", "kraus"):
            return []
        channels = [self.error(key_of(use), use.qubits), *(self._relaxation(use) if use.name == "delay" else ())]
        return [
            Step("channel", use.qubits[: count_qubits(channel.transfer) // 2], channel=channel)
            for channel in channels
            if channel is not None
        ]

    def error(self, key: str, qubits: tuple[int, ...]) -> FixedChannel | None:
        """The channel of the error that `find` finds."""
        if (error := self.find(key, qubits)) is None:
            return None
        if error.num_qubits > len(qubits):
            raise InputError(
                f"noise: the error on {key!r} acts on {error.num_qubits} qubits, but {key!r} runs on "
                f"{list(self._physical(qubits))} alone; an error cannot reach outside its gate's qubits"
            )
        return self._transfer(key, error)

    def readouts(self) -> Array:
        """P(reported | true), indexed [qubit, reported, true]."""
        local, default = self.model._local_readout_errors, self.model._default_readout_error
        errors = [local.get((qubit,), default) for qubit in self.qubits]
        return np.array([np.eye(2) if error is None else error.probabilities.T for error in errors])

    def joint_measurement(self) -> str | None:
        """Words for an error on several qubits' measurement at once. Aer measures one by one, and so skips it."""
        for kind, places in ("readout", self.model._local_readout_errors), ("'measure'", self.places("measure")):
            for place in places:
                if len(place) > 1 and set(place) & set(self.qubits):
                    return f"a correlated {kind} error on qubits {list(place)}"
        return None

    def check_representable(self) -> None:
        """Refuse what the NumPy device would otherwise leave out."""
        if joint := self.joint_measurement():
            raise InputError(
                f"noise: the NumPy device reads each qubit on its own, and cannot represent {joint}; "
                "give each qubit an error of its own"
            )
        for noise in self.model._custom_noise_passes:
            if not _relaxes_delays(noise):
                raise InputError(
                    f"noise: the NumPy device cannot represent the model's custom noise pass {noise.name()}; "
                    "attach its errors to gates, or use backend='aer'"
                )

    def _erases(self, key: str, error: BaseQuantumError) -> bool:
        try:
            return erases_state(self._transfer(key, error))
        except InputError:  # it has no transfer matrix, which matters only on the NumPy device
            return False

    def _physical(self, qubits: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(self.qubits[qubit] for qubit in qubits)

    def _relaxation(self, delay: PlacedOperation) -> list[FixedChannel]:
        """A model made from a backend relaxes delays by a transpiler pass, which adds an error after each."""
        if (passes := self.model._pass_manager()) is None:
            return []
        (qubit,) = self._physical(delay.qubits)
        try:
            relaxed = passes.run(assemble(qubit + 1, [PlacedOperation(delay.operation, (qubit,))]))
        except (QiskitError, TypeError) as error:
            raise InputError(f"the noise model cannot relax the circuit's delay ({error_line(error)})") from None
        added = [use.operation._quantum_error for use in operations_of(relaxed) if use.name != "delay"]
        return [self._transfer("delay", error) for error in added]

    def _transfer(self, key: str, error: BaseQuantumError) -> FixedChannel:
        if error.id not in self._transfers:
            try:
                self._transfers[error.id] = FixedChannel(PTM(error.to_quantumchannel()).data.real)
            except QiskitError as cause:
                raise InputError(
                    f"noise: the NumPy device cannot represent the error on {key!r} ({error_line(cause)}); "
                    "use backend='aer'"
                ) from None
        return self._transfers[error.id]


def _relaxes_delays(noise: object) -> bool:
    return isinstance(noise, RelaxationNoisePass) and noise._ops == (Delay,)
