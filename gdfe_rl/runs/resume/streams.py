"""The global random streams of NumPy, torch and Python, as JSON values.

An agent and a user's function may draw from the same one, as SB3 and `np.random.normal` do. A replayed step does not
call the function, so it must move that stream to where the function left it.
"""

import random
import sys
from typing import Any

import numpy as np

from gdfe_rl.arrays import pack, unpack


def global_streams() -> dict[str, Any]:
    legacy: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    streams: dict[str, Any] = {"python": random.getstate()}
    if legacy["bit_generator"] == "MT19937":
        streams["numpy"] = pack(legacy["state"]["key"]), legacy["state"]["pos"], legacy["has_gauss"], legacy["gauss"]
    if torch := sys.modules.get("torch"):
        streams["torch"] = pack(torch.get_rng_state().numpy())
    return streams


def set_global_streams(streams: dict[str, Any]) -> None:
    """Set those that `streams` holds."""
    if "python" in streams:
        version, words, gauss = streams["python"]
        random.setstate((version, tuple(words), gauss))
    if "numpy" in streams:
        key, position, has_gauss, gauss = streams["numpy"]
        np.random.set_state(("MT19937", unpack(key), position, has_gauss, gauss))  # noqa: NPY002
    if "torch" in streams:
        import torch

        torch.set_rng_state(torch.from_numpy(unpack(streams["torch"])))
