"""How good a policy's mean action really is."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit, make_scorer
from gdfe_rl.envs.copies import run_of
from gdfe_rl.envs.unwrap import bandits, transforming_wrappers
from gdfe_rl.errors import LOG, InputError, warn_once
from gdfe_rl.evaluation.dry_run import TOLERANCE, actions_through_wrappers
from gdfe_rl.evaluation.policy_actions import check_fit, is_by_name, single_space, unclipped_actions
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
            If `measured`, the share of shots that read a 2, or NaN where the readout cannot tell.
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
        policy: An SB3 model, a function from an observation to an action, or one action. Or the parameters' values by
            name, in their own units: a dictionary, or a list with one for each context. No wrapper changes those.
        env: Any form of a gdfe_rl environment. Its wrappers are applied, with their running statistics frozen.
            Those that are random or remember earlier episodes are refused.
        seed: For the fresh estimate on a device whose true gate is unknown.
    """
    bandit, *others = bandits(env)
    _check_agents_use(bandit)
    actions, *others_actions = _actions_at_the_gate(policy, env)
    _warn_if_outside(policy, bandit, actions)
    actions = actions.clip(-1, 1)
    if not all(_alike(bandit, actions, *other) for other in zip(others, others_actions, strict=True)):
        raise InputError(
            "the environments in this vector differ in their task, their clock or their wrappers, such as each one's "
            "own running statistics, so no one figure is true of all. Pass one of them, such as env.envs[0]"
        )
    if bandit.scorer.device.truth is None:
        return measured_figures(bandit, actions, validate_argument("seed", Seed | None, seed))
    return true_figures(bandit, actions)


def true_figures(bandit: Bandit, actions: Array, clock: int | None = None, depth: int | None = None) -> Evaluation:
    """The exact figures of actions [context, entry] on a simulator; by default now, and at the task's depth."""
    task, truth = bandit.task, bandit.scorer.device.truth
    assert truth is not None
    depth = task.device_options.depth if depth is None else depth
    targets = np.linalg.matrix_power(task.targets(task.contexts), depth)
    values = task.played(task.contexts, actions, bandit.clock if clock is None else clock)
    coherent, whole = truth.noiseless_and_noisy(values, depth)
    noiseless, noisy = (np.maximum(1 - channels.fidelity(targets), 0) for channels in (coherent, whole))
    return Evaluation(
        infidelity=float(noiseless.mean()),
        worst_infidelity=float(noiseless.max()),
        noisy_infidelity=float(noisy.mean()),
        parameters=task.named(task.contexts, actions),
        leakage=float(coherent.leakage().mean()),
    )


def measured_figures(bandit: Bandit, actions: Array, seed: int | None, shots: int = MEASURED_SHOTS) -> Evaluation:
    """A fresh estimate for actions [context, entry], from so many draws of grouped DFE. The bandit's meter pays."""
    task, before = bandit.task, bandit.meter.returned
    scorer = make_scorer(task.changed(estimator="grouped", shots=max(shots // len(actions), 1)), bandit.meter)
    scorer.seed(np.random.SeedSequence(seed))
    gates = task.gates(task.contexts, actions, bandit.clock)
    scores = scorer.score(gates, bandit.targets(task.contexts), with_readout_noise=True)
    after = bandit.meter.returned
    could_leak = after.with_gate - before.with_gate
    return Evaluation(
        infidelity=float(1 - scores.fidelity.mean()),
        worst_infidelity=float(1 - scores.fidelity.min()),
        noisy_infidelity=None,
        measured=True,
        std_error=scores.std_error_of(1 / len(actions)),
        shots=int(scores.cost.shots.sum()),
        parameters=task.named(task.contexts, actions),
        leakage=(after.leaked - before.leaked) / could_leak if could_leak else math.nan,
    )


def _check_agents_use(bandit: Bandit) -> None:
    """An agent that evaluates its own policies learns from more than the rewards that it pays for."""
    if (run := run_of(bandit)) is None:
        return
    if bandit.scorer.device.truth is None:
        raise InputError(
            "an agent may not call evaluate() on a laboratory or a backend, where the run could neither plan for its "
            "shots nor replay them. Call env.unwrapped.measure(actions, shots=...), or step the environment"
        )
    run.extra_info.add("evaluate")
    warn_once(run, "the agent calls evaluate(), which tells it the true infidelity; its run counts as seeing more")


def _actions_at_the_gate(policy: Any, env: Any) -> list[Array]:
    """For each of the environment's bandits, the unclipped actions [context, entry] that reach it."""
    cores = bandits(env)
    check_fit(policy, env)
    # A wrapper may ask for actions that are dictionaries.
    by_name = is_by_name(policy) and not isinstance(single_space(env, "action_space"), spaces.Dict | spaces.Tuple)
    if transforming_wrappers(env) and not by_name:
        return actions_through_wrappers(policy, env)
    return [unclipped_actions(policy, cores[0])] * len(cores)


def _warn_if_outside(policy: Any, bandit: Bandit, actions: Array) -> None:
    context, entry = np.unravel_index(np.abs(actions).argmax(), actions.shape)
    if abs(action := actions[context, entry]) <= 1 + TOLERANCE:
        return
    name, bound = bandit.task.action_names[entry], bandit.task.ranges[int(action > 0)][context, entry]
    message = (
        f"the action {action:.6g} for {name} is outside [-1, 1], and is played as the bound {name} = {bound:.6g}. "
        f"To give values in their own units, pass them by name: evaluate({{{name!r}: ...}}, env)"
    )
    if callable(policy) or hasattr(policy, "predict"):  # it may be evaluated after every update
        warn_once(bandit, message, topic="outside the box")
    else:
        LOG.warning(message)


def _alike(bandit: Bandit, actions: Array, other: Bandit, other_actions: Array) -> bool:
    """Whether two bandits are given the same actions, and make the same of them."""
    task, other_task, contexts = bandit.task, other.task, bandit.task.contexts
    return (
        np.array_equal(contexts, other_task.contexts)
        and actions.shape == other_actions.shape
        and np.allclose(actions, other_actions.clip(-1, 1), rtol=0, atol=TOLERANCE)
        and np.array_equal(
            task.played(contexts, actions, bandit.clock), other_task.played(contexts, actions, other.clock)
        )
        and np.array_equal(task.targets(contexts), other_task.targets(contexts))
        and len({each.scorer.device.truth and true_figures(each, actions) for each in (bandit, other)}) == 1
    )
