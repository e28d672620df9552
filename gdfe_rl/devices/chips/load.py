"""The chip that a `NoiseModel` or a `BackendV2` describes."""

from collections.abc import Iterator
from itertools import permutations
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from gdfe_rl.circuits.rewriting import can_write
from gdfe_rl.circuits.standardise import STANDARD
from gdfe_rl.devices.chips.chip import Chip
from gdfe_rl.devices.chips.errors import ChipErrors
from gdfe_rl.errors import LOG, InputError, quote

# The number of qubits of each standard gate.
_SIZES = {name: gate.num_qubits for name, gate in STANDARD.items() if isinstance(gate, Gate) and gate.num_qubits}
_SIZES["delay"] = 1


def simulated_chip(noise: Any, qubits: tuple[int, ...]) -> Chip:
    """The chip of a `noise=` argument."""
    if isinstance(noise, NoiseModel):
        return _model_chip(noise, qubits)
    if isinstance(noise, BackendV2):
        return backend_chip(noise, qubits, simulated=True)
    raise InputError(
        f"noise: expected 'paper', a DeviceNoise, a qiskit_aer NoiseModel or a Qiskit BackendV2, got {quote(noise)}"
    )


def backend_chip(backend: BackendV2, qubits: tuple[int, ...], simulated: bool) -> Chip:
    """Some qubits of a backend. Only if it is `simulated` are its errors worked out."""
    target = backend.target
    _check_range(qubits, target.num_qubits, backend.name)
    native = {
        (name, on)
        for name in target.operation_names
        for on in _places(name, len(qubits))
        if target.instruction_supported(name, tuple(qubits[qubit] for qubit in on))
    }
    if not simulated:
        errors = ChipErrors(NoiseModel(), qubits)
    elif isinstance(backend, AerSimulator):
        errors = ChipErrors(backend.options.noise_model or NoiseModel(), qubits)
    else:
        errors = ChipErrors(_noise_model(target, qubits), tuple(range(len(qubits))))
    chip = Chip(backend.name, native, errors, qubits, {on for on in target.qargs or () if on and len(on) == 2})
    if not chip.is_connected:
        raise chip.uncoupled()
    return chip


def _model_chip(model: NoiseModel, qubits: tuple[int, ...]) -> Chip:
    """A model runs its basis gates, and those that carry its errors. Local errors say which way qubits couple."""
    errors = ChipErrors(model, qubits)
    _check_range(qubits, errors.chip_size, "the chip of the NoiseModel")
    names = {*model.basis_gates, *errors.keys, "id", "delay"} & {*_SIZES, "unitary"}
    # Aer runs any gate, so a basis that cannot write every circuit is no obstacle.
    names |= set() if can_write("u", names - {"unitary"}) else {"rz", "sx"}
    names |= set() if can_write("cx", names - {"unitary"}) else {"cx"}
    entanglers = {name for name in errors.keys if _SIZES.get(name) == 2}
    pairs = {pair for name in entanglers for pair in errors.places(name)}
    all_to_all = not pairs or any(map(errors.is_everywhere, entanglers))

    def runs(name: str, on: tuple[int, ...]) -> bool:
        if len(on) == 1 or name == "unitary" or errors.find(name, on):
            return True
        physical = tuple(qubits[qubit] for qubit in on)
        return name not in errors.keys and (all_to_all or len(on) > 2 or bool({physical, physical[::-1]} & pairs))

    native = {(name, on) for name in names for on in _places(name, len(qubits)) if runs(name, on)}
    reached = any(map(errors.is_everywhere, errors.keys)) or (errors.readouts() != np.eye(2)).any()
    if model.noise_qubits and not reached and set(qubits).isdisjoint(model.noise_qubits):
        LOG.warning(
            f"the NoiseModel has no errors on qubits {list(qubits)}, only on {quote(model.noise_qubits)}; "
            "choose among those with qubits="
        )
    return Chip("the NoiseModel", native, errors, qubits, pairs)


def _places(name: str, num_qubits: int) -> Iterator[tuple[int, ...]]:
    """Every way to put a gate on the chosen qubits."""
    sizes = range(1, num_qubits + 1) if name == "unitary" else [_SIZES[name]] if name in _SIZES else []
    for size in sizes:
        yield from permutations(range(num_qubits), size)


def _check_range(qubits: tuple[int, ...], size: int | None, name: str) -> None:
    if size and max(qubits) >= size:
        raise InputError(f"qubits: {list(qubits)} are not all on {name}, which has 0 to {size - 1}")


def _noise_model(target: Target, qubits: tuple[int, ...]) -> NoiseModel:
    """`NoiseModel.from_backend` of the chosen qubits alone, numbered from 0. A whole chip would take seconds."""
    properties = [target.qubit_properties[qubit] if target.qubit_properties else None for qubit in qubits]
    small = Target(dt=target.dt, qubit_properties=[known or QubitProperties() for known in properties])
    for name in {*_SIZES, "measure"} & set(target.operation_names):
        table = {
            tuple(map(qubits.index, on)): known
            for on, known in target[name].items()
            if on and set(on) <= set(qubits) and known and (known.error is not None or name != "measure")
        }
        if table:
            small.add_instruction(STANDARD[name], table)
    backend = SimpleNamespace(version=2, target=small, operation_names=list(small.operation_names), dt=target.dt)
    return NoiseModel.from_backend(backend)
