"""What an estimator is, and what it is told. `docs/plug-ins.md` has an example."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice

Compiled = Callable[[MeteredDevice, np.random.Generator], tuple[Any, ...]]


@dataclass(frozen=True)
class Budget:
    """What one estimate may cost. Most estimators need `shots` only.

    Attributes:
        draws: ℓ, for estimators that draw their settings at random.
        shots_per_draw: A number, or "theorem" for the allocation that `epsilon` and `delta` ask for.
        readout_shots: The shots for each basis state behind `mitigation`: 0 without it, and infinity if it is exact.
    """

    draws: int
    shots_per_draw: int | str
    epsilon: float
    delta: float
    _shots: Callable[["Budget"], int] = field(repr=False, compare=False)
    readout_shots: float = 0

    @cached_property
    def shots(self) -> int:
        """The most that an estimator without draws may spend: `shots=`, or what grouped DFE is expected to spend."""
        return self._shots(self)


class Estimator(Protocol):
    """Compiled once, then called on batches. It sees counts, never the channel.

    These members are optional:

    - `one_at_a_time = True` hands it one gate per call: arrays lose their gate axis, and it returns two numbers.
    - `compile_family(targets, budget, mitigation)` serves tasks whose target changes. It gets a sample of the
      family, shape (k, d, d), and returns `estimate(device, rng, targets)`, with a target for each gate.
    - `info_keys` names the arrays of its third result, so that an agent that needs one can refuse before any shot.
    - `bias` is a sentence on why it is biased. `check_estimator` then reports the bias, but does not fail it.
    - `chooses_depths = True` says that it repeats the gate by itself. It gets one use, whatever `depth` is.
    - `fits_readout = True` says that its standard error already holds the noise of a measured readout.
    """

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> Compiled:
        """Do the work that depends on the target only.

        Args:
            target: The unitary, shape (d, d).
            budget: What one estimate may cost.
            mitigation: A⁻¹, shape (d, d), so that `counts @ mitigation.T` undoes readout error. It is the
                identity unless the user asked for mitigation.

        Returns:
            `estimate(device, rng)`, which calls `device.run` and returns each gate's average gate fidelity and
            its standard error, both of shape `device.shape`. Its randomness must come from `rng`.
            It may add a third result, a dictionary of arrays whose shapes start with `device.shape`, for `info`.
        """
