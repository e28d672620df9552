"""A simulated control stack: it plays experiments on a stand-in gate, returns counts, and keeps its own bill.

It uses nothing of gdfe-rl, so it is an independent check of what a run reports.
"""

from collections.abc import Mapping, Sequence
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np

from scripts.common import Array
from scripts.laboratories.gates import StandIn, superoperator

CALL, CIRCUIT, SHOT = 1.0, 0.01, 250e-6  # seconds
EXCITED, OVER_ROTATION = 0.015, 0.015
READOUT = np.array([[0.98, 0.05, 0.03], [0.02, 0.95, 0.97]])  # [outcome, level]: a leaked qubit mostly reads as 1

# The turn that prepares each state from 0, and the one that brings each basis to Z: (azimuth of the axis, angle) / π.
_PREPARE = {"0": (0, 0), "1": (0, 1), "+": (0.5, 0.5), "-": (0.5, -0.5), "r": (0, -0.5), "l": (0, 0.5)}
_MEASURE = {"Z": (0, 0), "X": (0.5, -0.5), "Y": (0, 0.5)}


class Laboratory:
    """The function that `gdfe_rl.LabEnv` takes. `calls`, `circuits`, `shots` and `seconds` are its bill so far."""

    def __init__(self, gate: StandIn, seed: int = 0) -> None:
        self.gate, self._rng = gate, np.random.default_rng(seed)
        self.calls = self.circuits = self.shots = 0

    @property
    def seconds(self) -> float:
        return CALL * self.calls + CIRCUIT * self.circuits + SHOT * self.shots

    def __call__(self, experiments: Sequence[Any]) -> list[dict[str, int]]:
        self.calls += 1
        self.circuits += len(experiments)
        self.shots += sum(experiment.shots for experiment in experiments)
        return self.play(experiments, [experiment.parameters for experiment in experiments])

    def play(self, experiments: Sequence[Any], values: Sequence[Mapping[str, float]]) -> list[dict[str, int]]:
        """Counts, free of charge, where the gate of each experiment gets `values` in place of its own parameters."""
        channel = cache(lambda items: self.gate.channel(dict(items)))
        outcomes = ["".join(bits) for bits in product("01", repeat=self.gate.qubits)]
        results = []
        for experiment, played in zip(experiments, values, strict=True):
            chances = self._chances(experiment, channel(tuple(played.items()))).clip(0)
            counts = self._rng.multinomial(experiment.shots, chances / chances.sum())
            results.append(dict(zip(outcomes, counts.tolist(), strict=True)))
        return results

    def _chances(self, experiment: Any, channel: Array) -> Array:
        levels, turn = self.gate.levels, np.ones(1)
        if experiment.phases is not None:
            turn = np.exp(1j * reduce(np.add.outer, np.outer(experiment.phases[::-1], range(levels))))
            turn = np.outer(turn, turn.conj()).ravel()
        state = self._turned(_state(experiment.prepare, levels), experiment.before)
        for layer in [None, *(() if experiment.between is None else experiment.between)]:
            state = self._turned(state, layer)
            for _ in range(experiment.depth):
                state = turn * (channel @ state)
        return (_effects(experiment.measure, levels) @ self._turned(state, experiment.after)).real

    def _turned(self, state: Array, unitary: Array | None) -> Array:
        if unitary is None:
            return state
        whole = np.eye(self.gate.levels**self.gate.qubits, dtype=complex)
        whole[np.ix_(self.gate.computational, self.gate.computational)] = unitary
        return superoperator(whole) @ state


def _pulse(azimuth: float, angle: float, levels: int) -> Array:
    half, axis = np.pi * angle * (1 + OVER_ROTATION) / 2, np.exp(1j * np.pi * azimuth)
    pulse = np.eye(levels, dtype=complex)
    pulse[:2, :2] = [[np.cos(half), -1j * np.sin(half) / axis], [-1j * np.sin(half) * axis, np.cos(half)]]
    return pulse


@cache
def _state(letters: str, levels: int) -> Array:
    """The density matrix, row by row."""
    pulses = reduce(np.kron, [_pulse(*_PREPARE[letter], levels) for letter in letters])
    thermal = reduce(np.kron, [np.array([1 - EXCITED, EXCITED, 0][:levels])] * len(letters))
    return ((pulses * thermal) @ pulses.conj().T).ravel()


@cache
def _effects(letters: str, levels: int) -> Array:
    """[outcome, entry of the density matrix]."""
    pulses = reduce(np.kron, [_pulse(*_MEASURE[letter], levels) for letter in letters])
    readout = reduce(np.kron, [READOUT[:, :levels]] * len(letters))
    return np.einsum("ol,li,lj->oij", readout, pulses, pulses.conj()).reshape(len(readout), -1)
