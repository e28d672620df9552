"""How good a policy's mean action really is."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, make_scorer
from gdfe_rl.envs.unwrap import bandits, transforming_wrappers
from gdfe_rl.errors import InputError
from gdfe_rl.evaluation.dry_run import TOLERANCE, rehearse
from gdfe_rl.evaluation.policy_actions import check_fit, mean_actions
from gdfe_rl.inputs.schema import Seed, validate_argument

# Where the true gate is unknown, the draws of grouped DFE that all contexts share.
MEASURED_SHOTS = 100_000


@dataclass(frozen=True)
class Evaluation:
    """One minus the average gate fidelity of the mean action, over the task's fixed set of contexts.

    Attributes:
        infidelity: The mean noiseless infidelity: coherent errors on; relaxation, readout error and shot noise off.
        worst_infidelity: The same in the worst context.
        noisy_infidelity: The mean with relaxation on, or None if `measured`.
        measured: True in a laboratory or on a Qiskit chip, where the true gate is unknown. The first two figures are
            then fresh DFE estimates, with every error of the device in them.
        std_error: The standard error of `infidelity`; 0 unless `measured`.
        shots: What the evaluation cost; 0 unless `measured`.
        parameters: For each context, the values that the policy commands, by name and in their own units.
        leakage: The mean population that the noiseless gate leaves outside the qubit levels; 0 where nothing can leak.
    """

    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float | None
    measured: bool = False
    std_error: float = 0.0
    shots: int = 0
    parameters: list[dict[str, float]] = field(default_factory=list, compare=False, repr=False)
    leakage: float = 0.0


def evaluate(policy: Any, env: Any, seed: int | None = None) -> Evaluation:
    """Score what a policy really does in an environment, which stays as it was: random streams, drift and wrappers.

    Args:
        policy: An SB3 model, a function from an observation to an action, or one action.
        env: Any form of a gdfe_rl environment. Its wrappers are applied, with their running statistics frozen.
            Those that are random or remember earlier episodes are refused.
        seed: For the fresh estimate on a device whose true gate is unknown.
    """
    cores = bandits(env)
    check_fit(policy, env)
    played = rehearse(policy, env) if transforming_wrappers(env) else [mean_actions(policy, cores[0])] * len(cores)
    bandit, actions = cores[0], played[0]
    if not all(_alike(bandit, actions, *other) for other in zip(cores[1:], played[1:], strict=True)):
        raise InputError(
            "the environments in this vector differ in their task, their clock or their wrappers, such as each one's "
            "own running statistics, so no one figure is true of all. Pass one of them, such as env.envs[0]"
        )
    if bandit.scorer.device.truth is None:
        evaluation = _measure(bandit, actions, validate_argument("seed", Seed | None, seed))
    else:
        evaluation = _compute(bandit, _values(bandit, actions))
    return replace(evaluation, parameters=bandit.task.named(bandit.task.contexts, actions))


def _values(bandit: Bandit, actions: Array) -> Array:
    """What the device plays for an action in each evaluation context."""
    return bandit.task.played(bandit.task.contexts, actions, bandit.clock)


def _alike(bandit: Bandit, actions: Array, other: Bandit, other_actions: Array) -> bool:
    """Whether two bandits are given the same actions, and make the same of them."""
    contexts, values = bandit.task.contexts, _values(bandit, actions)
    if not (
        np.array_equal(contexts, other.task.contexts)
        and np.allclose(actions, other_actions, rtol=0, atol=TOLERANCE)
        and np.array_equal(values, _values(other, actions))
        and np.array_equal(bandit.task.targets(contexts), other.task.targets(contexts))
    ):
        return False
    figures = [each.scorer.device.truth and _compute(each, values) for each in (bandit, other)]
    return figures[0] == figures[1]


def _compute(bandit: Bandit, values: Array) -> Evaluation:
    task, truth = bandit.task, bandit.scorer.device.truth
    assert truth is not None
    depth = task.device_options.depth
    targets = np.linalg.matrix_power(task.targets(task.contexts), depth)
    coherent, whole = truth.noiseless_and_noisy(values, depth)
    noiseless, noisy = (np.maximum(1 - channels.fidelity(targets), 0) for channels in (coherent, whole))
    figures = float(noiseless.mean()), float(noiseless.max()), float(noisy.mean())
    return Evaluation(*figures, leakage=float(coherent.leakage().mean()))


def _measure(bandit: Bandit, actions: Array, seed: int | None) -> Evaluation:
    task = bandit.task
    scorer = make_scorer(task.changed(estimator="grouped", shots=MEASURED_SHOTS // len(actions)), bandit.meter)
    scorer.seed(np.random.SeedSequence(seed))
    gates = task.gates(task.contexts, actions, bandit.clock)
    scores = scorer.score(gates, bandit.targets(task.contexts), with_readout_noise=True)
    return Evaluation(
        infidelity=float(1 - scores.fidelity.mean()),
        worst_infidelity=float(1 - scores.fidelity.min()),
        noisy_infidelity=None,
        measured=True,
        std_error=scores.std_error_of(1 / len(actions)),
        shots=int(scores.cost.shots.sum()),
    )
