"""The arguments of users' own tasks, checked and put in the form in which a run stores them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.inputs.numbers import to_number
from gdfe_rl.inputs.schema import Name, validate_argument
from gdfe_rl.readers.operators import as_unitary


def read_target(value: Any) -> dict[str, Any]:
    """A unitary as the lists of its real and imaginary parts."""
    if isinstance(value, dict) and set(value) == {"real", "imag"}:
        try:
            value = np.array(value["real"], dtype=float) + 1j * np.array(value["imag"], dtype=float)
        except (TypeError, ValueError):
            raise InputError("real and imag must be matrices of numbers, of one shape") from None
    matrix = as_unitary(value, role=None)
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def target_matrix(stored: dict[str, Any]) -> Array:
    """The inverse of `read_target`."""
    return np.array(stored["real"]) + 1j * np.array(stored["imag"])


def read_interval(value: Any) -> list[float]:
    """One (low, high) pair."""
    if not isinstance(value, list | tuple | np.ndarray) or np.array(value, dtype=object).shape != (2,):
        raise InputError(f"expected a (low, high) pair, got {quote(value)}")
    low, high = map(to_number, value)
    if low >= high:
        raise InputError(f"each pair must be (low, high) with low < high, got {quote(value)}")
    return [low, high]


def read_parameters(value: Any) -> dict[str, list[float]]:
    """Each parameter's (low, high) by its name, in the order given."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(f'expected a (low, high) pair by name, such as {{"amplitude": (0, 2)}}; got {quote(value)}')
    parameters = {}
    for name, interval in value.items():
        with error_prefix(validate_argument("a parameter's name", Name, name)):
            parameters[name] = read_interval(interval)
    return parameters


def scale(actions: Array, intervals: Any) -> Array:
    """Actions from −1 to 1 as values from the low to the high end of each interval."""
    low, high = np.transpose(intervals)
    return np.clip((high + low) / 2 + (high - low) / 2 * actions, low, high)


def read_contexts(value: Any) -> list[list[float]] | None:
    """Rows of numbers. In a plain list, each number is a row of its own."""
    if value is None:
        return None
    table = np.array(value, dtype=object)
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(f"expected equally long rows of numbers, such as [[0, 1], [1, 0]]; got {quote(value)}")
    if len(table) > limits.CONTEXTS:
        raise InputError(f"it has {len(table):,} rows, and the limit is {limits.CONTEXTS:,}; give a coarser grid")
    if any(isinstance(row, list | tuple | np.ndarray) for row in table.flat):
        raise InputError(f"its rows differ in length, got {quote(value)}; give every context as many entries")
    entries = (int(entry) if isinstance(entry, bool | np.bool_) else entry for entry in table.flat)
    rows = np.array([to_number(entry) for entry in entries]).reshape(len(table), -1)
    too_large = np.abs(rows).max() > np.finfo(np.float32).max / 4
    if too_large or len(np.unique(rows.astype(np.float32), axis=0)) < len(np.unique(rows, axis=0)):
        raise InputError(
            "an agent sees contexts in single precision, which cannot tell all of these rows apart; "
            "give them as offsets from a typical value, or in larger units"
        )
    return rows.tolist()
