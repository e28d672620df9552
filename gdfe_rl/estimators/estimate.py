"""One fidelity estimate, without an environment."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import REWARD_COSTS
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.estimators.options import split_options
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.gates.gate import FixedGate, Gate
from gdfe_rl.inputs.schema import Seed, override, validate_argument
from gdfe_rl.quantum.channels import to_entanglement
from gdfe_rl.readers.target_and_channel import Pair, read_pair


@dataclass(frozen=True)
class Estimate:
    """An estimate and its cost. It is never clipped, so it can lie above 1.

    Attributes:
        std_error: The standard error of `average_fidelity`.
        shots: Measurements.
        settings: Rows of the plan that got a shot.
        configurations: (setting, input eigenstate) pairs that got a shot.
        circuits: Distinct circuits, once identical ones are merged.
        gate_uses: How often the gate ran.
        info: The estimator's third result, such as the error vector.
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


def estimate_fidelity(target: Any, channel: Any, seed: int | None = None, **arguments: Any) -> Estimate:
    """Estimate how well `channel` implements `target`.

    Args:
        target: A unitary on 1 to 5 qubits: an array, a Qiskit `Operator`, gate or circuit, a name such as "cz",
            or the path of an OpenQASM, QPY or .npy file.
        channel: Any of those, a list of Kraus operators, a Qiskit `QuantumChannel` or Aer's `QuantumError`. A gate
            or circuit suffers `noise`; a matrix or channel is taken as it is, and only the fiducials are noisy.
        seed: Equal seeds give equal estimates.
        **arguments: The estimator, budget and device arguments of the tasks, with `shots_per_draw="theorem"`.
    """
    device_options, reward_options, _ = split_options(override({"shots_per_draw": "theorem"}, arguments))
    seeds = np.random.SeedSequence(validate_argument("seed", Seed | None, seed))
    pair = read_pair(target, channel)
    unitary, gate = pair.unitary, _as_gate(pair, device_options)
    meter = Meter(device_options.timing)
    scorer = Scorer(make_device(gate, device_options), unitary, reward_options, meter, device_options.depth)
    scorer.seed(seeds)
    scores = scorer.score(Gates(np.empty((1, 0))), with_readout_noise=True)
    fidelity, costs = scores.fidelity.item(), {key: getattr(scores.cost, key).item() for key in REWARD_COSTS}
    info = {key: array[0] for key, array in scores.info.items()}
    return Estimate(fidelity, to_entanglement(fidelity, len(unitary)), scores.std_error_of(1), **costs, info=info)


def _as_gate(pair: Pair, options: DeviceOptions) -> Gate:
    """A circuit keeps its gates wherever a device would add noise to them."""
    if pair.circuit is None or (options.noise is None and options.backend == "numpy"):
        return FixedGate(pair.transfer)
    from gdfe_rl.gates.circuit_gate import CircuitGate

    return CircuitGate(pair.circuit)
