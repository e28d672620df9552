"""Whether a run helped, and what its user should know about its parameters."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.envs.bandit import Bandit
from gdfe_rl.errors import LOG, InputError
from gdfe_rl.evaluation.evaluate import Evaluation, true_figures
from gdfe_rl.tasks.task import Task

# The standard errors by which two measured figures must differ. Of equal gates, about 2.5% are then called worse.
_SIGNIFICANT, _SIGNIFICANT_PART = 2.0, 3.0
# Exact figures must differ by more than single-precision actions can explain.
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-9, 1e-4
# A run that leaves more coherent infidelity than this gets a note, where its check can tell.
_LEFT_OVER = 5e-3
# So does an unchanged gate whose figure has a standard error above this.
_TOO_NOISY = 0.05
# An action beyond this is within the outermost 0.5% of its range.
_AT_BOUND = 0.99
# How far an action is moved to see whether it does anything: no simple fraction of a range, which may be a full turn.
_SHIFTS = (0.37, 0.83)


@dataclass(frozen=True)
class Comparison:
    """One use of the gate with the start's values and with the last ones, both scored at the end of the run.

    Attributes:
        std_error: That of the difference in infidelity. The noise of a measured readout cancels in it.
        coherent: The rise of the coherent error alone, in its standard errors, where that was measured.
        loss: Likewise, the largest rise in what a basis state loses to wrong outcomes.
        loss_rise: That rise as an infidelity. The whole figure may have missed it.
        coherent_left: The least coherent infidelity that the last gate may have, where that was measured.
    """

    start: Evaluation
    end: Evaluation
    std_error: float = 0.0
    coherent: float = 0.0
    loss: float = 0.0
    loss_rise: float = 0.0
    coherent_left: float = 0.0

    @property
    def verdict(self) -> Literal["improved", "unchanged", "worse"]:
        """Where the whole infidelity is too noisy to decide, its less noisy parts may. Against them it needs more."""
        change = self.end.infidelity - self.start.infidelity
        rounding = _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * abs(self.start.infidelity)
        loss = self.loss if change + self.loss_rise > 0 else 0.0  # a small loss does not outweigh a large gain
        opposed = -self.coherent if change > 0 else max(self.coherent, loss)
        significant = 2 * _SIGNIFICANT if opposed > _SIGNIFICANT_PART else _SIGNIFICANT
        if abs(change) <= significant * self.std_error + rounding:
            if loss > _SIGNIFICANT_PART:
                return "worse"
            # An agent may rightly trade coherent error against loss, so the whole must point the same way.
            if np.sign(change) * self.coherent <= _SIGNIFICANT_PART:
                return "unchanged"
        return "worse" if change > 0 else "improved"


def exact_comparison(bandit: Bandit, start: Array, end: Array) -> Comparison | None:
    """Where the true gate is known. A user's function may fail at the start, where no agent need have tried it."""
    try:
        return Comparison(true_figures(bandit, start, depth=1), true_figures(bandit, end, depth=1))
    except InputError as error:
        LOG.warning("the run has no verdict, since its gate could not be compared with the start's: %s", error)
        return None


def inert_entries(bandit: Bandit, actions: Array) -> set[int]:
    """Where the true gate is known, the entries of an action that change none of its figures."""

    def figures(entry: int, shift: float) -> Array:
        moved = actions.copy()
        moved[:, entry] -= np.copysign(shift, actions[:, entry])
        evaluation = true_figures(bandit, moved, depth=1)
        return np.array([evaluation.infidelity, evaluation.noisy_infidelity, evaluation.leakage])

    try:
        here = figures(0, 0)
        return {
            entry
            for entry in range(actions.shape[1])
            if all(np.abs(figures(entry, shift) - here).max() < 1e-13 for shift in _SHIFTS)
        }
    except InputError:
        return set()


def parameter_notes(task: Task, actions: Array, inert: set[int]) -> list[str]:
    """A sentence for each parameter that does nothing, or else that ended at a bound. `actions` is [context, entry]."""
    notes = []
    for entry, name in enumerate(task.action_names):
        context = np.abs(actions[:, entry]).argmax()
        if entry in inert:
            notes.append(f"{name} was seen to do nothing to the gate; check that it is used, or leave it out.")
        elif abs(action := actions[context, entry]) > _AT_BOUND:
            side, bound = ("upper", task.ranges[1]) if action > 0 else ("lower", task.ranges[0])
            notes.append(
                f"{name} ended at its {side} bound, {bound[context, entry]:.7g}; a better value may lie beyond it."
            )
    return notes


def coherent_note(comparison: Comparison) -> list[str]:
    """A measured infidelity does not say by itself whether the rest is decay, or a calibration that fell short."""
    if comparison.verdict == "worse" or comparison.coherent_left < _LEFT_OVER:
        return []
    return [
        f"At least {comparison.coherent_left:.0e} of the infidelity is still coherent. Unless no parameter acts on it, "
        "the run lacked time or met a local minimum: go on from it, or try another start or narrower bounds."
    ]


def noise_note(comparison: Comparison) -> list[str]:
    if comparison.verdict != "unchanged" or comparison.end.std_error < _TOO_NOISY:
        return []
    return [
        f"The check was too noisy to judge these values, with a standard error of {comparison.end.std_error:.1g}. "
        "See that the qubits respond and that their states can be told apart, and measure again before you use them."
    ]


def repeat_note(single_use: Evaluation, repeated: Evaluation, depth: int) -> list[str]:
    """Errors add up over repetitions. If they shrink instead, the repeated gate is right and the gate itself is not."""
    noise = np.hypot(single_use.std_error, repeated.std_error)
    if depth == 1 or single_use.infidelity <= 2 * max(repeated.infidelity, 0) + 4 * noise + 1e-4:
        return []
    return [
        f"One use of the gate has an infidelity of {single_use.infidelity:.2g}, though {depth} uses in a row have "
        f"{repeated.infidelity:.2g}: its error cancels over them. Narrow the bounds, or train at depth=1 first."
    ]
