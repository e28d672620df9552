"""Calls into an estimator, which may be a user's, so that its failures carry its name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gdfe_rl.arrays import Array
from gdfe_rl.errors import DeviceInputError, InputError, RunError, error_line, quote
from gdfe_rl.estimators.options import RewardOptions, make_budget
from gdfe_rl.estimators.registry import BUILT_IN, Exact


def compile_estimator(
    options: RewardOptions, target: Array, mitigation: Array, readout_shots: float
) -> Callable[..., Any]:
    """The function that estimates, for one target (d, d), or for a family of which `target` is a sample (k, d, d)."""
    name, family = options.estimator.name, target.ndim == 3
    method = getattr(options.estimator.estimator, "compile_family" if family else "compile", None)
    if method is None and family:
        able = [each for each, (kind, _) in BUILT_IN.items() if kind is Exact or hasattr(kind, "compile_family")]
        raise InputError(
            f"the estimator {name!r} compiles for one target, and this task's target changes; use "
            f"{', '.join(able)}, or a plug-in with compile_family(targets, budget, mitigation)"
        )
    if method is None:
        raise InputError(f"the estimator {name!r} lacks the method compile(target, budget, mitigation)")
    budget = replace(make_budget(options, target if family else target[None], mitigation), readout_shots=readout_shots)
    compiled = call_estimator(name, method, target.copy(), budget, mitigation)
    if not callable(compiled):
        raise InputError(
            f"the estimator {name!r} compiled to {quote(compiled)}; expected a function estimate(device, rng)"
        )
    return compiled


def call_estimator(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (RunError, MemoryError, DeviceInputError):
        raise
    except Exception as error:
        raise InputError(f"the estimator {name!r} failed: {error_line(error)}") from error
