"""An estimator and a device put together: angles in, fidelities and their cost out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import COSTS, MeteredDevice, read_meter
from gdfe_rl.devices.options import make_device
from gdfe_rl.errors import InputError, RunError, describe, quote
from gdfe_rl.estimators.options import RewardOptions, make_budget
from gdfe_rl.estimators.registry import Exact
from gdfe_rl.quantum.channels import average_fidelity
from gdfe_rl.quantum.readout import invert
from gdfe_rl.quantum.simulation import Gate


class Scores(NamedTuple):
    """The last axis of each array is the gate."""

    fidelity: Array
    std_error: Array
    cost: Array  # one row for each of COSTS


class Scorer:
    """Estimates the average gate fidelity of `gate`, for batches of its angles.

    Args:
        target: One repetition's unitary, shape (d, d); or a sample of a family of them, shape (k, d, d), in which
            case `score` takes a target for each gate.
    """

    def __init__(self, gate: Gate, target: Array, options: RewardOptions) -> None:
        self.device = make_device(gate, options)
        self._options, self._name, self._estimator = options, options.estimator.name, options.estimator.estimator
        self._target = self.repeat(target)
        self._one_at_a_time = getattr(self._estimator, "one_at_a_time", False)
        self._exact = isinstance(self._estimator, Exact)
        self._measures_readout = options.mitigate and self.device.readouts is None
        self.seed(np.random.SeedSequence())
        known = options.mitigate and not self._measures_readout
        self._compile(invert(self.device.assignment(self._outcomes)[0]) if known else np.eye(target.shape[-1]))

    def seed(self, seed: np.random.SeedSequence) -> None:
        """Start afresh. The schedule has its own stream, so that noise does not change which circuits are run."""
        self._schedule, self._outcomes = map(np.random.default_rng, seed.spawn(2))
        self._calibration_due = self._measures_readout

    def repeat(self, targets: Array) -> Array:
        """Targets at the depth at which the gate runs."""
        return np.linalg.matrix_power(targets, self.device.depth)

    def score(self, angles: Array, targets: Array | None = None) -> Scores:
        calibration = self._calibrate() if self._calibration_due else None
        size = 1 if self._one_at_a_time else self.device.batch
        targets = None if targets is None else self.repeat(targets)
        if len(angles) <= size:
            scores = self._score(angles, targets)
        else:
            chunks = [slice(start, start + size) for start in range(0, len(angles), size)]
            parts = [self._score(angles[chunk], None if targets is None else targets[chunk]) for chunk in chunks]
            scores = Scores(*map(np.hstack, zip(*parts, strict=True)))
        if calibration is not None:
            scores.cost[:, 0] += calibration
        return scores

    def _score(self, angles: Array, targets: Array | None) -> Scores:
        if self._exact:
            fidelity = average_fidelity(self._target if targets is None else targets, self.device.noisy_gate(angles))
            return Scores(fidelity, np.zeros(len(angles)), np.zeros((len(COSTS), len(angles)), dtype=np.int64))
        shape = () if self._one_at_a_time else (len(angles),)
        device = MeteredDevice(self.device, angles, self._outcomes, shape)
        family = () if targets is None else (targets.reshape(*shape, *targets.shape[1:]),)
        result = self._call(self._estimate, device, self._schedule, *family)
        values = self._check(result, shape)
        values = values if shape else values[:, None]
        return Scores(values[0], values[1], read_meter(device))

    def _calibrate(self) -> Array | None:
        """Measure the readout, compile for it, and return the cost, which the first gate pays."""
        assignment, cost = self.device.assignment(self._outcomes)
        self._compile(invert(assignment))
        self._calibration_due = False
        return cost

    def _compile(self, mitigation: Array) -> None:
        if self._exact:
            return
        family = self._target.ndim == 3
        method = getattr(self._estimator, "compile_family" if family else "compile", None)
        if method is None and family:
            raise InputError(
                f"the estimator {self._name!r} compiles for one target, and this task's target changes; use standard, "
                "grouped, exact, or a plug-in with compile_family(targets, budget, mitigation)"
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
        except (RunError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"the estimator {self._name!r} failed: {describe(error)}") from error

    def _check(self, result: Any, shape: tuple[int, ...]) -> Array:
        try:
            values = np.array(result, dtype=float) if isinstance(result, (tuple, list)) else None
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape != (2, *shape):
            shapes = [getattr(part, "shape", part) for part in (result if isinstance(result, tuple) else [result])]
            raise InputError(
                f"the estimator {self._name!r} returned {quote(shapes)}; "
                f"expected (fidelities, standard errors), each of shape {shape}"
            )
        flat = values.ravel()
        if not math.isfinite(flat.dot(flat)):
            raise InputError(f"the estimator {self._name!r} returned NaN or infinity; expected finite numbers")
        return values
