"""An estimator and a device put together: gates in, fidelities and their cost out."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.batch import DeviceBatch, free
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import Cost
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.meter import Meter, MeteredDevice, Send
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import LOG, InputError, error_prefix, warn_once
from gdfe_rl.estimators.compiling import call_estimator, compile_estimator
from gdfe_rl.estimators.dry_device import DryDevice
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.readout import READOUT_SHOTS, MeasuredReadout, measure_readout
from gdfe_rl.estimators.registry import Exact
from gdfe_rl.estimators.scores import Scores, check_result, join
from gdfe_rl.quantum.paulis import tensor
from gdfe_rl.quantum.readout import invert

# A forecast for more gates than this is scaled up from so many.
_FORECAST_GATES = 64


@dataclass
class Shared:
    """What a scorer shares with its `changed` forms.

    Attributes:
        schedule: The estimator's random stream, apart from the device's so that noise does not change the circuits.
        outcomes: The device's.
        readout: None until it has been measured.
    """

    schedule: np.random.Generator
    outcomes: np.random.Generator
    readout: MeasuredReadout | None = None


class Scorer:
    """Estimates the average gate fidelity of a device's gate, for batches of its values.

    Args:
        target: One use's unitary, shape (d, d); or a sample of a family of them, shape (k, d, d), in which case
            `score` takes a target for each gate.
        meter: Pays for all that it runs.
        depth: How often the gate is repeated.
    """

    def __init__(self, device: Device, target: Array, options: RewardOptions, meter: Meter, depth: int = 1) -> None:
        self.device, self.options, self.meter, self._target = device, options, meter, target
        estimator = options.estimator
        self._is_exact = isinstance(estimator.estimator, Exact)
        if self._is_exact and device.truth is None:
            raise InputError(
                "the estimator 'exact' needs the true gate, which this device does not tell; use 'grouped'"
            )
        if depth != 1 and getattr(estimator.estimator, "chooses_depths", False):
            warn_once(
                device,
                f"the estimator {estimator.name!r} repeats the gate by itself, so its reward is the fidelity of one "
                "use, whatever depth= says",
            )
            depth = 1
        self.depth, self._is_used = depth, False
        self._changed: dict[str, Scorer] = {}
        self._forecasts: dict[tuple[int, bool], Cost] = {}
        self.seed(np.random.SeedSequence())
        self._compile()

    def seed(self, seed: np.random.SeedSequence) -> None:
        """Start afresh: the random streams, any measured readout, and whatever a plug-in remembers."""
        schedule, outcomes = map(np.random.default_rng, seed.spawn(2))
        self.shared = Shared(schedule, outcomes)
        for each in (self, *self._changed.values()):
            each.shared = self.shared
            if each._is_used and each.options.estimator.is_plug_in:
                each.options = each.options.replace(estimator=each.options.estimator.renewed())
                each._compile()

    def changed(self, changes: Mapping[str, Any]) -> "Scorer":
        """This scorer with another `depth`, or other reward options such as `shots` and `estimator.max_depth`."""
        if not changes:
            return self
        if (key := repr(sorted(changes.items()))) not in self._changed:
            options = self.options.changed({name: changes[name] for name in changes if name != "depth"})
            self._changed[key] = Scorer(
                self.device, self._target, options, self.meter, changes.get("depth", self.depth)
            )
            self._changed[key].shared = self.shared
        return self._changed[key]

    @property
    def state(self) -> dict[str, Any]:
        """All that scoring changes, as JSON values: the random streams and any measured readout. It can be set."""
        streams = [rng.bit_generator.state for rng in (self.shared.schedule, self.shared.outcomes)]
        if (readout := self.shared.readout) is None:
            return {"streams": streams, "readout": None}
        return {"streams": streams, "readout": readout.assignment.tolist(), "readout_shots": readout.shots}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self.shared.schedule.bit_generator.state, self.shared.outcomes.bit_generator.state = state["streams"]
        self.restore_readout(state)

    def restore_readout(self, state: dict[str, Any]) -> None:
        if state["readout"] is None:
            self.shared.readout = None
        elif self.shared.readout is None or self.shared.readout.assignment.tolist() != state["readout"]:
            self.shared.readout = MeasuredReadout(np.array(state["readout"]), state.get("readout_shots", READOUT_SHOTS))

    def score(
        self, gates: Gates, targets: Array | None = None, *, keep_counts: bool = False, with_readout_noise: bool = False
    ) -> Scores:
        """Estimate each gate's fidelity. If the readout is still to be measured, the first gate pays for that.

        Args:
            keep_counts: Whether to fill in `Scores.counts`, for `rescore`.
            with_readout_noise: Whether to fill in `Scores.readout_shifts`, which takes more estimates but no shot.
        """
        if self._is_exact:
            assert self.device.truth is not None
            wanted = np.linalg.matrix_power(self._target if targets is None else targets, self.depth)
            fidelity = self.device.truth.channels(gates.values).power(self.depth).fidelity(wanted)
            return Scores(fidelity, np.zeros(len(gates)), free(len(gates)), {})
        before = self.meter.spent if self.device.truth is None else None
        readout_cost = self._measure_readout(gates)
        fits_readout = getattr(self.options.estimator.estimator, "fits_readout", False)
        readout = self.shared.readout if with_readout_noise and self.options.mitigate and not fits_readout else None
        schedule = None if readout is None else copy.deepcopy(self.shared.schedule)
        scores = self._run(gates, targets, keep_counts or readout is not None)
        if readout_cost is not None:
            first = np.arange(len(gates)) == 0
            scores = scores._replace(cost=scores.cost + Cost(**{k: v * first for k, v in vars(readout_cost).items()}))
        if before is not None:
            scores = scores._replace(cost=_with_surplus(scores.cost, self.meter.spent - before))
        if readout is not None and schedule is not None:
            scores = scores._replace(readout_shifts=self._readout_shifts(scores, targets, readout, schedule))
        return scores

    def rescore(
        self, gates: int, targets: Array | None, counts: list[Array], schedule: np.random.Generator | None = None
    ) -> Array | None:
        """The fidelities from counts that `score` kept, or None if the estimator asks for other circuits this time."""
        recorded = iter(counts)

        def send(tables: list[tuple[Settings, Array]], raw: bool) -> list[Array]:
            found = [next(recorded) for _ in tables]
            if not all(np.allclose(each.sum(axis=-1), shots) for each, (_, shots) in zip(found, tables, strict=True)):
                raise LookupError
            return found

        try:
            rng = schedule or self.shared.schedule
            return np.concatenate([self._estimate(send, rng, part, targets)[0] for part in self._parts(gates)])
        except InputError:
            return None

    def forecast(self, gates: int) -> Cost:
        """What scoring so many different gates is expected to cost, from a dry run with a perfect gate."""
        key = gates, self._needs_readout
        if key not in self._forecasts:
            self._forecasts[key] = Cost() if self._is_exact else self._dry_run(gates)
        return replace(self._forecasts[key], rewards=gates, seconds=self.meter.timing.seconds(self._forecasts[key]))

    @property
    def _needs_readout(self) -> bool:
        return self.options.mitigate and self.device.readouts is None and self.shared.readout is None

    def _measure_readout(self, gates: Gates) -> Cost | None:
        if not self._needs_readout:
            return None
        with error_prefix("measuring the readout"):
            readout, cost = measure_readout(self.device, gates, self.meter, self.shared.outcomes, self.meter.limit)
        invert(readout.assignment)
        self.shared.readout = readout
        return cost

    def _compile(self) -> None:
        self._compiled_for, self._is_used = self.shared.readout, False
        if self._is_exact:
            return
        mitigation, readout_shots = np.eye(self._target.shape[-1]), 0.0
        if self.options.mitigate and self.device.readouts is not None:
            mitigation, readout_shots = invert(tensor(list(self.device.readouts))), math.inf
        elif self.options.mitigate and self.shared.readout is not None:
            mitigation, readout_shots = invert(self.shared.readout.assignment), self.shared.readout.shots
        target = np.linalg.matrix_power(self._target, self.depth)
        self._compiled = compile_estimator(self.options, target, mitigation, readout_shots)

    def _parts(self, gates: int) -> Iterator[slice]:
        size = 1 if self._one_at_a_time else self.device.batch
        return (slice(start, min(start + size, gates)) for start in range(0, gates, size))

    @property
    def _one_at_a_time(self) -> bool:
        return getattr(self.options.estimator.estimator, "one_at_a_time", False)

    def _run(self, gates: Gates, targets: Array | None, keep_counts: bool) -> Scores:
        shares_calls = self.device.is_simulated and not self._one_at_a_time
        batch = DeviceBatch(self.device, gates, self.depth, self.meter, self.shared.outcomes, shares_calls)
        kept: list[Array] = []

        def send(tables: list[tuple[Settings, Array]], raw: bool) -> list[Array]:
            counts = batch.send(tables, raw)
            if keep_counts:
                kept.extend(each.copy() for each in counts)
            return counts

        parts = []
        for part in self._parts(len(gates)):
            batch.start(part)
            fidelity, std_error, info = self._estimate(send, self.shared.schedule, part, targets)
            parts.append(Scores(fidelity, std_error, batch.gate_costs(), info))
        return join(parts)._replace(counts=kept if keep_counts else None)

    def _estimate(
        self, send: Send, rng: np.random.Generator, part: slice, targets: Array | None
    ) -> tuple[Array, Array, dict[str, Array]]:
        if self.options.mitigate and self.shared.readout is not None and self._compiled_for is not self.shared.readout:
            self._compile()
        self._is_used = True
        name, shape = self.options.estimator.name, () if self._one_at_a_time else (part.stop - part.start,)
        real = self.device
        device = MeteredDevice(send, self.meter, shape, real.num_qubits, real.levels, real.equal_shots)
        family = [] if targets is None else [np.linalg.matrix_power(targets[part], self.depth)]
        family = [each.reshape(*shape, *each.shape[1:]) for each in family]
        return check_result(name, call_estimator(name, self._compiled, device, rng, *family), shape)

    def _readout_shifts(
        self, scores: Scores, targets: Array | None, readout: MeasuredReadout, schedule: np.random.Generator
    ) -> Array | None:
        """Mitigating counts c with (A + δ)⁻¹ is mitigating A (A + δ)⁻¹ c with A⁻¹, so nothing is compiled again."""
        shifts = []
        for deviation in readout.deviations():
            change = readout.assignment @ np.linalg.inv(readout.assignment + deviation)
            counts = [each @ change.T if each.shape[-1] == len(change) else each for each in scores.counts or []]
            if (fidelity := self.rescore(len(scores.fidelity), targets, counts, copy.deepcopy(schedule))) is None:
                LOG.warning(
                    "the standard error leaves out the noise of the readout's measurement, since the estimator "
                    f"{self.options.estimator.name!r} could not be run again on slightly changed counts"
                )
                return None
            shifts.append(fidelity - scores.fidelity)
        return np.transpose(shifts)

    def _dry_run(self, gates: int) -> Cost:
        dry, count = copy.copy(self), min(gates, _FORECAST_GATES)
        dry.device, dry.meter = DryDevice(self.device, self._target, self.meter), Meter(self.meter.timing)
        dry.shared = Shared(np.random.default_rng(0), np.random.default_rng(1), self.shared.readout)
        if self.options.estimator.is_plug_in:  # it may have a memory, which a dry run must not touch
            dry.options = self.options.replace(estimator=self.options.estimator.copied())
            dry._compile()
        batch = Gates(np.empty((count, 0)))
        if self._needs_readout:
            measure_readout(dry.device, batch, dry.meter, dry.shared.outcomes, self.meter.limit)
        readout = dry.meter.spent
        dry._run(batch, self._target[np.arange(count) % len(self._target)] if self._target.ndim == 3 else None, False)
        part = dry.meter.spent - readout
        whole = Cost(**{key: math.ceil(value * gates / count) for key, value in vars(part).items()})
        calls = 1 if self.device.is_simulated else math.ceil(gates / self.device.batch)
        return readout + (whole if self._one_at_a_time else replace(whole, calls=part.calls * calls))


def _with_surplus(cost: Cost, paid: Cost) -> Cost:
    """Shots that a laboratory ran beyond those that were asked for are shared evenly among the gates."""
    gates = np.arange(len(cost.shots))
    surplus = {key: getattr(paid, key) - getattr(cost, key).sum() for key in ("shots", "gate_uses")}
    return cost + Cost(**{key: (total + gates) // len(gates) for key, total in surplus.items()})
