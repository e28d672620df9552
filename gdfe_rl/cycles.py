"""The fidelity of one cycle, from estimates of the gate repeated to several depths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.envs.vector import make_vector_env
from gdfe_rl.errors import InputError, quote
from gdfe_rl.inputs.schema import Batch, Seed, validate_argument


@dataclass(frozen=True, eq=False)
class CycleFit:
    """F(n) = 1 − spam − n · linear − n² · quadratic, fitted to each trial. Arrays lead with the trial axis.

    Attributes:
        fidelities: The estimates, [trial, depth].
        cycle_fidelity: F(1) / F(0).
        shots: What each estimate cost, [trial, depth], if `estimate_cycles` took them.
    """

    depths: Array
    fidelities: Array
    spam: Array
    linear: Array
    quadratic: Array
    cycle_fidelity: Array
    shots: Array | None = None


def fit_cycles(depths: Sequence[int], fidelities: ArrayLike) -> CycleFit:
    """Least squares with the bound spam ≥ 0, for average gate fidelities of shape (depths,) or (trials, depths)."""
    powers, values = _powers(depths), np.asarray(fidelities, dtype=float)
    if values.shape[-1:] != (len(powers),) or values.ndim > 2 or not np.isfinite(values).all():
        raise InputError(f"fidelities: expected finite numbers, {len(powers)} for each trial; got {quote(fidelities)}")
    free = (1 - values) @ np.linalg.pinv(powers).T
    # With one bound, a fit that breaks it has its best on the bound.
    bound = (1 - values) @ np.linalg.pinv(powers * [0, 1, 1]).T * [0, 1, 1]
    spam, linear, quadratic = np.where(free[..., :1] >= 0, free, bound).T
    return CycleFit(np.array(depths), values, spam, linear, quadratic, 1 - (linear + quadratic) / (1 - spam))


def estimate_cycles(
    task: Any,
    action: ArrayLike,
    depths: Sequence[int] = (0, 1, 2, 3, 4, 5, 6),
    trials: int = 1,
    seed: int | None = None,
    **arguments: Any,
) -> CycleFit:
    """Estimate one action's fidelity at each depth, `trials` times over, and fit each trial.

    Args:
        task: A task id, a task file, a stored run or an environment, as for `make_env`.
        action: The action to play.
        depths: Three or more different depths.
        trials: Independent repeats of the whole experiment.
        seed: Equal seeds give equal results.
        **arguments: Changes to the task's arguments, such as `estimator` and `noise`.
    """
    _powers(depths)
    if "depth" in arguments:
        raise InputError("depth: give the depths to run as depths=")
    trials, rng = (
        validate_argument("trials", Batch, trials),
        np.random.default_rng(validate_argument("seed", Seed | None, seed)),
    )
    fidelities, shots = [], []
    for depth in depths:
        env = make_vector_env(task, trials, **arguments, depth=depth)
        env.reset(seed=int(rng.integers(2**63)))
        _, rewards, _, _, info = env.step(np.repeat([action], trials, axis=0))
        fidelities.append(rewards)
        shots.append(info["shots"])
    return replace(fit_cycles(depths, np.transpose(fidelities)), shots=np.transpose(shots))


def _powers(depths: Sequence[int]) -> Array:
    if len(set(depths)) < 3:
        raise InputError(f"depths: a quadratic needs three or more different depths, got {quote(depths)}")
    return np.vander(np.asarray(depths, dtype=float), 3, increasing=True)
