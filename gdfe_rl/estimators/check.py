"""Tests an estimator on channels whose fidelity is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, quote
from gdfe_rl.estimators.linear.error_vector import VECTOR, VECTOR_ERROR, exact_error_vector
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.estimators.slips import (
    Channel,
    Trials,
    badly_mitigated,
    is_biased,
    mean_and_error,
    mixed_up,
    undercovered,
)
from gdfe_rl.inputs.schema import Seed, between, validate_argument
from gdfe_rl.quantum import paulis
from gdfe_rl.quantum.channels import to_entanglement, transfer_matrix
from gdfe_rl.quantum.fsim import fsim
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.program import Program, Step
from gdfe_rl.quantum.simulation import Simulation

# An unbiased error vector has an entry that strays this many standard errors about once in 25,000 checks.
VECTOR_THRESHOLD = 5.0
_NEAR, _FAR = "fSim, 0.1 rad off", "fSim, far off"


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
        notes: Sentences on what is no failure, but good to know.
    """

    name: str
    cases: tuple[CheckCase, ...]
    reference: tuple[CheckCase, ...]
    refused: tuple[str, ...]
    failures: tuple[str, ...]
    declared_bias: str | None = None
    biases: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.failures


def check_estimator(estimator: Any, shots: int = 1000, trials: int = 1000, seed: int = 0) -> EstimatorCheck:
    """Run an estimator on known two-qubit channels, and say what is probably wrong with it.

    It fails if it is biased, also by a lopsided readout that it should mitigate; if it mixes up the gates of a batch;
    if its standard errors are too small; or if it spends more than `shots`.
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
    declared = getattr(options.estimator.estimator, "bias", None)
    declared = declared if isinstance(declared, str) and declared.strip() else None
    cases: list[CheckCase] = []
    slips: list[str] = []
    reference, refused, alone = [], [], {}
    channels = {name: (target, transfer[None], [seed, *name.encode()]) for name, target, transfer in _channels()}
    for name, channel in channels.items():
        try:
            tried = Trials(options, *channel)
        except InputError as error:
            if not cases or not _is_refusal(error):
                raise
            refused.append(f"{name}: {error}")
            continue
        scores, grouped = tried.run(np.zeros(trials, dtype=int)), Trials(RewardOptions(shots=shots), *channel)
        cases.append(_case(name, tried, scores, channel))
        reference.append(_case(name, grouped, grouped.run(np.zeros(trials, dtype=int)), channel))
        alone[name] = mean_and_error(scores.fidelity)
        slips += undercovered(f"the estimates on {name}", scores.fidelity, scores.std_error)
        if {VECTOR, VECTOR_ERROR} <= scores.info.keys():
            slips += undercovered(f"the error vectors on {name}", scores.info[VECTOR], scores.info[VECTOR_ERROR])

    biases, (target, near, seeds) = list(_biases(cases)), channels[_NEAR]
    try:
        # On a gate near the identity a transposed matrix does little harm, so other targets are tried too.
        tested = [name for name in alone if name == _NEAR or "fSim" not in name]
        found = (slip for name in tested for slip in badly_mitigated(options, channels[name], alone[name], trials))
        biases += islice(found, 1)
    except InputError as error:
        if not _is_refusal(error):
            raise
        refused.append(f"a lopsided readout: {error}")
    both = Trials(options, target, np.concatenate([near, channels[_FAR][1]]), seeds)
    failures = [*mixed_up(both, [alone[_NEAR], alone[_FAR]], trials, bool(declared)), *slips[:1]]
    failures += [] if declared else biases
    if (most := max(case.max_shots for case in cases)) > shots:
        failures.append(f"overspends: {most:,} shots on a budget of {shots:,}")
    notes = _notes(all(case.repeatable for case in cases), both.has_memory())
    name, tables = options.estimator.name, (tuple(cases), tuple(reference))
    return EstimatorCheck(name, *tables, tuple(refused), tuple(failures), declared, tuple(biases), notes)


def _is_refusal(error: InputError) -> bool:
    """A ValueError says that the estimator is not for this case, as a pruned one may not be for some targets."""
    return isinstance(error.__cause__, ValueError)


def _notes(is_repeatable: bool, has_memory: bool) -> tuple[str, ...]:
    if not is_repeatable:
        return (
            "Equal seeds do not give equal estimates, so runs will neither repeat nor resume to the same figures. "
            "Take all randomness from `rng`, and set up any memory in `compile`, which a seeded reset calls again.",
        )
    memory = "It remembers earlier estimates. A seeded reset clears that memory, and a resumed run rebuilds it."
    return (memory,) * has_memory


def _biases(cases: list[CheckCase]) -> Iterator[str]:
    for case in cases:
        if is_biased(case.bias, case.bias_error):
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
    yield _NEAR, gate, transfer_matrix(fsim(np.pi / 8 + 0.1, np.pi / 8 + 0.1))
    yield _FAR, gate, transfer_matrix(generic)
    yield "CNOT, damped", cnot, decay @ transfer_matrix(cnot)
    yield "generic, damped", generic, decay @ transfer_matrix(generic)


def _case(name: str, trials: Trials, scores: Scores, channel: Channel) -> CheckCase:
    (target, (transfer,), _), info, shots = channel, scores.info, scores.cost.shots
    errors = scores.fidelity - trials.truth
    bias, bias_error = mean_and_error(errors)
    first, second = (trials.run(np.zeros(5, dtype=int)).fidelity for _ in range(2))
    return CheckCase(
        name=name,
        bias=bias,
        bias_error=bias_error,
        variance=float(to_entanglement(scores.fidelity, 4).var(ddof=1) * shots.mean()),
        shots=float(shots.mean()),
        max_shots=int(shots.max()),
        circuits=float(scores.cost.circuits.mean()),
        coverage=float(np.mean(np.abs(errors) <= 2 * scores.std_error + 1e-12)),
        repeatable=np.array_equal(first, second),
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
