"""What scoring a batch gives, and the check of what an estimator returned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import REWARD_COSTS, Cost
from gdfe_rl.errors import InputError, quote

# What every agent may know of a reward: never the true fidelity, and nothing that equal seeds do not repeat.
INFO_KEYS = (*REWARD_COSTS, "std_error")
# Gymnasium and SB3 put these in `info` themselves, as they do masks whose names start with an underscore.
_TAKEN = (*INFO_KEYS, "final_obs", "final_info", "terminal_observation", "episode", "TimeLimit.truncated")


class Scores(NamedTuple):
    """Every array has the gate as its first axis.

    Attributes:
        cost: Each gate's `REWARD_COSTS`.
        info: The estimator's third result.
        counts: If they were kept, all that the estimator was given, table after table.
        readout_shifts: If they were asked for and the readout was measured, [gate, direction]: how far a fidelity
            moves with one standard deviation of that measurement. All gates share it, so it does not average out.
    """

    fidelity: Array
    std_error: Array
    cost: Cost
    info: dict[str, Array]
    counts: list[Array] | None = None
    readout_shifts: Array | None = None

    def as_info(self) -> dict[str, Array]:
        """All that an agent is told beside the reward."""
        return {key: getattr(self.cost, key) for key in REWARD_COSTS} | {"std_error": self.std_error} | self.info

    def std_error_of(self, weights: ArrayLike) -> float:
        """The standard error of Σ weights · fidelity, with the noise of the readout's measurement if that is known."""
        weights = np.broadcast_to(weights, self.fidelity.shape)
        shared = [] if self.readout_shifts is None else weights @ self.readout_shifts
        return float(np.linalg.norm(np.concatenate([weights * self.std_error, shared])))


def join(parts: list[Scores]) -> Scores:
    """The scores of a batch that was run in parts."""
    if len(parts) == 1:
        return parts[0]
    infos = [part.info for part in parts]
    layouts = [{key: array.shape[1:] for key, array in info.items()} for info in infos]
    for layout in layouts:
        if layout != layouts[0]:
            raise InputError(
                f"the estimator's third result was {quote(layouts[0])} for some gates and {quote(layout)} for others; "
                "return the same names and shapes every time"
            )
    info = {key: np.concatenate([info[key] for info in infos]) for key in infos[0]}
    cost: dict[str, Any] = {key: np.concatenate([getattr(part.cost, key) for part in parts]) for key in REWARD_COSTS}
    fidelity, std_error = np.concatenate([(part.fidelity, part.std_error) for part in parts], axis=1)
    return Scores(fidelity, std_error, Cost(**cost), info)


def check_result(name: str, result: Any, shape: tuple[int, ...]) -> tuple[Array, Array, dict[str, Array]]:
    """An estimator's fidelities, standard errors and further arrays for gates of `shape`, each with a gate axis."""
    parts = list(result) if isinstance(result, tuple | list) else [result]
    values = _numbers(parts[:2], float) if len(parts) in (2, 3) else None
    if values is None or values.shape != (2, *shape):
        shapes = [getattr(part, "shape", part) for part in (parts if isinstance(result, tuple) else [result])]
        raise InputError(
            f"the estimator {name!r} returned {quote(shapes)}; expected (fidelities, standard errors), "
            f"each of shape {shape}, and optionally a dictionary of arrays"
        )
    if not np.isfinite(values).all():
        raise InputError(f"the estimator {name!r} returned NaN or infinity; expected finite numbers")
    values = values.reshape(2, -1)
    return values[0], values[1], _check_info(name, parts[2], shape) if len(parts) == 3 else {}


def _check_info(name: str, info: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    subject = f"the third result of the estimator {name!r}"
    if not isinstance(info, Mapping):
        raise InputError(f"{subject} is {quote(info)}; expected a dictionary from names to arrays")
    arrays = {}
    for key, value in info.items():
        if not isinstance(key, str) or key in _TAKEN or key.startswith("_"):
            raise InputError(
                f"{subject} has the key {quote(key)}, which `info` keeps for itself; rename it to text that starts "
                f"with no underscore and is none of {', '.join(_TAKEN)}"
            )
        array = _numbers(value)
        if array is None or array.shape[: len(shape)] != shape:
            raise InputError(
                f"{subject} has {quote(value) if array is None else f'the shape {array.shape}'} under {key!r}; "
                f"expected numbers whose shape starts with device.shape, {shape}"
            )
        arrays[key] = array if shape else array[None]
    return arrays


def _numbers(value: Any, kind: type | None = None) -> Array | None:
    try:
        array = np.array(value, dtype=kind)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biufc" else None
