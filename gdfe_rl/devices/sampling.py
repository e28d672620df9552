"""Jobs on a Qiskit sampler, with independent shots and with every shot accounted for."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from gdfe_rl.arrays import Array
from gdfe_rl.errors import RunError, describe


class Pub(NamedTuple):
    """A circuit, its parameter values [circuit, parameter], and the shots for each row of them."""

    circuit: QuantumCircuit
    values: Array
    shots: int


class Runner:
    """Sends a batch of pubs to a `SamplerV2`.

    A sampler with a fixed seed repeats its shots on every run, and gives the same random stream to circuits of one
    job that differ in their shot count. So a seeded sampler gets one job per shot count, each with a fresh seed.
    An unseeded one, such as hardware, gets the whole batch as one job.
    """

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler

    def run(self, pubs: list[Pub], rng: np.random.Generator) -> list[Array]:
        """Each pub's outcomes, indexed [circuit, shot]."""
        seed_place = _find_seed(self._sampler)
        jobs = defaultdict(list)
        for index, pub in enumerate(pubs):
            jobs[pub.shots if seed_place else None].append(index)
        outcomes: dict[int, Array] = {}
        for indices in jobs.values():
            with _fresh_seed(self._sampler, seed_place, rng):
                outcomes.update(zip(indices, self._job([pubs[index] for index in indices]), strict=True))
        return [outcomes[index] for index in range(len(pubs))]

    def _job(self, pubs: list[Pub]) -> list[Array]:
        try:
            results = self._sampler.run([tuple(pub) for pub in pubs]).result()
            # At most five bits are measured, so they all sit in the last byte.
            outcomes = [result.data.meas.array[..., -1].astype(int) for result in results]
        except Exception as error:
            raise RunError(f"the sampler's job failed ({describe(error)})") from error
        if [bits.shape for bits in outcomes] != [(len(pub.values), pub.shots) for pub in pubs]:
            raise RunError(
                f"the sampler returned {sum(bits.size for bits in outcomes):,} shots for a job that asked for "
                f"{sum(len(pub.values) * pub.shots for pub in pubs):,}; it must run the shots that each pub names"
            )
        return outcomes


def _find_seed(sampler: Any) -> tuple[object, str] | None:
    """The object and attribute that hold a sampler's fixed seed. Samplers have no common way to set one."""
    options = getattr(sampler, "options", None)
    nested = [getattr(options, name, None) for name in ("run_options", "backend_options")]
    if hasattr(sampler, "_seed") and any(isinstance(table, dict) and "seed_simulator" in table for table in nested):
        return sampler, "_seed"
    places = [(sampler, "_seed"), (options, "seed_simulator"), (getattr(options, "simulator", None), "seed_simulator")]
    return next((place for place in places if isinstance(getattr(*place, None), int | np.integer)), None)


@contextmanager
def _fresh_seed(sampler: Any, place: tuple[object, str] | None, rng: np.random.Generator) -> Iterator[None]:
    if place is None:
        yield
        return
    from qiskit.primitives import StatevectorSampler

    old, seed = getattr(*place), int(rng.integers(2**63))
    # StatevectorSampler starts each circuit from an integer seed afresh, but draws on from a generator.
    setattr(*place, np.random.default_rng(seed) if isinstance(sampler, StatevectorSampler) else seed)
    try:
        yield
    finally:
        setattr(*place, old)
