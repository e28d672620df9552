"""Tests an estimator on channels whose fidelity is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.gates.gate import FixedGate
from gdfe_rl.inputs.schema import Seed, between, checked
from gdfe_rl.quantum.channels import average_fidelity, to_entanglement, transfer_matrix
from gdfe_rl.quantum.fsim import fsim
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.simulation import Simulation

# An unbiased estimator strays this many standard errors in one of the cases about once in 25,000 checks.
BIAS_THRESHOLD = 4.5


@dataclass(frozen=True)
class CheckCase:
    """How an estimator did on one channel.

    Attributes:
        bias: The mean error of the average gate fidelity.
        bias_error: The standard error of that mean.
        variance: V, the variance of the entanglement fidelity times the mean shots.
        coverage: The share of estimates within two standard errors of the truth.
    """

    name: str
    bias: float
    bias_error: float
    variance: float
    shots: float
    max_shots: int
    circuits: float
    coverage: float
    repeatable: bool


@dataclass(frozen=True)
class EstimatorCheck:
    """How an estimator did.

    Attributes:
        cases: One for each channel.
        reference: The same for grouped DFE.
        refused: A sentence for each channel whose target it would not compile for.
        failures: A sentence for each reason to fail.
    """

    name: str
    cases: tuple[CheckCase, ...]
    reference: tuple[CheckCase, ...]
    refused: tuple[str, ...]
    failures: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.failures


def check_estimator(estimator: Any, shots: int = 1000, trials: int = 1000, seed: int = 0) -> EstimatorCheck:
    """Run an estimator on known two-qubit channels. It fails if it is biased, or spends more than `shots`.

    Args:
        estimator: A name, `package.module:factory`, or an object.
        shots: The budget of one estimate.
        trials: Estimates per channel. More of them find a smaller bias.
        seed: Equal seeds give equal checks.
    """
    shots = checked("shots", Annotated[int, between(1, limits.SHOTS)], shots)
    options = RewardOptions(estimator=estimator, shots=shots)
    trials, seed = checked("trials", Annotated[int, between(30, 10**6)], trials), checked("seed", Seed, seed)
    cases: list[CheckCase] = []
    reference, refused = [], []
    for name, target, transfer in _channels():
        try:
            scorer = Scorer(make_device(FixedGate(transfer), DeviceOptions()), target, options)
        except InputError as error:
            # A ValueError on a later target says that the estimator is not for it, as a pruned one may not be.
            if not cases or not isinstance(error.__cause__, ValueError):
                raise
            refused.append(f"{name}: {error}")
            continue
        truth = float(average_fidelity(target, transfer))
        cases.append(_run(name, scorer, truth, trials, seed))
        reference.append(
            _run(
                name,
                Scorer(make_device(FixedGate(transfer), DeviceOptions()), target, RewardOptions(shots=shots)),
                truth,
                trials,
                seed,
            )
        )
    failures = [
        f"biased by {case.bias:+.2e} ± {case.bias_error:.0e} on {case.name}"
        for case in cases
        if abs(case.bias) > BIAS_THRESHOLD * case.bias_error + 1e-9
    ]
    if (most := max(case.max_shots for case in cases)) > shots:
        failures.append(f"overspends: {most:,} shots on a budget of {shots:,}")
    return EstimatorCheck(options.estimator.name, tuple(cases), tuple(reference), tuple(refused), tuple(failures))


def _channels() -> Iterator[tuple[str, Array, Array]]:
    """A name, a target and a transfer matrix. fSim is symmetric in its qubits, so other targets follow it."""
    gate, cnot = fsim(np.pi / 8, np.pi / 8), np.eye(4, dtype=complex)[[0, 3, 2, 1]]
    generic = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j])[0]
    turns = Program(2, (Step("rx", (0,), 0.4), Step("ry", (1,), -0.2), Step("rz", (0,), 0.3)))
    decay = Simulation(turns, DeviceNoise(t1=1, one_qubit_time=0.2))(np.empty((1, 0)))[0]
    yield "ideal fSim", gate, transfer_matrix(gate)
    yield "fSim, 0.1 rad off", gate, transfer_matrix(fsim(np.pi / 8 + 0.1, np.pi / 8 + 0.1))
    yield "fSim, far off", gate, transfer_matrix(generic)
    yield "CNOT, damped", cnot, decay @ transfer_matrix(cnot)
    yield "generic, damped", generic, decay @ transfer_matrix(generic)


def _run(name: str, scorer: Scorer, truth: float, trials: int, seed: int) -> CheckCase:
    def score(count: int) -> Scores:
        scorer.seed(np.random.SeedSequence([seed, *name.encode()]))
        return scorer.score(np.empty((count, 0)))

    fidelity, std_error, (shots, _, _, circuits, _), _ = score(trials)
    errors = fidelity - truth
    return CheckCase(
        name=name,
        bias=float(errors.mean()),
        bias_error=float(errors.std(ddof=1) / np.sqrt(trials)),
        variance=float(to_entanglement(fidelity, 4).var(ddof=1) * shots.mean()),
        shots=float(shots.mean()),
        max_shots=int(shots.max()),
        circuits=float(circuits.mean()),
        coverage=float(np.mean(np.abs(errors) <= 2 * std_error + 1e-12)),
        repeatable=np.array_equal(score(5).fidelity, score(5).fidelity),
    )
