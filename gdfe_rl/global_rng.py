"""Taking turns with the global random generators, from which SB3 and many other libraries draw."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_LOCK = threading.RLock()


@contextmanager
def preserve_global_rng() -> Iterator[None]:
    """Hold the global generators of Python, NumPy and torch, and put them back as they were."""
    with _LOCK:
        before = _states()
        try:
            yield
        finally:
            _restore(before)


class RunRng:
    """The global generators as one run sees them: seeded once, and moved by nothing but its own turns."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._states: dict[str, Any] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        """Runs in other threads wait until the turn is over."""
        with preserve_global_rng():
            for name, (seed, _, restore) in _generators().items():
                if name in self._states:
                    restore(self._states[name])
                else:
                    seed(self._seed)
            yield
            self._states = _states()


def _generators() -> dict[str, tuple[Any, Any, Any]]:
    """How to seed, read and restore each generator. torch counts only once something else has loaded it."""
    generators: dict[str, tuple[Any, Any, Any]] = {
        "python": (random.seed, random.getstate, random.setstate),
        "numpy": (np.random.seed, np.random.get_state, np.random.set_state),
    }
    if "torch" in sys.modules:
        import torch

        generators["torch"] = torch.default_generator.manual_seed, torch.get_rng_state, torch.set_rng_state
    return generators


def _states() -> dict[str, Any]:
    return {name: read() for name, (_, read, _) in _generators().items()}


def _restore(states: dict[str, Any]) -> None:
    for name, (_, _, restore) in _generators().items():
        if name in states:
            restore(states[name])
