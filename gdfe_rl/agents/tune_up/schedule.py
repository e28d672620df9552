"""What to measure next, and when to stop."""

from collections.abc import Iterator

import numpy as np

from gdfe_rl.agents.tune_up.coherent import relative_vectors
from gdfe_rl.agents.tune_up.knowledge import Knowledge
from gdfe_rl.agents.tune_up.loss import LossModel
from gdfe_rl.agents.tune_up.measurements import Measurements
from gdfe_rl.agents.tune_up.model import Model
from gdfe_rl.agents.tune_up.periods import Periods
from gdfe_rl.agents.tune_up.scans import Scans
from gdfe_rl.arrays import Array

# The first probes' width in units of the action, the radians beyond which one is too wide, and how much it narrows.
_FIRST_WIDTH, _STEEP, _NARROWING = 0.1, 1.0, 7
# The probe of a parameter that seems to do nothing. It is no simple fraction of a range, which may be whole turns.
_WIDE = 0.83
# In radians: after a longer step the slopes are measured again, far from the target and near it.
_LONG_STEP, _SHORT_STEP = 0.35, 0.1
# With more coherent infidelity than this, a gate may be at a local minimum.
_POOR = 0.03
# With more than this, the next step needs no precise measurement.
_FAR = 0.1
# The calls after which a poor gate that has not got better by a fifth is given up.
_PATIENCE = 4
# The share of the budget that a call of each kind aims to take.
_CLIMB, _PROBES, _CENTRE = 0.06, 0.14, 0.07
# More time gains little once the expected excess is this small a part of the gate's decay.
_OF_DECAY = 1e-4


class Schedule:
    """One calibration. Each call measures a centre, which is the last model's aim, and perhaps probes around it.

    Attributes:
        model: The latest one.
        knowledge: What a later run can start from.
    """

    model: Model
    knowledge: Knowledge

    def __init__(
        self, lab: Measurements, start: Array, earlier: Knowledge | None, tolerance: float, rng: np.random.Generator
    ) -> None:
        self._lab, self._start, self._earlier, self._tolerance, self._rng = lab, start, earlier, tolerance, rng
        self._round = len(start) + 1  # a centre and its probes
        self._trusts_earlier = earlier is not None
        self._centres: list[int] = []  # rows of `lab.points`
        self._had_wide_probe = np.zeros(len(start), dtype=bool)
        self._known_at: dict[int, Knowledge] = {}
        self._climb_start = self._probe_calls = self._centres_in_a_row = 0
        self._scans, self._has_narrowed = Scans(lab, tolerance), False

    def run(self) -> Iterator[None]:
        """Yields whenever there is a new model."""
        if self._earlier:
            self.knowledge = self._earlier
            self._measure(self._start[None], 3 * _CENTRE)
        else:
            self._find_scales(self._start, Periods(np.zeros_like(self._start)))
        self._fit(self._centres[-1])
        yield
        while self._lab.affords(1) and (self._climb() or self._scan() or self._refine()):
            yield

    @property
    def action(self) -> Array:
        """The best so far: the model's aim if that can be trusted, and otherwise the best centre."""
        return self.model.aim if self._trusts_aim else self._lab.points.actions[self._best]

    @property
    def action_errors(self) -> Array | None:
        return self.model.action_errors if self._trusts_aim else None

    @property
    def inert(self) -> list[int]:
        """The parameters that still seem to do nothing after a wide probe of their own."""
        return np.flatnonzero(self.model.is_flat & self._had_wide_probe).tolist()

    @property
    def _best(self) -> int:
        return min(self._known_at, key=lambda row: self._lab.points.infidelities[row])

    @property
    def _is_behind(self) -> bool:
        """Whether an earlier centre was clearly better than the aim is expected to be."""
        return (
            self._best != self._centre
            and self.model.infidelity > 1.5 * max(self._lab.points.infidelities[self._best], 0) + _POOR
        )

    @property
    def _trusts_aim(self) -> bool:
        """A step that is far longer than the error that it cancels leads to another minimum, and needs a test."""
        error = np.linalg.norm(self._lab.points.vectors[self._centre])
        return not self._is_behind and bool(self.model.step < 1.5 * error + _LONG_STEP)

    def _doubts_earlier(self) -> bool:
        """Whether the gate has moved too far for an earlier run's slopes, or a step by them has missed."""
        longest = _SHORT_STEP if len(self._centres) > 1 else 2 * _LONG_STEP
        return self.model.step > longest or self.model.infidelity > _FAR

    def _climb(self) -> bool:
        """Far from the target: take a long step, or give up a local minimum. Returns whether that was due."""
        model, lab = self.model, self._lab
        if self._trusts_earlier and not self._doubts_earlier():
            return False
        self._trusts_earlier = False
        seen = lab.points.infidelities[self._centres[self._climb_start :]]
        is_poor = model.infidelity > _POOR + lab.least_decay or seen[-1] > (_POOR if len(seen) == 1 else 5 * _POOR)
        has_stalled = len(seen) > _PATIENCE and seen[-_PATIENCE:].min() > 0.8 * seen[:-_PATIENCE].min()
        has_settled = len(seen) > 2 and model.step < _SHORT_STEP and not self._possible_phases()
        is_stuck, must_scan = is_poor and (has_stalled or has_settled), self._scans.is_urgent(model)
        has_nothing_to_lose = seen.min() > 2 * _FAR
        if self._is_behind and not lab.affords(self._round, calls=3):
            self.knowledge = self._known_at[self._best]
            self._fit(self._best)
            self._visit(False, _CENTRE)
        elif is_stuck and lab.affords(self._round, calls=2 if has_nothing_to_lose else 4):
            self._restart()
        elif must_scan and model.infidelity < _POOR and not lab.affords(self._round, spare=2):
            return False
        elif model.step > _LONG_STEP or (is_poor and not is_stuck):
            self._visit(lab.affords(self._round, spare=2 if must_scan and not is_poor else 1), _CLIMB)
        elif self._possible_phases() and lab.affords(self._round + 2, spare=2):
            self._visit(False, 0)
        else:
            return False
        return True

    def _scan(self) -> bool:
        if self._trusts_earlier or not self._scans.take(self.model):
            return False
        self._fit(self._centre)
        return True

    def _refine(self) -> bool:
        """Measure the aim, with probes if the slopes are in doubt. Returns False if that would gain little."""
        model, excess = self.model, self.model.excess
        # The first probes are too narrow to be relied on.
        has_slopes = self._trusts_earlier or self._probe_calls > 0
        is_close = excess.total < self._tolerance + _OF_DECAY * self._lab.least_decay and model.step < _SHORT_STEP / 2
        if is_close and has_slopes and not np.any(model.may_be_flat & ~self._had_wide_probe):
            return False
        is_slow = self._centres_in_a_row > 1 and model.step > _SHORT_STEP / 5
        in_doubt = not has_slopes or is_slow or excess.slopes > excess.values / 2 or model.step > _SHORT_STEP
        needs_probes = in_doubt and not self._trusts_earlier
        if needs_probes and self._lab.affords(self._round, spare=1):
            self._visit(True, _PROBES)
        else:
            self._visit(False, _CENTRE)
        return True

    def _visit(self, with_probes: bool, share: float) -> None:
        """Measure the aim. The same call tests possible phases, and parameters that seem to do nothing."""
        aim, periods = self.model.aim, self.knowledge.periods
        actions, ends = [aim, *(self.model.narrow_probes() if with_probes else ())], {}
        for axis in self._possible_phases():
            pair = np.tile(aim, (2, 1))
            pair[:, axis] = -1, 1
            new = [end for end in pair if abs(end[axis] - aim[axis]) > 1e-6]
            if self._lab.affords(len(actions) + len(new), spare=1):
                actions += new
                ends[axis] = np.abs(np.array(actions) - pair[:, None]).sum(axis=2).argmin(axis=1)
        for axis in np.flatnonzero(self.model.may_be_flat & ~self._had_wide_probe).tolist():
            if self._probe_calls and self._lab.affords(len(actions) + 1, spare=1):
                actions.append(aim - np.copysign(_WIDE, aim[axis]) * np.eye(len(aim))[axis])
                self._had_wide_probe[axis] = True
        self._measure(np.array(actions), share, with_probes and not ends and self.model.infidelity > _FAR)
        self._probe_calls += with_probes
        self._centres_in_a_row = 0 if with_probes else self._centres_in_a_row + 1
        for axis, rows in ends.items():
            periods.test(axis, self._lab.points.where(self._centres[-1] + rows), self.knowledge.slopes[axis])
        if with_probes and not self._has_narrowed and self._lab.affords(self._round, calls=3):
            probes = self._lab.points.where(self._centres[-1] + np.arange(self._round))
            if np.any(np.linalg.norm(relative_vectors(probes, probes.vectors[0])[0], axis=1) > 1.5 * _STEEP):
                # Some parameter is far steeper than it seemed. Its first probe may have made a whole turn.
                self._has_narrowed = True
                self._find_scales(aim, periods, _FIRST_WIDTH / _NARROWING)
        self._fit(self._centres[-1])

    def _possible_phases(self) -> list[int]:
        """Untested parameters that press on a bound, or could be a whole turn that has to follow a far steeper one."""
        gains = np.linalg.norm(self.knowledge.slopes, axis=1)
        at_bound = (np.abs(self.model.aim) > 0.999) & (gains > 0.3)
        is_turn = np.abs(gains / np.pi - 1) < 0.35
        follows = is_turn & (gains.max() > 2.5 * gains) & (not self._trusts_earlier)
        periods = self.knowledge.periods
        # One that looks like a whole turn gets a second test, since one failed fit spoils the first.
        is_due = (periods.tests < 1 + is_turn) & (periods.lengths == 0)
        return np.flatnonzero(is_due & (at_bound | (follows & (periods.tests == 0)))).tolist()

    def _restart(self) -> None:
        """Climb again from the best of some random actions."""
        lab = self._lab
        scouts = lab.take(self._rng.uniform(-1, 1, (2 * self._round, len(self._start))), lab.rough)
        self._climb_start, self._scans = len(self._centres), Scans(lab, self._tolerance)
        self._find_scales(scouts.actions[scouts.infidelities.argmin()], self.knowledge.periods)
        self._fit(self._centres[-1])

    def _find_scales(self, centre: Array, periods: Periods, width: float = _FIRST_WIDTH) -> None:
        """Probe each parameter by itself, so narrowly that not even a steep one makes a whole turn."""
        lab, widths = self._lab, np.where(centre > 0, -width, width)
        self._measure(np.vstack([centre, centre + np.diag(widths)]), _CLIMB)
        reference = lab.points.vectors[self._centres[-1]]
        changes, covariances = relative_vectors(lab.points.where(slice(-len(centre), None)), reference)
        steep = np.flatnonzero(np.linalg.norm(changes, axis=1) > _STEEP)
        if len(steep) and lab.affords(len(steep) + 1):
            widths[steep] /= _NARROWING
            again = lab.take(np.vstack([centre + np.diag(widths)[steep], centre]), lab.deep)
            self._centres[-1] = len(lab.points.actions) - 1
            changes[steep], covariances[steep] = relative_vectors(again.where(slice(-1)), again.vectors[-1])
        variances = 2 * covariances.diagonal(axis1=1, axis2=2)
        changes *= changes**2 > 4 * variances
        gains = np.sqrt(np.sum(changes**2, axis=1) + np.median(variances, axis=1)) / np.abs(widths)
        self.knowledge = Knowledge(changes / widths[:, None], gains, periods, LossModel.constant(centre))

    def _measure(self, actions: Array, share: float, is_rough: bool = False) -> None:
        """The first action is the new centre."""
        lab, prices = self._lab, self._lab.deep
        seconds = max(share * lab.scale, prices.seconds(1, 2 * prices.least_shots))
        if lab.seconds_left - seconds < prices.seconds(1):
            seconds = lab.seconds_left if len(actions) == 1 else 0
        lab.take(actions, lab.rough if is_rough else prices, seconds)
        self._scans.in_a_row = 0
        self._centres.append(len(lab.points.actions) - len(actions))

    def _fit(self, centre: int) -> None:
        known = self.knowledge._replace(loss=self._earlier.loss if self._earlier else LossModel.constant(self._start))
        self._centre, self.model = centre, Model(self._lab.points, centre, known, self._start, self._trusts_earlier)
        if not self._trusts_earlier:
            self.knowledge = self.model.knowledge
        self._known_at[centre] = self.knowledge
