"""The type of every NumPy array in the package, and its exact form in JSON."""

import base64
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def pack(array: Array) -> list[Any]:
    """An array as [type, shape, base64 of its bytes]: exact, and far quicker to write than its digits."""
    return [array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()]


def unpack(packed: list[Any]) -> Array:
    kind, shape, text = packed
    return np.frombuffer(base64.b64decode(text), kind).reshape(shape).copy()
