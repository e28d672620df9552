"""Circuits on a Qiskit sampler, with independent shots and with every shot accounted for."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from gdfe_rl import global_rng
from gdfe_rl.arrays import Array
from gdfe_rl.devices.samplers import providers
from gdfe_rl.devices.samplers.backend_job import Pub, read_backend_result, submit_to_backend
from gdfe_rl.devices.samplers.checks import backend_of, check_options, check_sampler
from gdfe_rl.devices.samplers.packing import ShotGroup, a_job_for_each_count, count_instructions, few_jobs
from gdfe_rl.devices.samplers.retries import run_jobs
from gdfe_rl.devices.samplers.seeds import draw_seed, find_seeds, reseeded, seeds_pubs_alike
from gdfe_rl.errors import RunError, error_line

# Aer's sampler binds the free angles of any other gate, such as cp or crx, wrongly and with no error.
BOUND_WELL = {"rx", "ry", "rz", "rzz", "rxx", "ryy", "p", "u", "u1", "u2", "u3"}


class RowSet(NamedTuple):
    """A circuit, rows of its parameter values [row, parameter], and the shots [row] wanted of each."""

    circuit: QuantumCircuit
    values: Array
    shots: Array


class Runner:
    """Runs circuits in jobs that have one shot count each.

    Args:
        sampler: A `SamplerV2`, or None to use the backend's own `run`.
        backend: What the sampler runs on, or None if it is an Aer sampler that we made ourselves.
    """

    def __init__(self, sampler: Any, backend: BackendV2 | None = None) -> None:
        if backend is not None:
            check_sampler(sampler, backend)
        self._sampler, self.backend = sampler, backend

    def run(
        self, row_sets: list[RowSet], rng: np.random.Generator, on_stop: Callable[[Array], None] | None = None
    ) -> list[Array]:
        """The outcomes [shot] of each row of the sets, in turn.

        Args:
            on_stop: If there is an error, it is given the shots [row] of the jobs that are known to have run.
        """
        if not row_sets:
            return []
        sampler, backend = self._sampler, backend_of(self._sampler) or self.backend
        check_options(sampler, backend)  # they may have changed since the device was made
        if providers.only_wraps_backend(sampler):
            sampler = None
        if self.backend is not None and sampler is not None:
            row_sets = [part for row_set in row_sets for part in _bind_for_aer(row_set)]
        sizes = [len(row_set.values) for row_set in row_sets]
        owners, starts = np.arange(len(row_sets)).repeat(sizes), np.cumsum([0, *sizes])

        groups = self._pack(row_sets, owners, backend)
        jobs = [
            [
                (row_sets[owner].circuit, row_sets[owner].values[rows - starts[owner]], group.shots)
                for owner, rows in _by_owner(group.rows, owners)
            ]
            for group in groups
        ]
        run, ran = self._on_backend if sampler is None else self._on_sampler, list[bool]()
        pieces: list[list[Array]] = [[] for _ in owners]
        try:
            with global_rng.released():
                results = run(backend, jobs, rng, ran)
            for group, pubs, result in zip(groups, jobs, results, strict=True):
                for row, outcomes in zip(group.rows, _read(pubs, result, sampler is None, rng), strict=True):
                    pieces[row].append(outcomes)
        except BaseException:
            if on_stop and any(ran):
                parts = [each.shots * np.bincount(each.rows, minlength=len(owners)) for each in compress(groups, ran)]
                on_stop(np.sum(parts, axis=0))
            raise
        return [np.concatenate(parts) for parts in pieces]

    def _pack(self, row_sets: list[RowSet], owners: Array, backend: BackendV2) -> list[ShotGroup]:
        shots = np.concatenate([row_set.shots for row_set in row_sets])
        if self.backend is None:
            return a_job_for_each_count(shots)  # in our own simulator a job costs less than a repeated row
        instructions = np.array([count_instructions(row_set.circuit) for row_set in row_sets])[owners]
        groups = list(few_jobs(shots, instructions, providers.job_limits(backend)))
        if seeds_pubs_alike(self._sampler, backend):
            return [ShotGroup(rows, group.shots) for group in groups for _, rows in _by_owner(group.rows, owners)]
        return groups

    def _on_backend(
        self, backend: BackendV2, jobs: list[list[Pub]], rng: np.random.Generator, ran: list[bool]
    ) -> list[Any]:
        given = getattr(getattr(self._sampler, "options", None), "run_options", None) or {}
        submitters = []
        for pubs in jobs:
            options = given | providers.run_options(backend, draw_seed(rng))
            submitters.append(partial(submit_to_backend, backend, pubs, options))
        return run_jobs(submitters, providers.is_local(None, backend), ran)

    def _on_sampler(
        self, backend: BackendV2, jobs: list[list[Pub]], rng: np.random.Generator, ran: list[bool]
    ) -> list[Any]:
        sampler, local = self._sampler, providers.is_local(self._sampler, backend)
        if not find_seeds(sampler, backend):
            return run_jobs([partial(sampler.run, pubs) for pubs in jobs], local, ran)
        # A sampler reads its seed while the job runs, so each job must end before the next gets its own.
        results = []
        for pubs in jobs:
            with reseeded(sampler, backend, draw_seed(rng)):
                results += run_jobs([partial(sampler.run, pubs)], local, ran)
        return results


def _by_owner(rows: Array, owners: Array) -> Iterator[tuple[int, Array]]:
    """Rising rows, split by the set that they belong to."""
    distinct, first = np.unique(owners[rows], return_index=True)
    return zip(distinct.tolist(), np.split(rows, first[1:]), strict=True)


def _read(pubs: list[Pub], result: Any, from_backend: bool, rng: np.random.Generator) -> list[Array]:
    """The outcomes [shot] of each row of a job."""
    source, expected = ("backend", "a Qiskit Result") if from_backend else ("sampler", "that of a SamplerV2")
    try:
        if from_backend:
            rows = read_backend_result(pubs, result, rng)
        else:
            # At most five bits are measured, so they all sit in the last byte.
            rows = [row for pub in result for row in np.atleast_2d(pub.data.meas.array[..., -1])]
    except (AttributeError, TypeError, ValueError) as error:
        raise RunError(f"the {source}'s result is not {expected} ({error_line(error)})") from error
    asked = [(shots,) for _, values, shots in pubs for _ in values]
    if [row.shape for row in rows] != asked:
        raise RunError(
            f"the {source} returned {sum(row.size for row in rows):,} shots for a job that asked for "
            f"{np.sum(asked):,}; it must run the shots that each circuit is given, and discard none"
        )
    return rows


def _bind_for_aer(row_set: RowSet) -> Iterator[RowSet]:
    """The rows, with the angles that Aer's sampler would get wrong bound here, for each run of equal values."""
    circuit, values, shots = row_set
    angles = [angle for step in circuit.data if step.name not in BOUND_WELL for angle in step.params]
    risky = {parameter for angle in angles for parameter in getattr(angle, "parameters", ())}
    if not risky:
        yield row_set
        return
    bound = np.array([parameter in risky for parameter in circuit.parameters])
    changes = np.flatnonzero(np.diff(values[:, bound], axis=0).any(axis=1)) + 1
    for rows, counts in zip(np.split(values, changes), np.split(shots, changes), strict=True):
        binding = {name: value for name, value in zip(circuit.parameters, rows[0], strict=True) if name in risky}
        yield RowSet(circuit.assign_parameters(binding), rows[:, ~bound], counts)
