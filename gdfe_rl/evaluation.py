"""How good a policy's mean action really is."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, bandit_of, make_scorer
from gdfe_rl.inputs.schema import Seed, checked
from gdfe_rl.quantum.channels import average_fidelity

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
    """

    infidelity: float
    worst_infidelity: float
    noisy_infidelity: float | None
    measured: bool = False
    std_error: float = 0.0
    shots: int = 0


def evaluate(policy: Any, env: Any, seed: int | None = None) -> Evaluation:
    """Score a policy. The environment's random streams and its drift stay as they were.

    Args:
        policy: An SB3 model, a function from a context to an action, or one action.
        env: Any form of a gdfe_rl environment. Wrappers are looked through, not applied.
        seed: For the fresh estimate on a device whose true gate is unknown.
    """
    bandit = bandit_of(env)
    task, device = bandit.task, bandit.scorer.device
    contexts = task.contexts
    angles = task.angles(contexts, mean_actions(policy, bandit), bandit.clock)
    if not task.truth_is_known:
        return _measure(bandit, angles, checked("seed", Seed | None, seed))
    targets = bandit.scorer.repeat(task.targets(contexts))
    noiseless, noisy = (
        np.maximum(1 - average_fidelity(targets, gate(angles)), 0) for gate in (device.coherent_gate, device.noisy_gate)
    )
    return Evaluation(float(noiseless.mean()), float(noiseless.max()), float(noisy.mean()))


def mean_actions(policy: Any, bandit: Bandit) -> Array:
    """The policy's action, clipped to the box, in each of the task's evaluation contexts."""
    contexts = bandit.task.contexts.copy()
    if hasattr(policy, "predict"):
        return bandit.read_actions(policy.predict(contexts, deterministic=True)[0], len(contexts))
    if callable(policy):
        return np.concatenate([bandit.read_actions(policy(context)) for context in contexts])
    return bandit.read_actions(policy).repeat(len(contexts), axis=0)


def _measure(bandit: Bandit, angles: Array, seed: int | None) -> Evaluation:
    task = bandit.task
    scorer = make_scorer(task.replace(estimator="grouped", shots=MEASURED_SHOTS // len(angles)))
    scorer.seed(np.random.SeedSequence(seed))
    fidelity, std_error, cost = scorer.score(angles, task.targets(task.contexts) if task.target_changes else None)
    return Evaluation(
        infidelity=float(1 - fidelity.mean()),
        worst_infidelity=float(1 - fidelity.min()),
        noisy_infidelity=None,
        measured=True,
        std_error=float(np.linalg.norm(std_error) / len(angles)),
        shots=int(cost[0].sum()),
    )
