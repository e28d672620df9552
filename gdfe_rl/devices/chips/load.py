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
from gdfe_rl.devices.chips.chip import Chip, Gates, Pairs
from gdfe_rl.devices.chips.errors import ChipErrors
from gdfe_rl.errors import LOG, InputError, quote, warn_once

# The number of qubits of each standard gate.
_SIZES = {name: gate.num_qubits for name, gate in STANDARD.items() if isinstance(gate, Gate) and gate.num_qubits}
_SIZES["delay"] = 1


def simulated_chip(noise: Any, qubits: tuple[int, ...]) -> Chip:
    """The chip of a `noise=` argument."""
    if isinstance(noise, NoiseModel):
        return _model_chip(noise, qubits)
    if not isinstance(noise, BackendV2):
        raise InputError(
            "noise: expected 'paper', 'lab', a DeviceNoise, a qiskit_aer NoiseModel or a Qiskit BackendV2, "
            f"got {quote(noise)}"
        )
    chip = backend_chip(noise, qubits, simulated=True)
    if not (chip.errors.keys or chip.errors.model.noise_qubits or isinstance(noise, AerSimulator)):
        warn_once(noise, f"noise: {noise.name} lists no errors for qubits {list(qubits)}, so they are taken as perfect")
    return chip


def backend_chip(backend: BackendV2, qubits: tuple[int, ...], simulated: bool, runner: Any = None) -> Chip:
    """Some qubits of a backend.

    Args:
        simulated: Whether its errors are worked out. Otherwise they are left unknown.
        runner: The backend that a sampler runs on, whose noise model then counts.
    """
    target = backend.target
    _check_range(qubits, target.num_qubits, backend.name)
    native = {
        (name, on)
        for name in target.operation_names
        for on in _places(name, len(qubits))
        if target.instruction_supported(name, tuple(qubits[qubit] for qubit in on))
    }
    pairs = {on for on in target.qargs or () if on and len(on) == 2}
    if not simulated:
        errors = ChipErrors(NoiseModel(), qubits)
    elif (model := _own_model(backend, runner)) is None:
        errors = ChipErrors(_noise_model(target, qubits), tuple(range(len(qubits))))
    else:
        errors = _checked_errors(model, qubits)
        if not pairs:
            # The simulator would run a gate on any qubits, and without an error where the model has none.
            pairs = _model_pairs(errors)
            native = {gate for gate in native if _model_allows(errors, pairs, *gate)}
    out_of_service = _out_of_service(backend, qubits)
    if unknown := _only_unknown_gates(target):
        raise InputError(
            f"{backend.name} has only the gates {unknown}, none of which is one of Qiskit's standard gates; "
            "ask its provider for a backend with those, such as IonQ's with gateset='qis'"
        )
    chip = Chip(backend.name, native, errors, qubits, pairs)
    if not chip.is_connected:
        raise InputError(f"qubits: {out_of_service}") if out_of_service else chip.uncoupled()
    if out_of_service:
        warn_once(backend, out_of_service)
    return chip


def _own_model(backend: BackendV2, runner: Any) -> NoiseModel | None:
    """The noise model of Aer's simulator, of AQT's, which wraps that, or of one of IQM's fake backends."""
    simulator = getattr(backend, "simulator", backend)
    if isinstance(simulator, AerSimulator):
        options = runner.options if isinstance(runner, AerSimulator) else simulator.options
        return options.noise_model or NoiseModel()
    model = getattr(backend, "noise_model", None)
    return model if isinstance(model, NoiseModel) else None


def _model_chip(model: NoiseModel, qubits: tuple[int, ...]) -> Chip:
    """A model runs its basis gates, and those that carry its errors."""
    errors = _checked_errors(model, qubits)
    names = {*model.basis_gates, *errors.keys, "id", "delay"} & {*_SIZES, "unitary"}
    # Aer runs any gate, so a basis that cannot write every circuit is completed.
    names |= set() if can_write("u", names - {"unitary"}) else {"rz", "sx"}
    names |= set() if can_write("cx", names - {"unitary"}) else {"cx"}
    pairs = _model_pairs(errors)
    gates = ((name, on) for name in names for on in _places(name, len(qubits)))
    return Chip(
        "the NoiseModel", {gate for gate in gates if _model_allows(errors, pairs, *gate)}, errors, qubits, pairs
    )


def _checked_errors(model: NoiseModel, qubits: tuple[int, ...]) -> ChipErrors:
    """A user's model on the chosen qubits, with a warning if it has no errors there, or marks a gate as broken."""
    errors = ChipErrors(model, qubits)
    _check_range(qubits, errors.chip_size, "the chip of the NoiseModel")
    reached = any(map(errors.is_everywhere, errors.keys)) or (errors.readouts() != np.eye(2)).any()
    if model.noise_qubits and not reached and set(qubits).isdisjoint(model.noise_qubits):
        LOG.warning(
            f"the NoiseModel has no errors on qubits {list(qubits)}, only on {quote(model.noise_qubits)}; "
            "choose among those with qubits="
        )
    if broken := errors.erasing_gates():
        LOG.warning(
            f"the NoiseModel's errors on {_gates_text(broken)} erase the state, as those of a gate that its chip "
            "lists as out of service do; choose other qubits"
        )
    return errors


def _model_pairs(errors: ChipErrors) -> Pairs:
    """The pairs that a model's local errors show to be coupled. An empty set means that all are."""
    entanglers = {name for name in errors.keys if _SIZES.get(name) == 2}
    if any(map(errors.is_everywhere, entanglers)):
        return set()
    return {pair for name in entanglers for pair in errors.places(name)}


def _model_allows(errors: ChipErrors, pairs: Pairs, name: str, on: tuple[int, ...]) -> bool:
    """A gate that has errors runs only where it has them, and any other on the coupled pairs."""
    if len(on) == 1 or name == "unitary" or errors.find(name, on):
        return True
    physical = tuple(errors.qubits[qubit] for qubit in on)
    return name not in errors.keys and (not pairs or len(on) > 2 or bool({physical, physical[::-1]} & pairs))


def _out_of_service(backend: BackendV2, qubits: tuple[int, ...]) -> str | None:
    """Words for the gates that the chip lists as broken. IBM drops them from the target, or gives them an error of 1.

    A broken qubit has no gates left, and is refused.
    """
    target, chosen = backend.target, set(qubits)
    properties: Any = backend.properties() if callable(getattr(backend, "properties", None)) else None
    broken = {
        (name, on)
        for name in target.operation_names
        for on, known in target[name].items()
        if on and set(on) <= chosen and known and (known.error or 0) >= 1
    }
    if hasattr(properties, "faulty_qubits"):
        if faulty := sorted(chosen & set(properties.faulty_qubits())):
            raise InputError(f"qubits: {backend.name} lists qubits {faulty} as out of service; choose others")
        broken |= {(gate.gate, tuple(gate.qubits)) for gate in properties.faulty_gates() if set(gate.qubits) <= chosen}
    return f"{backend.name} lists {_gates_text(broken)} as out of service; choose other qubits" if broken else None


def _gates_text(gates: Gates) -> str:
    return ", ".join(f"{name} {list(on)}" for name, on in sorted(gates))


def _only_unknown_gates(target: Target) -> list[str]:
    """The names of a target's gates, if none of them is a standard one."""
    names = {name for name in target.operation_names if isinstance(target.operation_from_name(name), Gate)} - {"id"}
    return [] if names & _SIZES.keys() else sorted(names)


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
