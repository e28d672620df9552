"""Circuits on a Qiskit sampler, with independent shots and with every shot accounted for."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator

from gdfe_rl.arrays import Array
from gdfe_rl.devices.samplers.backend_job import BackendJob, Pub
from gdfe_rl.devices.samplers.checks import backend_of, check_options, check_sampler
from gdfe_rl.devices.samplers.packing import Job, a_job_for_each_count, few_jobs
from gdfe_rl.devices.samplers.retries import run_jobs
from gdfe_rl.devices.samplers.seeds import draw_seed, find_seeds, reseeded, seeds_pubs_alike
from gdfe_rl.errors import RunError, error_line

# Aer's sampler binds the free angles of other gates, such as cp and crx, wrongly and without a word.
BOUND_WELL = {"rx", "ry", "rz", "rzz", "rxx", "ryy", "p", "u", "u1", "u2", "u3"}
# Where Aer simulates noise shot by shot, it counts the seed up for each shot, and by this much for each circuit.
_AER_SEED_STEP = 2113


class Request(NamedTuple):
    """A circuit, rows of its parameter values [row, parameter], and the shots [row] wanted of each."""

    circuit: QuantumCircuit
    values: Array
    shots: Array


class Runner:
    """Runs requests on a `SamplerV2`, in jobs that have one shot count each.

    Args:
        sampler: The sampler, or None to use the backend's own `run`.
        backend: What the sampler runs on, or None for an Aer sampler of our own. There a job costs less than a
            repeated row, and one that failed would fail again.
    """

    def __init__(self, sampler: Any, backend: BackendV2 | None = None) -> None:
        if backend is not None:
            check_sampler(sampler, backend)
        self._sampler, self.backend = sampler, backend

    def run(self, requests: list[Request], rng: np.random.Generator) -> list[Array]:
        """The outcomes [shot] of each row of the requests, in turn."""
        if not requests:
            return []
        check_options(self._sampler)  # they may have changed since the device was made
        if self.backend is not None and self._sampler is not None:
            requests = [part for request in requests for part in _bind_for_aer(request)]
        sizes = [len(request.values) for request in requests]
        owners, starts = np.arange(len(requests)).repeat(sizes), np.cumsum([0, *sizes])

        def pubs(job: Job) -> list[Pub]:
            return [
                (requests[owner].circuit, requests[owner].values[rows - starts[owner]], job.shots)
                for owner, rows in _by_owner(job.rows, owners)
            ]

        jobs = self._pack(np.concatenate([request.shots for request in requests]), owners)
        contents = [pubs(job) for job in jobs]
        pieces: list[list[Array]] = [[] for _ in owners]
        for job, content, result in zip(jobs, contents, self._results(contents, rng), strict=True):
            for row, bits in zip(job.rows, chain(*_read(content, result)), strict=True):
                pieces[row].append(bits)
        return [np.concatenate(parts) for parts in pieces]

    def _pack(self, shots: Array, owners: Array) -> list[Job]:
        if self.backend is None:
            return a_job_for_each_count(shots)
        backend = backend_of(self._sampler) or self.backend
        jobs = list(few_jobs(shots, backend.max_circuits, _most_shots(backend)))
        if seeds_pubs_alike(self._sampler, backend):
            return [Job(rows, job.shots) for job in jobs for _, rows in _by_owner(job.rows, owners)]
        return jobs

    def _results(self, jobs: list[list[Pub]], rng: np.random.Generator) -> list[Any]:
        sampler, retry = self._sampler, self.backend is not None
        if sampler is None:
            return run_jobs([partial(BackendJob, self.backend, pubs, draw_seed(rng)) for pubs in jobs], retry)
        backend = backend_of(sampler) or self.backend
        # A sampler reads its seed while the job runs, and BasicSimulator keeps its state on itself.
        if not find_seeds(sampler, backend) and not isinstance(backend, BasicSimulator):
            _finish_setting_up(backend)
            return run_jobs([partial(sampler.run, pubs) for pubs in jobs], retry)
        results = []
        for pubs in jobs:
            with reseeded(sampler, backend, draw_seed(rng)):
                results += run_jobs([partial(sampler.run, pubs)], retry)
        return results


def _by_owner(rows: Array, owners: Array) -> Iterator[tuple[int, Array]]:
    """Rising rows, split by the request that they belong to."""
    distinct, first = np.unique(owners[rows], return_index=True)
    return zip(distinct.tolist(), np.split(rows, first[1:]), strict=True)


def _read(pubs: list[Pub], results: Any) -> list[Array]:
    """Each pub's outcomes [row, shot]."""
    try:
        # At most five bits are measured, so they all sit in the last byte.
        outcomes = [result.data.meas.array[..., -1] for result in results]
    except (AttributeError, TypeError) as error:
        raise RunError(f"the sampler's result is not that of a SamplerV2 ({error_line(error)})") from error
    if [bits.shape for bits in outcomes] != [(len(values), shots) for _, values, shots in pubs]:
        raise RunError(
            f"the sampler returned {sum(bits.size for bits in outcomes):,} shots for a job that asked for "
            f"{sum(len(values) * shots for _, values, shots in pubs):,}; it must run the shots that each pub names"
        )
    return outcomes


def _bind_for_aer(request: Request) -> Iterator[Request]:
    """The request, with the angles that Aer's sampler would get wrong bound here, for each run of equal values."""
    circuit, values, shots = request
    angles = [angle for step in circuit.data if step.name not in BOUND_WELL for angle in step.params]
    risky = {parameter for angle in angles for parameter in getattr(angle, "parameters", ())}
    if not risky:
        yield request
        return
    bound = np.array([parameter in risky for parameter in circuit.parameters])
    changes = np.flatnonzero(np.diff(values[:, bound], axis=0).any(axis=1)) + 1
    for rows, counts in zip(np.split(values, changes), np.split(shots, changes), strict=True):
        binding = {name: value for name, value in zip(circuit.parameters, rows[0], strict=True) if name in risky}
        yield Request(circuit.assign_parameters(binding), rows[:, ~bound], counts)


def _most_shots(backend: BackendV2) -> int | None:
    """The most shots that one row should get, where the backend has a limit."""
    options = backend.options
    method = getattr(options, "method", None) or "automatic"
    if getattr(options, "noise_model", None) and method not in ("automatic", "density_matrix"):
        return _AER_SEED_STEP
    bounds = getattr(options, "validator", {}).get("shots")
    return int(bounds[1]) if isinstance(bounds, tuple) else None


def _finish_setting_up(backend: Any) -> None:
    """Fake backends build their noise during their first job, and a second one beside it would run without any."""
    state = getattr(backend, "__dict__", {})
    if any(state.get(name, True) is None for name in ("sim", "_sim")) and hasattr(backend, "_setup_sim"):
        backend._setup_sim()
