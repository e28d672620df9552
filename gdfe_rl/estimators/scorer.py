"""An estimator and a device put together: a gate's values in, fidelities and their cost out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.device import Device
from gdfe_rl.devices.meter import COSTS, MeteredDevice, measure_readout, read_meter
from gdfe_rl.errors import DeviceInputError, InputError, RunError, error_line, error_prefix, quote
from gdfe_rl.estimators.options import RewardOptions, make_budget
from gdfe_rl.estimators.registry import BUILT_IN, Exact
from gdfe_rl.estimators.scores import Scores, check_result, join
from gdfe_rl.quantum.paulis import tensor
from gdfe_rl.quantum.readout import invert


class Scorer:
    """Estimates the average gate fidelity of a device's gate, for batches of its values.

    Args:
        target: One repetition's unitary, shape (d, d); or a sample of a family of them, shape (k, d, d), in which
            case `score` takes a target for each gate.
    """

    def __init__(self, device: Device, target: Array, options: RewardOptions) -> None:
        self.device = device
        self._options, self._name, self._estimator = options, options.estimator.name, options.estimator.estimator
        self._target = self.repeat(target)
        self._one_at_a_time = getattr(self._estimator, "one_at_a_time", False)
        self._exact = isinstance(self._estimator, Exact)
        if self._exact and device.truth is None:
            raise InputError(
                "the estimator 'exact' needs the true gate, which this device does not tell; use 'grouped'"
            )
        self.seed(np.random.SeedSequence())
        known = device.readouts if options.mitigate else None
        self._compile(np.eye(target.shape[-1]) if known is None else invert(tensor(list(known))))

    def seed(self, seed: np.random.SeedSequence) -> None:
        """Start afresh. The schedule has its own stream, so that noise does not change which circuits are run."""
        self._schedule, self._outcomes = map(np.random.default_rng, seed.spawn(2))
        self._measured_readout: list[list[float]] | None = None

    @property
    def state(self) -> dict[str, Any]:
        """All that scoring changes, as JSON values: the random streams and any measured readout."""
        streams = [rng.bit_generator.state for rng in (self._schedule, self._outcomes)]
        return {"streams": streams, "readout": self._measured_readout}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        self._schedule.bit_generator.state, self._outcomes.bit_generator.state = state["streams"]
        if state["readout"] not in (None, self._measured_readout):
            self._compile(invert(np.array(state["readout"])))
        self._measured_readout = state["readout"]

    def repeat(self, targets: Array) -> Array:
        """Targets at the depth at which the gate runs."""
        return np.linalg.matrix_power(targets, self.device.depth)

    def score(self, values: Array, targets: Array | None = None) -> Scores:
        calibration = self._calibrate(values)
        size = 1 if self._one_at_a_time else self.device.batch
        targets = None if targets is None else self.repeat(targets)
        if len(values) <= size:
            scores = self._score(values, targets)
        else:
            chunks = [slice(start, start + size) for start in range(0, len(values), size)]
            scores = join([self._score(values[chunk], None if targets is None else targets[chunk]) for chunk in chunks])
        if calibration is not None:
            scores.cost[:, 0] += calibration
        return scores

    def _score(self, values: Array, targets: Array | None) -> Scores:
        if self._exact:
            assert self.device.truth is not None
            fidelity = self.device.truth.channels(values).fidelity(self._target if targets is None else targets)
            return Scores(fidelity, np.zeros(len(values)), np.zeros((len(COSTS), len(values)), dtype=np.int64), {})
        shape = () if self._one_at_a_time else (len(values),)
        device = MeteredDevice(self.device, values, self._outcomes, shape)
        family = () if targets is None else (targets.reshape(*shape, *targets.shape[1:]),)
        result = self._call(self._estimate, device, self._schedule, *family)
        fidelity, std_error, info = check_result(self._name, result, shape)
        return Scores(fidelity, std_error, read_meter(device), info)

    def _calibrate(self, values: Array) -> Array | None:
        """If the readout is still to be measured, measure it, and return the cost, which the first gate pays."""
        if not self._options.mitigate or self.device.readouts is not None or self._measured_readout is not None:
            return None
        with error_prefix("measuring the readout"):
            assignment, cost = measure_readout(self.device, values, self._outcomes)
        self._compile(invert(assignment))
        self._measured_readout = assignment.tolist()
        return cost

    def _compile(self, mitigation: Array) -> None:
        if self._exact:
            return
        family = self._target.ndim == 3
        method = getattr(self._estimator, "compile_family" if family else "compile", None)
        if method is None and family:
            able = [name for name, (kind, _) in BUILT_IN.items() if kind is Exact or hasattr(kind, "compile_family")]
            raise InputError(
                f"the estimator {self._name!r} compiles for one target, and this task's target changes; use "
                f"{', '.join(able)}, or a plug-in with compile_family(targets, budget, mitigation)"
            )
        if method is None:
            raise InputError(f"the estimator {self._name!r} lacks the method compile(target, budget, mitigation)")
        budget = make_budget(self._options, self._target if family else self._target[None], mitigation)
        self._estimate = self._call(method, self._target.copy(), budget, mitigation)
        if not callable(self._estimate):
            raise InputError(
                f"the estimator {self._name!r} compiled to {quote(self._estimate)}; "
                "expected a function estimate(device, rng)"
            )

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (RunError, MemoryError, DeviceInputError):
            raise
        except Exception as error:
            raise InputError(f"the estimator {self._name!r} failed: {error_line(error)}") from error
