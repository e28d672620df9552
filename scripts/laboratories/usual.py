"""The usual tune-ups: scans of one parameter at a time, each written with its gate's model in hand.

They see only counts and the bounds, and know how long the gate is meant to take.
"""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from scripts.common import Array
from scripts.laboratories.gates import TURN, CrossResonance, FluxCZ, MolmerSorensen, SqrtX, Values, Z
from scripts.laboratories.laboratory import READOUT, Laboratory

SHOTS = 400
# What a qubit that is 0 and 1 equally often reads as, in ⟨Z⟩.
_READOUT_OFFSET = READOUT[0, 1] - READOUT[1, 0]


def sqrt_x(laboratory: Laboratory) -> dict[str, float]:
    """Spectroscopy if the frequency is far from known, Rabi, Ramsey, DRAG, and the amplitude with many pulses."""
    bounds, slot, values = laboratory.gate.bounds, laboratory.gate.slot, laboratory.gate.middle
    if slot * np.ptp(bounds["frequency"]) > 0.5:
        frequencies = np.linspace(*bounds["frequency"], 25)
        circuits = [_circuit(values, "0", "Z", amplitude=0.35, frequency=each) for each in frequencies]
        values["frequency"] = np.average(frequencies, weights=_chance(laboratory, circuits, "1") ** 4)
    amplitudes = np.linspace(*bounds["amplitude"], 21)
    excited = _chance(laboratory, [_circuit(values, "0", "Z", 2, amplitude=each) for each in amplitudes], "1")
    first_peak = amplitudes <= 2 * amplitudes[np.argmax(excited > 0.8 * excited.max())]
    values["amplitude"] = _peak(amplitudes[first_peak], excited[first_peak])
    for waits in (1, 8, 64):
        if waits * slot * np.ptp(bounds["frequency"]) > 0.05:
            (x, y), *_ = _bloch(laboratory, [values | {"amplitude": 0}], "+", 0, waits)
            values["frequency"] -= np.arctan2(y, x) / (TURN * waits * slot)
    for pairs, reach in ((6 * 2e-9 / np.ptp(bounds["drag"]), np.ptp(bounds["drag"]) / 2), (20, 0.3e-9)):
        drags = values["drag"] + reach * np.linspace(-1, 1, 15)
        there_and_back = [_circuit(values, "0", "Z", between=[Z] * (2 * round(pairs) - 1), drag=each) for each in drags]
        values["drag"] = _peak(drags, _chance(laboratory, there_and_back, "0"))
    for pulses in (6, 30):
        amplitudes = values["amplitude"] * (1 + np.linspace(-1, 1, 9) / pulses)
        circuits = [_circuit(values, "0", "Z", pulses, amplitude=each) for each in amplitudes]
        values["amplitude"] = _peak(amplitudes, _chance(laboratory, circuits, "1"))
    return values


def flux_cz(laboratory: Laboratory) -> dict[str, float]:
    """Two cuts through the chevron, the conditional phase against the amplitude, and each qubit's own phase."""
    bounds, values = laboratory.gate.bounds, laboratory.gate.middle
    amplitudes, durations = np.linspace(*bounds["amplitude"], 17), np.linspace(*bounds["duration"], 17)
    half_swings = [_circuit(values, "11", "ZZ", amplitude=a, duration=values["duration"] / 2) for a in amplitudes]
    values["amplitude"] = _peak(amplitudes, _chance(laboratory, half_swings, "10"))
    swings = [_circuit(values, "11", "ZZ", shots=3 * SHOTS, duration=each) for each in durations]
    values["duration"] = _peak(durations, _chance(laboratory, swings, "11"))
    amplitudes = values["amplitude"] + np.ptp(bounds["amplitude"]) * np.linspace(-0.05, 0.05, 5)
    scan = [values | {"amplitude": each} for each in amplitudes]
    conditional = _azimuths(laboratory, scan, "1+", 0, 3) - _azimuths(laboratory, scan, "0+", 0, 3)
    values["amplitude"] = _zero(amplitudes, np.unwrap(np.angle(-np.exp(1j * conditional))))
    for depth in (1, 6):
        for qubit, prepare in enumerate(("0+", "+0")):
            values[f"phase{qubit}"] -= _azimuths(laboratory, [values], prepare, qubit, depth)[0] / depth
    return values


def cross_resonance(laboratory: Laboratory) -> dict[str, float]:
    """Tomography of qubit 0 for both states of qubit 1 gives both rates, which set the tones. Then the phase."""
    values = laboratory.gate.middle | {"cancel_amplitude": 0.0}
    values["amplitude"], weak = 0.2, laboratory.gate.bounds["cancel_amplitude"][1] / 5
    _, tone = _rates(laboratory, values | {"amplitude": 0, "cancel_amplitude": weak}, 1)
    cancel = 0j
    for depth in (1, 1, 1, 5, 5):
        conditional, direct = _rates(laboratory, values, depth)
        change = np.pi / 2 / conditional
        values["amplitude"] *= abs(change)
        values["phase"] += np.angle(change)
        cancel = (cancel - direct * weak / tone) * change
        values |= {"cancel_amplitude": abs(cancel), "cancel_phase": np.angle(cancel)}
    for depth in (1, 5):  # with qubit 0 along +X, the target turns qubit 1 by a quarter
        missed = _azimuths(laboratory, [values], "++", 1, depth)[0] - depth * np.pi / 2
        values["control_phase"] -= np.angle(np.exp(1j * missed)) / depth
    return values


def molmer_sorensen(laboratory: Laboratory) -> dict[str, float]:
    """The detuning at which one ion never flips alone, the amplitude that flips both half the time, and the axes."""
    bounds, values = laboratory.gate.bounds, laboratory.gate.middle
    for depth, reach in ((1, 0.5), (8, 0.08)):
        detunings = values["detuning"] + reach * np.ptp(bounds["detuning"]) * np.linspace(-1, 1, 15)
        circuits = [_circuit(values, "00", "ZZ", depth, detuning=each) for each in detunings]
        values["detuning"] = _peak(detunings, _chance(laboratory, circuits, "00", "11"))
    for depth, reach in ((2, 0.3), (10, 0.04)):
        amplitudes = values["amplitude"] * (1 + reach * np.linspace(-1, 1, 13))
        circuits = [_circuit(values, "00", "ZZ", depth, amplitude=each) for each in amplitudes]
        values["amplitude"] = _peak(amplitudes, _chance(laboratory, circuits, "11"))
    for _ in range(2):  # with the other ion along +X, an ion in 0 turns to −Y
        for qubit, prepare in enumerate(("+0", "0+")):
            values[f"phase{qubit}"] -= _azimuths(laboratory, [values], prepare, qubit, 1, 10 * SHOTS)[0] + np.pi / 2
    return values


USUAL = {SqrtX: sqrt_x, FluxCZ: flux_cz, CrossResonance: cross_resonance, MolmerSorensen: molmer_sorensen}


def _circuit(
    values: Values,
    prepare: str,
    measure: str,
    depth: int = 1,
    shots: int = SHOTS,
    between: Sequence[Array] | None = None,
    **changes: float,
) -> SimpleNamespace:
    played = {"parameters": {**values, **changes}, "prepare": prepare, "measure": measure, "between": between}
    return SimpleNamespace(**played, depth=depth, shots=shots, before=None, after=None, phases=None)


def _chance(laboratory: Laboratory, circuits: Sequence[SimpleNamespace], *outcomes: str) -> Array:
    return np.array([sum(counts[each] for each in outcomes) / sum(counts.values()) for counts in laboratory(circuits)])


def _bloch(
    laboratory: Laboratory,
    scan: Sequence[Values],
    prepare: str,
    qubit: int,
    depth: int,
    shots: int = SHOTS,
    axes: str = "XY",
) -> Array:
    """One qubit's Bloch vector: [point of the scan, axis]."""
    circuits = [_circuit(values, prepare, axis * len(prepare), depth, shots) for values in scan for axis in axes]
    zeros = ["0"] if len(prepare) == 1 else ["00", "01" if qubit else "10"]
    return (2 * _chance(laboratory, circuits, *zeros) - 1 - _READOUT_OFFSET).reshape(-1, len(axes))


def _azimuths(
    laboratory: Laboratory, scan: Sequence[Values], prepare: str, qubit: int, depth: int, shots: int = SHOTS
) -> Array:
    x, y = _bloch(laboratory, scan, prepare, qubit, depth, shots).T
    return np.arctan2(y, x)


def _rates(laboratory: Laboratory, values: Values, depth: int) -> tuple[complex, complex]:
    """The angles ZX + i ZY and IX + i IY of one gate. A `depth` above 1 is 4k + 1, and needs a nearly right gate."""
    turns = []
    for prepare in ("00", "10"):
        (x, y, z), *_ = _bloch(laboratory, [values], prepare, 0, depth, 3 * SHOTS, "XYZ")
        angle = (np.arctan2(np.hypot(x, y), z) + (depth - 1) * np.pi / 2) / depth
        turns.append(angle * np.exp(1j * np.arctan2(x, -y)))
    return (turns[0] - turns[1]) / 2, (turns[0] + turns[1]) / 2


def _peak(points: Array, heights: Array) -> float:
    """The top of a parabola through the highest point and its neighbours."""
    top, spacing = int(np.argmax(heights)), points[1] - points[0]
    near = np.flatnonzero(np.abs(np.arange(len(points)) - top) <= 3)
    curvature, slope, _ = np.polyfit(near - top, heights[near], 2)
    return float(points[top] + spacing * np.clip(-slope / (2 * curvature), -2, 2))


def _zero(points: Array, heights: Array) -> float:
    slope, height = np.polyfit(points - points.mean(), heights, 1)
    return float(points.mean() - height / slope)
