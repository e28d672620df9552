"""The type of every NumPy array in the package, and its exact form in JSON."""

import base64
import zlib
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


def pack_counts(counts: Array) -> list[Any]:
    """Like `pack`, but compressed, since most counts are small or 0."""
    small = counts.astype(np.min_scalar_type(counts.max(initial=0)))
    return [small.dtype.str, small.shape, base64.b64encode(zlib.compress(small.tobytes(), level=1)).decode()]


def unpack_counts(packed: list[Any]) -> Array:
    kind, shape, text = packed
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(text)), kind).reshape(shape).astype(np.int64)
    except zlib.error as error:
        raise ValueError(str(error)) from None
