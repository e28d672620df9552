"""Measuring a run's gate where the true one is unknown: the last values beside the start's, in one call at the end."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import LOG, InputError, OutOfTime, RunError
from gdfe_rl.estimators.amplified.design import MOST_CIRCUITS
from gdfe_rl.estimators.amplified.estimator import Amplified
from gdfe_rl.estimators.amplified.figures import COVARIANCE, POPULATIONS
from gdfe_rl.estimators.amplified.rotations import rotation_fidelity
from gdfe_rl.estimators.linear.error_vector import VECTOR
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.evaluation.evaluate import MEASURED_SHOTS, Evaluation
from gdfe_rl.quantum.channels import to_average
from gdfe_rl.runs.verdict import Comparison

# The most of a budget in seconds that the checks may take.
SHARE = 0.25
# The fewest shots for a gate: for each of its basis states, and for each context.
_SHOTS_PER_STATE, _SHOTS_PER_CONTEXT = 250, 10
# The most for `amplified`, which needs fewer than DFE does.
_AMPLIFIED_SHOTS_PER_STATE = 5_000
# A two-qubit gate's leak can come back in deep circuits. Without a third outcome, only one use's populations show it.
_POPULATION_SHARE = 1 / 3
# In radians: a direction of the error vector with less noise counts in full, and a smaller error decides no verdict.
_WELL_MEASURED = 0.01

# A measurement gives JSON values, or None if it fails. `Paid` makes one, unless a journal holds it already.
Measurement = Callable[[], dict[str, Any] | None]
Paid = Callable[[Measurement], dict[str, Any] | None]


class Checks:
    """One use of the gate at the start's values and at the last ones, and with `depth` also the repeated gate.

    Both are measured at the end, so a device that drifts does not favour either. `shots` are those of one gate in all
    contexts together.

    Attributes:
        estimator: What measures one use. It is `amplified` if the run's rewards are, which shows that the laboratory
            can play its circuits. Otherwise it is DFE, which only prepares and measures along the axes.
    """

    def __init__(self, bandit: Bandit) -> None:
        task, device = bandit.task, bandit.scorer.device
        qubits = device.num_qubits
        self._bandit, self._contexts, self._depth = bandit, len(task.contexts), task.device_options.depth
        self._dfe = "min-variance" if self._contexts == 1 and qubits <= 2 else "grouped"
        is_amplified = self._contexts == 1 and isinstance(task.reward_options.estimator.estimator, Amplified)
        self.estimator = "amplified" if is_amplified else self._dfe
        hides_leaks = qubits == 2 and device.levels == 2
        # With equal shots, every other circuit would pay for as many as those of the populations.
        self._populations = _POPULATION_SHARE if hides_leaks and not device.equal_shots else 0.0
        most_amplified = round(_AMPLIFIED_SHOTS_PER_STATE * 2**qubits / (1 - self._populations))
        self._most_shots = most_amplified if is_amplified else MEASURED_SHOTS
        self._fewest_shots = min(max(_SHOTS_PER_STATE * 2**qubits, _SHOTS_PER_CONTEXT * self._contexts), MEASURED_SHOTS)

    @property
    def least_seconds(self) -> float:
        return self._cost(self._fewest_shots).seconds

    def planned(self, seconds: float) -> Cost:
        """What they will cost if they may take so long."""
        return self._cost(self._shots_within(seconds))

    def run(self, start: Array, end: Array, paid: Paid) -> tuple[Comparison | None, Evaluation | None]:
        """The comparison, and the last values' score at the task's depth. The meter's limit sets the shots."""
        meter = self._bandit.meter
        shots = self._shots_within(meter.limit - meter.spent.seconds)
        if not (figures := paid(partial(self._try, [end] if np.array_equal(start, end) else [start, end], shots, 1))):
            return None, None
        evaluations = [Evaluation(**table) for table in figures["gates"]]
        comparison = Comparison(evaluations[0], evaluations[-1], **figures["change"])
        if self._depth != 1:
            figures = paid(partial(self._try, [end], shots, self._depth))
        return comparison, Evaluation(**figures["gates"][-1]) if figures else None

    def _try(self, actions: list[Array], shots: int, depth: int) -> dict[str, Any] | None:
        """The calibration is done and paid for, so a failure here must not undo it."""
        try:
            return self._measure(actions, shots, depth)
        except (InputError, RunError, OutOfTime) as error:
            lacks = "no verdict and no infidelity" if depth == 1 else "no infidelity"
            LOG.warning(
                f"the run is finished, but its last evaluation failed ({error}), so it has {lacks}. Before you use "
                "its values, measure them with `gdfe-rl evaluate` or gdfe_rl.evaluate"
            )
            return None

    def _scorer(self, shots: int, depth: int, **changes: Any) -> Scorer:
        if depth != 1 or self.estimator == self._dfe:
            changes["estimator"] = self._dfe
        else:
            changes["estimator.population_share"] = self._populations
        return self._bandit.scorer.changed(changes | {"shots": shots // self._contexts, "depth": depth})

    def _cost(self, shots: int) -> Cost:
        """Without the readout's measurement, which the agent's first step pays for."""
        cost = self._scorer(shots, 1, mitigate=False).forecast(2 * self._contexts)
        if self._depth == 1:
            return cost
        return cost + self._scorer(shots, self._depth, mitigate=False).forecast(self._contexts)

    def _shots_within(self, seconds: float) -> int:
        shots = self._most_shots
        while seconds < math.inf and shots > self._fewest_shots and (cost := self._cost(shots)).seconds > seconds:
            for_shots = self._bandit.meter.timing.shot * cost.shots
            left_for_shots = seconds - (cost.seconds - for_shots)
            # Where the circuits alone take too long, fewer shots help only by drawing fewer circuits.
            shots = int(shots * (0.995 * left_for_shots / for_shots if left_for_shots > 0 else 0.5))
        return max(shots, self._fewest_shots)

    def _measure(self, actions: list[Array], shots: int, depth: int) -> dict[str, Any]:
        """Each gate's `Evaluation` as a table, and how the last one differs from the first, as in `Comparison`."""
        bandit, task = self._bandit, self._bandit.task
        contexts = np.tile(task.contexts, (len(actions), 1))
        gates = task.gates(contexts, np.concatenate(actions), bandit.clock)
        with self._recorded_counts() as recorded:
            while True:
                try:
                    scores = self._scorer(shots, depth).score(gates, bandit.targets(contexts), with_readout_noise=True)
                    break
                except OutOfTime:  # random circuits may cost a little more than was forecast
                    if (shots := int(0.9 * shots)) < self._fewest_shots / 2:
                        raise
        means = np.eye(len(actions)).repeat(self._contexts, axis=1) / self._contexts  # [gate, row of scores]
        evaluations = [
            Evaluation(
                infidelity=float(1 - weights @ scores.fidelity),
                worst_infidelity=float(1 - scores.fidelity[weights > 0].min()),
                noisy_infidelity=None,
                measured=True,
                std_error=scores.std_error_of(weights),
                leakage=self._leakage(recorded, task.named(task.contexts, own), depth),
            )
            for weights, own in zip(means, actions, strict=True)
        ]
        change = {"std_error": scores.std_error_of(means[-1] - means[0])}
        if COVARIANCE in scores.info:
            change["coherent"], change["coherent_left"] = _coherent_change(scores.info), _coherent_left(scores.info)
            per_state = shots * (
                self._populations / 2**bandit.scorer.device.num_qubits + (1 - self._populations) / MOST_CIRCUITS
            )
            change |= _loss_change(scores.info[POPULATIONS], task.targets(task.contexts)[0], per_state)
        return {"gates": list(map(asdict, evaluations)), "change": change}

    @contextmanager
    def _recorded_counts(self) -> Iterator[list[tuple[Experiment, dict[str, int]]]]:
        meter, listener = self._bandit.meter, self._bandit.meter.on_counts
        recorded: list[tuple[Experiment, dict[str, int]]] = []

        def record(experiments: list[Experiment], counts: list[dict[str, int]]) -> None:
            recorded.extend(zip(experiments, counts, strict=True))
            if listener:
                listener(experiments, counts)

        meter.on_counts = record
        try:
            yield recorded
        finally:
            meter.on_counts = listener

    def _leakage(
        self, recorded: list[tuple[Experiment, dict[str, int]]], values: list[dict[str, float]], depth: int
    ) -> float:
        """The share of a gate's shots in which a qubit was read as 2, or NaN where the readout cannot tell."""
        wanted = {tuple(row.values()) for row in values}
        own = [found for each, found in recorded if each.depth == depth and tuple(each.parameters.values()) in wanted]
        if self._bandit.scorer.device.levels == 2 or not (shots := sum(sum(found.values()) for found in own)):
            return math.nan
        return sum(count for found in own for outcome, count in found.items() if "2" in outcome) / shots


def _coherent_change(info: dict[str, Array]) -> float:
    """By how many standard errors |h|² is larger for the last gate than for the first.

    For an error vector h with Gaussian noise of covariance C, |h|² − tr C is unbiased, with variance 4 hᵀCh + 2 tr C².
    Directions that repetition does not amplify would drown the others in noise, so they count less.
    """
    vectors, covariances = info[VECTOR][[0, -1]], info[COVARIANCE][[0, -1]]
    variances, directions = np.linalg.eigh(covariances.mean(axis=0))
    weighted = directions / np.sqrt(1 + variances / _WELL_MEASURED**2)
    vectors, covariances = vectors @ weighted, weighted.T @ covariances @ weighted
    first, last = (vectors**2).sum(axis=1) - np.trace(covariances, axis1=1, axis2=2)
    variance = 4 * np.einsum("gi,gij,gj->", vectors, covariances, vectors) + 2 * (covariances**2).sum()
    return float((last - first) / math.sqrt(variance + _WELL_MEASURED**4))


def _coherent_left(info: dict[str, Array]) -> float:
    """The infidelity of the last gate's error vector, with three standard errors taken off each direction."""
    variances, directions = np.linalg.eigh(info[COVARIANCE][-1])
    entries = info[VECTOR][-1] @ directions
    least = directions @ (entries - entries.clip(-3 * np.sqrt(variances), 3 * np.sqrt(variances)))
    return 1 - to_average(rotation_fidelity(least), math.isqrt(len(least) + 1))


def _loss_change(populations: Array, target: Array, shots: float) -> dict[str, float]:
    """How much further off a basis state's outcomes are for the last gate than for the first, as in `Comparison`.

    `populations` is [gate, state, outcome]. Their distance from the ideal q is the angle arccos Σ √(p q), whose
    variance is 1 / (4 shots).
    """
    first, last = np.arccos(np.minimum((np.sqrt(populations[[0, -1]]) * np.abs(target.T)).sum(axis=-1), 1))
    rise = (np.sin(last) ** 2 - np.sin(first) ** 2).clip(0).mean()
    return {"loss": float((last - first).max() * math.sqrt(2 * shots)), "loss_rise": float(rise)}
