"""Tests an estimator on channels whose fidelity is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import Timing
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR, exact_error_vector
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.gates.gate import FixedGate
from gdfe_rl.inputs.schema import Seed, between, validate_argument
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import average_fidelity, to_entanglement, transfer_matrix
from gdfe_rl.quantum.fsim import fsim
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.simulation import Simulation

# An unbiased estimator strays this many standard errors in one of the cases about once in 25,000 checks.
BIAS_THRESHOLD = 4.5
# The same for any of the error vector's entries, of which there are 15 times as many.
VECTOR_THRESHOLD = 5.0


@dataclass(frozen=True)
class VectorCase:
    """How an estimator's error vector did on one channel.

    Attributes:
        pauli: The entry whose mean error is the most standard errors from 0.
        bias: That mean error, in radians.
        bias_error: Its standard error.
        variance: V, the variance of an entry times the mean shots, as a mean over the entries.
        coverage: The share of entries within two standard errors of the truth, or None if it gave no errors.
    """

    pauli: str
    bias: float
    bias_error: float
    variance: float
    coverage: float | None


@dataclass(frozen=True)
class CheckCase:
    """How an estimator did on one channel.

    Attributes:
        bias: The mean error of the average gate fidelity.
        bias_error: The standard error of that mean.
        variance: V, the variance of the entanglement fidelity times the mean shots.
        coverage: The share of estimates within two standard errors of the truth.
        vector: None unless the estimator gives `info["error_vector"]`.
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
    vector: VectorCase | None = None


@dataclass(frozen=True)
class EstimatorCheck:
    """How an estimator did.

    Attributes:
        cases: One for each channel.
        reference: The same for grouped DFE.
        refused: A sentence for each channel whose target it would not compile for.
        failures: A sentence for each reason to fail.
        declared_bias: The estimator's attribute `bias`, if that is a sentence. It then does not fail for a bias.
        biases: A sentence for each bias that was found, declared or not.
    """

    name: str
    cases: tuple[CheckCase, ...]
    reference: tuple[CheckCase, ...]
    refused: tuple[str, ...]
    failures: tuple[str, ...]
    declared_bias: str | None = None
    biases: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.failures


def check_estimator(estimator: Any, shots: int = 1000, trials: int = 1000, seed: int = 0) -> EstimatorCheck:
    """Run an estimator on known two-qubit channels. It fails if it is biased, or spends more than `shots`.

    An error vector is checked too. A bias that the estimator declares is reported, and is no failure.

    Args:
        estimator: A name, `package.module:factory`, or an object.
        shots: The budget of one estimate.
        trials: Estimates per channel. More of them find a smaller bias.
        seed: Equal seeds give equal checks.
    """
    shots = validate_argument("shots", Annotated[int, between(1, limits.SHOTS)], shots)
    options = RewardOptions(estimator=estimator, shots=shots)
    trials, seed = (
        validate_argument("trials", Annotated[int, between(30, 10**6)], trials),
        validate_argument("seed", Seed, seed),
    )
    cases: list[CheckCase] = []
    reference, refused = [], []
    for name, target, transfer in _channels():
        device = make_device(FixedGate(transfer), DeviceOptions())
        try:
            scorer = Scorer(device, target, options, Meter(Timing()))
        except InputError as error:
            # A ValueError on a later target says that the estimator is not for it, as a pruned one may not be.
            if not cases or not isinstance(error.__cause__, ValueError):
                raise
            refused.append(f"{name}: {error}")
            continue
        grouped = Scorer(device, target, RewardOptions(shots=shots), Meter(Timing()))
        cases.append(_run(name, scorer, target, transfer, trials, seed))
        reference.append(_run(name, grouped, target, transfer, trials, seed))
    declared = getattr(options.estimator.estimator, "bias", None)
    declared = declared if isinstance(declared, str) and declared.strip() else None
    biases = tuple(_biases(cases))
    failures = () if declared else biases
    if (most := max(case.max_shots for case in cases)) > shots:
        failures += (f"overspends: {most:,} shots on a budget of {shots:,}",)
    name = options.estimator.name
    return EstimatorCheck(name, tuple(cases), tuple(reference), tuple(refused), failures, declared, biases)


def _biases(cases: list[CheckCase]) -> Iterator[str]:
    for case in cases:
        if abs(case.bias) > BIAS_THRESHOLD * case.bias_error + 1e-9:
            yield f"biased by {case.bias:+.2e} ± {case.bias_error:.0e} on {case.name}"
        if (vector := case.vector) and abs(vector.bias) > VECTOR_THRESHOLD * vector.bias_error + 1e-9:
            size = f"{vector.bias:+.2e} ± {vector.bias_error:.0e} rad"
            yield f"the error vector's {vector.pauli} is biased by {size} on {case.name}"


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


def _run(name: str, scorer: Scorer, target: Array, transfer: Array, trials: int, seed: int) -> CheckCase:
    def score(count: int) -> Scores:
        scorer.seed(np.random.SeedSequence([seed, *name.encode()]))
        return scorer.score(Gates(np.empty((count, 0))))

    fidelity, std_error, cost, info, *_ = score(trials)
    shots, circuits = cost.shots, cost.circuits
    errors = fidelity - average_fidelity(target, transfer)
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
        vector=_vector_case(info, exact_error_vector(target, transfer), shots.mean()) if VECTOR in info else None,
    )


def _vector_case(info: dict[str, Array], truth: Array, shots: float) -> VectorCase:
    for key in sorted(info.keys() & {VECTOR, VECTOR_ERROR}):
        if info[key].shape[1:] != truth.shape or info[key].dtype.kind == "c" or not np.isfinite(info[key]).all():
            raise InputError(
                f"info[{key!r}] holds {quote(info[key][0])} for a gate; expected {len(truth)} finite real numbers, "
                "one for each Pauli from IX to ZZ"
            )
    errors = info[VECTOR] - truth
    biases, variances = errors.mean(axis=0), errors.var(axis=0, ddof=1)
    bias_errors = np.sqrt(variances / len(errors))
    worst = np.argmax(np.abs(biases) / (bias_errors + 1e-9))
    return VectorCase(
        pauli=str(paulis.labels(2)[1 + worst]),
        bias=float(biases[worst]),
        bias_error=float(bias_errors[worst]),
        variance=float(variances.mean() * shots),
        coverage=float(np.mean(np.abs(errors) <= 2 * info[VECTOR_ERROR] + 1e-12)) if VECTOR_ERROR in info else None,
    )
