"""Notices a laboratory that plays `phases` wrongly, by fitting its counts again with that mistake."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.estimators.amplified.fit.fitter import Fit, Fitter
from gdfe_rl.estimators.amplified.model.circuits import Circuits

Change = Callable[[Array], Array]

_MISTAKES: dict[str, Change] = {
    "ignores experiment.phases": np.zeros_like,
    "plays experiment.phases with the wrong sign": np.negative,
    "gives each qubit the other's angle of experiment.phases": lambda phases: phases[..., ::-1],
}


def stops_at_once(fitter: Fitter, fit: Fit) -> Array:
    """Whether a gate's fit explains the first depth, and was contradicted by the second."""
    return (fit.stages == 1) & fit.is_misfit & (len(fitter.stages) > 1)


def find_mistake(fitter: Fitter, counts: Array, with_phases: Callable[[Change], list[Circuits]]) -> str | None:
    """A warning, if the counts [circuit, outcome] of one gate fit deeper once its phases are changed by a mistake."""
    for mistake, change in _MISTAKES.items():
        other = replace(fitter, groups=with_phases(change))
        if (fit := other(counts[None])).stages[0] >= min(3, len(fitter.stages)):
            return (
                f"the laboratory probably {mistake}: with that mistake the model explains the counts up to depth "
                f"{other.trusted_depth(fit)[0]}, and without it only up to depth {fitter.stages[0][-1].depth}. After "
                "each repetition of the gate, turn qubit q by diag(1, exp(1j * phases[q]))"
            )
    return None
