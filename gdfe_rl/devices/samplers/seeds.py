"""Where a sampler's fixed seed may sit, and how to swap it for one job. Samplers have no common way to set one."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import StatevectorSampler

_OPTION = "seed_simulator"
# Copies of an environment share their sampler, and may step in threads of their own.
_SWAPPING = threading.RLock()


class SeedSlot(NamedTuple):
    """A place for a seed: its present value, and the function that replaces it."""

    value: Any
    replace: Callable[[Any], None]


def find_seeds(sampler: Any, backend: Any) -> list[SeedSlot]:
    """Every fixed seed on a sampler, in its options, and on the backend that it runs on."""
    if not getattr(getattr(sampler, "_service", None), "is_local", True):
        return []  # IBM's hardware has no use for a seed that is left over from a rehearsal
    if isinstance(sampler, StatevectorSampler):
        backend = None  # it simulates by itself
    options = getattr(sampler, "options", None)
    ibms = _attribute(getattr(options, "simulator", None), _OPTION)
    seeds = [_attribute(sampler, "_seed"), _attribute(options, _OPTION), ibms]
    if isinstance(table := getattr(options, "run_options", None), dict):
        seeds.append(SeedSlot(table.get(_OPTION), partial(table.__setitem__, _OPTION)))
    on_backend = getattr(getattr(backend, "options", None), _OPTION, None)
    seeds.append(SeedSlot(on_backend, lambda seed: backend.set_options(seed_simulator=seed)))
    fixed = [seed for seed in seeds if isinstance(seed.value, int | np.integer | np.random.Generator)]
    # IBM's local mode puts the sampler's seed in place of the backend's, even if it is None.
    if fixed and hasattr(getattr(options, "simulator", None), _OPTION) and ibms not in fixed:
        fixed.append(ibms)
    return fixed


def _attribute(holder: Any, name: str) -> SeedSlot:
    return SeedSlot(getattr(holder, name, None), partial(setattr, holder, name))


def seeds_pubs_alike(sampler: Any, backend: Any) -> bool:
    """Whether all pubs of a job would start from the same seed, as they do in the local mode of IBM's sampler."""
    return hasattr(getattr(sampler, "options", None), "simulator") and bool(find_seeds(sampler, backend))


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


@contextmanager
def reseeded(sampler: Any, backend: Any, fresh: int) -> Iterator[None]:
    """Put `fresh` in the place of each fixed seed, and the old ones back afterwards."""
    with _SWAPPING:
        seeds = find_seeds(sampler, backend)
        try:
            for seed in seeds:
                # StatevectorSampler starts each circuit from an integer seed afresh, but draws on from a generator.
                seed.replace(np.random.default_rng(fresh) if isinstance(sampler, StatevectorSampler) else fresh)
            yield
        finally:
            for seed in seeds:
                seed.replace(seed.value)
