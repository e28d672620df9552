"""The estimator `amplified`: it runs the circuits of `design`, and fits their counts."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.meter import MeteredDevice
from gdfe_rl.devices.settings import Settings
from gdfe_rl.errors import InputError
from gdfe_rl.estimators.amplified.design import CircuitTable, count_circuits, design
from gdfe_rl.estimators.amplified.figures import INFO_KEYS, POPULATIONS, figures
from gdfe_rl.estimators.amplified.fit.fitter import Fitter
from gdfe_rl.estimators.amplified.model.circuits import AXES, Circuits
from gdfe_rl.estimators.amplified.model.probabilities import Model
from gdfe_rl.estimators.amplified.outcomes import without_leaks
from gdfe_rl.estimators.amplified.phase_check import Change, find_mistake, stops_at_once
from gdfe_rl.estimators.linear.error_vector import Result
from gdfe_rl.estimators.protocol import Budget
from gdfe_rl.inputs.schema import Number, Schema, between
from gdfe_rl.quantum.paulis import count_qubits

# With fewer shots a circuit, one depth does not fix the angles well enough to start the next.
_LEAST_SHOTS, _SHOTS_PER_DOUBLING = 11, 3
# The circuits without a gate count for each gate of a batch with the shots of at most this many gates.
_POOLED_GATES = 30
# How many suspicious batches are fitted again to see whether the phases are played wrongly.
_PHASE_CHECKS = 3


class Amplified(Schema):
    """The fidelity of one use, from a model that is fitted to circuits which repeat the gate. One or two qubits.

    Attributes:
        max_depth: The most uses of the gate in a circuit. The depths are the powers of 2 up to it.
        population_share: The share of the shots that is set aside for the basis states at depth 1. They show
            leakage that deep circuits hide.
    """

    max_depth: Annotated[int, between(1, limits.DEPTH)] = 32
    population_share: Annotated[Number, Field(ge=0, le=0.9)] = 0.0

    info_keys: ClassVar[tuple[str, ...]] = INFO_KEYS
    chooses_depths: ClassVar[bool] = True
    fits_readout: ClassVar[bool] = True
    bias: ClassVar[str] = (
        "it fits a model, so it is biased where shots are few, and by noise that the model lacks, such as leakage "
        "that comes back. Its error vector is the angle itself, where a linear estimate gives about its sine."
    )

    def compile(self, target: Array, budget: Budget, mitigation: Array) -> "AmplifiedCircuits":
        num_qubits = count_qubits(target)
        if num_qubits > 2:
            raise InputError(f"amplified takes up to 2 qubits, and this gate has {num_qubits}; use 'grouped'")
        even = math.floor(budget.shots * (1 - self.population_share))
        if even < least_shots(num_qubits, 1):
            least = math.ceil(least_shots(num_qubits, 1) / (1 - self.population_share))
            raise InputError(
                f"amplified needs at least {least} shots for its first depth, and the budget is {budget.shots}; "
                f"set shots={least} or more, or use the estimator 'grouped'"
            )
        depth = self.max_depth
        while least_shots(num_qubits, depth) > even:
            depth //= 2
        tables = design(target, depth)
        shots = np.full(count_circuits(num_qubits, depth), even // count_circuits(num_qubits, depth))
        # Of the shots that are set aside, a fifth measure the readout.
        shots[: 2 * len(target)] += np.repeat([1, 4], len(target)) * (budget.shots - even) // (5 * len(target))
        model = Model(num_qubits, np.linalg.inv(mitigation) if budget.readout_shots else None)
        return AmplifiedCircuits(model, target, tables, shots, self.population_share > 0)


def least_shots(num_qubits: int, depth: int) -> int:
    """The smallest budget with which the circuits go up to `depth`."""
    return (_LEAST_SHOTS + _SHOTS_PER_DOUBLING * (depth.bit_length() - 1)) * count_circuits(num_qubits, depth)


class AmplifiedCircuits:
    """The estimator, compiled. `shots` has a number for each circuit."""

    def __init__(
        self, model: Model, target: Array, tables: list[CircuitTable], shots: Array, has_populations: bool
    ) -> None:
        self._tables, self._has_populations, self._phase_checks = tables, has_populations, _PHASE_CHECKS
        self._fitter = Fitter(model, target, [table.circuits for table in tables])
        prepare, measure, phases = map(np.concatenate, zip(*(table.arrays for table in tables), strict=True))
        depths = np.concatenate([np.full(len(table), table.depth) for table in tables])
        # The depths are mixed in time, so that a gate that drifts does not pass for a steady one.
        order = np.random.default_rng(0).permutation(len(depths))
        self._settings = Settings(
            _labels(prepare[order] // 2), _labels(measure[order]), repeats=depths[order], phases=phases[order]
        )
        self._rows, self._eigenstates = np.argsort(order), prepare % 2 @ 2 ** np.arange(model.num_qubits)
        self._shots = np.zeros((len(depths), len(target)), dtype=int)
        self._shots[self._rows, self._eigenstates] = shots

    def __call__(self, device: MeteredDevice, rng: np.random.Generator) -> Result:
        (counts,) = device.run_all([(self._settings, self._shots)], raw=True)
        counts = counts[:, self._rows, self._eigenstates].astype(float)
        fitter, states = self._fitter, len(self._fitter.target)
        counts[:, :states] = counts[:, :states].mean(axis=0) * min(len(counts), _POOLED_GATES)
        kept = without_leaks(counts, fitter.model.num_qubits)
        fit = fitter(kept)
        if warning := self._check_phases(kept[stops_at_once(fitter, fit)], len(counts)):
            device.warn(warning, "phases")
        fidelity, std_error, info = figures(fitter, fit, counts, self._has_populations)
        along_z = slice(states, 2 * states)  # right after the circuits without a gate
        return fidelity, std_error, info | {POPULATIONS: kept[:, along_z] / counts[:, along_z].sum(axis=-1)[..., None]}

    def _check_phases(self, stopped: Array, gates: int) -> str | None:
        """Phases that are played wrongly stop the fit of most gates at once. `stopped` has the counts of those."""
        if not self._phase_checks or len(stopped) <= gates / 2:
            return None
        self._phase_checks -= 1
        return find_mistake(self._fitter, stopped[0], self._with_phases)

    def _with_phases(self, change: Change) -> list[Circuits]:
        return [replace(table, phases=change(table.phases)).circuits for table in self._tables]


def _labels(axes: Array) -> list[str]:
    return ["".join(AXES[axis] for axis in reversed(row)) for row in axes]
