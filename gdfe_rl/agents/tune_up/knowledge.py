"""What one model hands to the next, and one run to a later one."""

from typing import Any, NamedTuple

import numpy as np

from gdfe_rl.agents.tune_up.loss import LossModel
from gdfe_rl.agents.tune_up.periods import Periods
from gdfe_rl.agents.tune_up.residuals import Residuals
from gdfe_rl.arrays import Array
from gdfe_rl.errors import LOG

_KEY = "tune-up"


class Knowledge(NamedTuple):
    """What is known of the parameters. It changes far more slowly than the gate's errors do.

    Attributes:
        slopes: [parameter, entry], the radians by which a unit of the action moves the error vector.
        gains: The length of each parameter's slope, or what it may be where that is unsure.
    """

    slopes: Array
    gains: Array
    periods: Periods
    loss: LossModel

    def as_memory(self) -> dict[str, Any]:
        arrays = {
            "slopes": self.slopes,
            "gains": self.gains,
            "periods": self.periods.lengths,
            "loss_origin": self.loss.origin,
            "leaking": np.array(self.loss.leaking),
            "loss_terms": self.loss.terms.means,
            "loss_covariances": self.loss.terms.covariances,
        }
        return {_KEY: {name: array.tolist() for name, array in arrays.items()}}


def from_memory(memory: Any, parameters: int) -> Knowledge | None:
    """What `as_memory` gave for a gate of this size, or None for anything else."""
    if not isinstance(memory, dict) or _KEY not in memory:
        return None

    def read(name: str, *shape: int) -> Array:
        return np.asarray_chkfinite(memory[_KEY][name], dtype=float).reshape(shape)

    try:
        size = parameters + 1
        terms = Residuals(read("loss_terms", -1, size), read("loss_covariances", -1, size, size))
        periods, loss = (
            Periods(read("periods", parameters)),
            LossModel(read("loss_origin", parameters), terms, int(read("leaking"))),
        )
        return Knowledge(read("slopes", parameters, -1), read("gains", parameters).clip(1e-6), periods, loss)
    except (KeyError, TypeError, ValueError):
        LOG.warning("what the earlier run learnt does not fit this gate, so tune-up starts from its values alone")
        return None
