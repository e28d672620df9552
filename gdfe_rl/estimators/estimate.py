"""One fidelity estimate, without an environment: of a channel, of a laboratory's gate, or from stored counts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.lab import LabDevice, LabOptions
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.errors import LOG, InputError, error_prefix
from gdfe_rl.estimators.amplified.estimator import Amplified
from gdfe_rl.estimators.amplified.figures import TRUSTED_DEPTH
from gdfe_rl.estimators.amplified.stored_counts import fit_counts_file
from gdfe_rl.estimators.linear.error_vector import Result
from gdfe_rl.estimators.options import split_options
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.gates.gate import FixedGate, Gate
from gdfe_rl.inputs.names import is_import_path
from gdfe_rl.inputs.schema import Schema, Seed, between, override, validate_argument
from gdfe_rl.inputs.user_functions import read_function
from gdfe_rl.quantum.channels import to_entanglement
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.readers.objects import is_function
from gdfe_rl.readers.operators import read_operator, to_unitary
from gdfe_rl.readers.target_and_channel import Pair, read_pair


@dataclass(frozen=True)
class Estimate:
    """An estimate and its cost. It is never clipped, so it can lie above 1.

    Attributes:
        std_error: The standard error of `average_fidelity`, with the noise of a measured readout.
        shots: Measurements.
        settings: Rows of the plan that got a shot.
        configurations: (setting, input eigenstate) pairs that got a shot.
        circuits: Distinct circuits, once identical ones are merged.
        gate_uses: How often the gate ran.
        info: The estimator's third result, such as the error vector.
        calls: Round trips to the device. Stored counts take none.
        seconds: What the calls, circuits and shots take in a laboratory, by `timing`.
        notes: Sentences on what the counts cannot tell. They are logged as warnings too.
    """

    average_fidelity: float
    entanglement_fidelity: float
    std_error: float
    shots: int
    settings: int
    configurations: int
    circuits: int
    gate_uses: int = 0
    info: dict[str, Array] = field(default_factory=dict, compare=False)
    calls: int = 0
    seconds: float = 0.0
    notes: tuple[str, ...] = ()


class _LabArguments(Schema):
    equal_shots: bool = False
    lost_shots: bool = False
    levels: Annotated[int, between(2, 3)] = 2


def estimate_fidelity(target: Any, channel: Any, seed: int | None = None, **arguments: Any) -> Estimate:
    """Estimate how well `channel` implements `target`.

    Args:
        target: A unitary on 1 to 5 qubits: an array, a Qiskit `Operator`, gate or circuit, a name such as "cz",
            or the path of an OpenQASM, QPY or .npy file.
        channel: Any of those, a list of Kraus operators, a Qiskit `QuantumChannel` or Aer's `QuantumError`. A gate
            or circuit suffers `noise`; a matrix or channel is taken as it is, and only the fiducials are noisy.
            It may also be a laboratory's function, as `LabEnv` takes it, or the path of a `counts.jsonl` or of a
            run that has one. Such counts are fitted with the model of the estimator `amplified`.
        seed: Equal seeds give equal estimates.
        **arguments: The estimator, budget and device arguments of the tasks, with `shots_per_draw="theorem"`.
            A laboratory also takes `equal_shots`, `lost_shots` and `levels`.
    """
    seeds = np.random.SeedSequence(validate_argument("seed", Seed | None, seed))
    if is_counts(channel):
        return _from_counts(_read_target(target), Path(channel), arguments)
    known = list(_LabArguments.model_fields) if is_laboratory(channel) else []
    device_options, reward_options, rest = split_options(override({"shots_per_draw": "theorem"}, arguments), known)
    if is_laboratory(channel):
        unitary = _read_target(target)
        device = _laboratory(channel, unitary, device_options, _LabArguments(**rest))
    else:
        pair = read_pair(target, channel)
        unitary, device = pair.unitary, make_device(_as_gate(pair, device_options), device_options)
    meter = Meter(device_options.timing)
    scorer = Scorer(device, unitary, reward_options, meter, device_options.depth)
    scorer.seed(seeds)
    scores = scorer.score(Gates(np.empty((1, 0))), with_readout_noise=True)
    own = {key: getattr(scores.cost, key).item() for key in REWARD_COSTS}
    cost = Cost(**own, calls=int(meter.spent.calls), seconds=float(meter.spent.seconds))
    return _estimate(unitary, (scores.fidelity, np.array(scores.std_error_of(1)), scores.info), cost)


def is_counts(channel: Any) -> bool:
    """Whether `channel` is the path of stored counts, or of a run's folder."""
    if not isinstance(channel, str | os.PathLike):
        return False
    is_run = os.path.isfile(Path(channel, "summary.json"))  # noqa: PTH113, since Path raises for very long text
    return is_run or Path(channel).suffix.lower() in (".jsonl", ".json")


def is_laboratory(channel: Any) -> bool:
    """Whether `channel` is a function, or its name. A file's name such as `choi:gate.npy` has the same form."""
    return is_function(channel) or (is_import_path(channel) and not channel.lower().endswith((".npy", ".qasm", ".qpy")))


def _read_target(target: Any) -> Array:
    with error_prefix("target"):
        return to_unitary(read_operator(target))


def _from_counts(target: Array, path: Path, arguments: dict[str, Any]) -> Estimate:
    arguments = override({"estimator": "amplified"}, arguments)
    estimator = split_options(arguments)[1].estimator.estimator
    given = sorted(arguments.keys() - {"estimator"})
    if given or not isinstance(estimator, Amplified):
        key = given[0] if given else "estimator"
        raise InputError(f"stored counts are fitted as they are, with the model of 'amplified'; leave out {key}=")
    max_depth = estimator.max_depth if "max_depth" in estimator.model_fields_set else None
    return _estimate(target, *fit_counts_file(target, path / "counts.jsonl" if path.is_dir() else path, max_depth))


def _laboratory(function: Any, target: Array, options: DeviceOptions, arguments: _LabArguments) -> Device:
    options.check_for_laboratory()
    with error_prefix("channel"):
        return LabDevice(read_function(function), count_qubits(target), lambda _: target, LabOptions(**dict(arguments)))


def _as_gate(pair: Pair, options: DeviceOptions) -> Gate:
    """A circuit keeps its gates wherever a device would add noise to them."""
    if pair.circuit is None or (options.noise is None and options.backend == "numpy"):
        return FixedGate(pair.transfer)
    from gdfe_rl.gates.circuit_gate import CircuitGate

    return CircuitGate(pair.circuit)


def _estimate(target: Array, result: Result, cost: Cost, notes: Sequence[str] = ()) -> Estimate:
    """From the result for a batch of one gate."""
    fidelity, info = result[0].item(), {key: array[0] for key, array in result[2].items()}
    if np.array_equal(info.get(TRUSTED_DEPTH, 1), 0):
        misfit = (
            "the model does not explain the counts at any depth, so the errors are widened. The gate may leak or "
            "drift, or the bits may be in another order; qubit 0 is rightmost"
        )
        notes = [*notes, misfit]
    for note in notes:
        LOG.warning("%s", note)
    costs = {key: getattr(cost, key) for key in (*REWARD_COSTS, "calls", "seconds")}
    entanglement = to_entanglement(fidelity, len(target))
    return Estimate(fidelity, entanglement, result[1].item(), **costs, info=info, notes=tuple(notes))
