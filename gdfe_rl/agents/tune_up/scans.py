"""When and where to look for loss. It is faint near its minimum, so it takes wide probes of its own."""

import numpy as np

from gdfe_rl.agents.tune_up.measurements import Measurements, Prices
from gdfe_rl.agents.tune_up.model import Model
from gdfe_rl.arrays import Array

# The share of the budget that a scan aims to take.
_SHARE = 0.1
# The scans that may go to leakage that is only suspected.
_SECOND_LOOKS = 2
# The most scans between two measurements of the aim.
_IN_A_ROW = 2
# The square roots of the loss that a scan aims for. Repetitions measure a small one best.
_LEAKAGE_AMPLITUDE, _DECAY_AMPLITUDE = 0.25, 0.13


class Scans:
    """The scans of one climb.

    Attributes:
        in_a_row: Those since the aim was last measured.
    """

    def __init__(self, lab: Measurements, tolerance: float) -> None:
        self._lab, self._tolerance = lab, tolerance
        self._has_begun, self._second_looks, self.in_a_row = False, 0, 0

    def is_urgent(self, model: Model) -> bool:
        """Whether leakage may decide some direction, and has not been looked for."""
        return not self._has_begun and self._lab.shows_leakage and model.has_valley

    def take(self, model: Model) -> bool:
        """Scan if that is due and can be paid for. Returns whether it did."""
        lab = self._lab
        pairs, prices = self._choose(model)
        room = lab.seconds_left / 3
        if self.is_urgent(model):
            room = min(max(lab.seconds_left - lab.deep.seconds(1), prices.seconds(3)), lab.seconds_left)
        seconds = min(max(_SHARE * lab.scale, prices.seconds(3, 2 * prices.least_shots)), room)
        centre = [] if self._has_begun else [model.aim]
        while len(pairs) and prices.seconds(2 * len(pairs) + len(centre)) > seconds:
            pairs = pairs[:-1]
        if len(pairs):
            lab.take(np.vstack([*centre, *pairs]), prices, seconds)
            self._has_begun, self.in_a_row = True, self.in_a_row + 1
        return len(pairs) > 0

    def _choose(self, model: Model) -> tuple[Array, Prices]:
        """Pairs of actions [pair, side, parameter], perhaps none, and how deep to measure them."""
        lab, loss, excess, size = self._lab, model.loss, model.excess, len(model.aim)
        if not self._has_begun and lab.shows_leakage:
            return model.probes.wide()[: (size + 1) // 2], lab.shallow
        if loss.suspect is not None and self._second_looks < _SECOND_LOOKS:
            self._second_looks += 1
            return model.probes.along(loss.suspect, _LEAKAGE_AMPLITUDE), lab.shallow
        is_unexplained = model.has_valley and lab.shows_leakage and not loss.leaking
        if is_unexplained and self._second_looks == self.in_a_row == 0 and lab.affords(size + 1, calls=3):
            # Probes since the first scan have shown better where the valley runs.
            self._second_looks += 1
            return model.probes.wide()[:1], lab.shallow
        if excess.loss.sum() > max((excess.values + excess.slopes) / 3, self._tolerance) and self.in_a_row < _IN_A_ROW:
            term = int(excess.loss.argmax())
            amplitude, prices = (
                (_LEAKAGE_AMPLITUDE, lab.shallow) if term < loss.leaking else (_DECAY_AMPLITUDE, lab.deep)
            )
            return model.probes.along(loss.terms.means[term, 1:], amplitude), prices
        return np.empty((0, 2, size)), lab.shallow
