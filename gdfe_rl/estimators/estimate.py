"""One fidelity estimate, without an environment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gdfe_rl.errors import InputError
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.gates.operators import as_channel, as_unitary, qiskit_circuit
from gdfe_rl.inputs.schema import Seed, checked, override
from gdfe_rl.quantum.channels import to_entanglement
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.quantum.simulation import Gate


@dataclass(frozen=True)
class Estimate:
    """An estimate and its cost. It is never clipped, so it can lie above 1.

    Attributes:
        std_error: The standard error of `average_fidelity`.
        shots: Uses of the gate.
        settings: Rows of the plan that got a shot.
        configurations: (setting, input eigenstate) pairs that got a shot.
        circuits: Distinct circuits, once identical ones are merged.
    """

    average_fidelity: float
    entanglement_fidelity: float
    std_error: float
    shots: int
    settings: int
    configurations: int
    circuits: int


def estimate_fidelity(target: Any, channel: Any, seed: int | None = None, **arguments: Any) -> Estimate:
    """Estimate how well `channel` implements `target`.

    Args:
        target: A unitary on 1 to 5 qubits: an array, or a Qiskit `Operator`, gate or circuit.
        channel: Any of those, or a Qiskit `QuantumChannel`. A gate or circuit suffers `noise`; an array, operator
            or channel is taken as it is, and only the fiducials around it are noisy.
        seed: Equal seeds give equal estimates.
        **arguments: The estimator, budget and device arguments of the tasks, with `shots_per_draw="theorem"`.
    """
    options = RewardOptions(**override({"shots_per_draw": "theorem"}, arguments))
    seeds = np.random.SeedSequence(checked("seed", Seed | None, seed))
    unitary, gate = as_unitary(target), _as_gate(channel, options)
    if gate.num_qubits != count_qubits(unitary):
        raise InputError(
            f"the channel has {gate.num_qubits} qubit(s) and the target {count_qubits(unitary)}; they must be one size"
        )
    scorer = Scorer(gate, unitary, options)
    scorer.seed(seeds)
    (fidelity,), (std_error,), cost = (part.T.tolist() for part in scorer.score(np.empty((1, 0))))
    return Estimate(fidelity, to_entanglement(fidelity, len(unitary)), std_error, *cost[0])


def _as_gate(channel: Any, options: RewardOptions) -> Gate:
    """A circuit keeps its gates wherever a device would add noise to them."""
    matrix = as_channel(channel)
    circuit = qiskit_circuit(channel) if options.noise is not None or options.backend != "numpy" else None
    if circuit is None:
        return matrix
    from gdfe_rl.gates.translation import to_program

    return to_program(circuit)[0]
