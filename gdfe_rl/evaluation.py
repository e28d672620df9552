"""How good a policy's mean action really is."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, bandit_of, make_scorer
from gdfe_rl.inputs.schema import Seed, checked

# Where the true gate is unknown, the draws of grouped DFE that all contexts share.
MEASURED_SHOTS = 100_000


@dataclass(frozen=True)
class Evaluation:
    """One minus the average gate fidelity of the mean action, over the task's fixed set of contexts.

    Attributes:
        infidelity: The mean noiseless infidelity: coherent errors on; relaxation, readout error and shot noise off.
        worst_infidelity: The same in the worst context.
        noisy_infidelity: The mean with relaxation on, or None if `measured`.
        measured: True on a `BackendV2` or `NoiseModel`, where the true gate is unknown. The two figures above are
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
    """Score a policy. The environment's random streams and its drift stay as they were.

    Args:
        policy: An SB3 model, a function from a context to an action, or one action.
        env: Any form of a gdfe_rl environment. Wrappers are looked through, not applied.
        seed: For the fresh estimate on a device whose true gate is unknown.
    """
    bandit = bandit_of(env)
    task, truth = bandit.task, bandit.scorer.device.truth
    actions = mean_actions(policy, bandit)
    values = task.played(task.contexts, actions, bandit.clock)
    parameters = task.named(task.contexts, actions)
    if truth is None:
        return replace(_measure(bandit, values, checked("seed", Seed | None, seed)), parameters=parameters)
    targets = bandit.scorer.repeat(task.targets(task.contexts))
    coherent, whole = truth.noiseless_and_noisy(values)
    noiseless, noisy = (np.maximum(1 - channels.fidelity(targets), 0) for channels in (coherent, whole))
    figures = float(noiseless.mean()), float(noiseless.max()), float(noisy.mean())
    return Evaluation(*figures, parameters=parameters, leakage=float(coherent.leakage().mean()))


def mean_actions(policy: Any, bandit: Bandit) -> Array:
    """The policy's action, clipped to the box, in each of the task's evaluation contexts."""
    contexts = bandit.task.contexts.copy()
    if hasattr(policy, "predict"):
        return bandit.read_actions(policy.predict(contexts, deterministic=True)[0], len(contexts))
    if callable(policy):
        return np.concatenate([bandit.read_actions(policy(context)) for context in contexts])
    return bandit.read_actions(policy).repeat(len(contexts), axis=0)


def _measure(bandit: Bandit, values: Array, seed: int | None) -> Evaluation:
    task = bandit.task
    scorer = make_scorer(task.changed(estimator="grouped", shots=MEASURED_SHOTS // len(values)))
    scorer.seed(np.random.SeedSequence(seed))
    fidelity, std_error, cost, _ = scorer.score(values, task.targets(task.contexts) if task.target_changes else None)
    return Evaluation(
        infidelity=float(1 - fidelity.mean()),
        worst_infidelity=float(1 - fidelity.min()),
        noisy_infidelity=None,
        measured=True,
        std_error=float(np.linalg.norm(std_error) / len(values)),
        shots=int(cost[0].sum()),
    )
