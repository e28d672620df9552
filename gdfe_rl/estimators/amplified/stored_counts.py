"""Fits the model to a `counts.jsonl`, whichever circuits it holds."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gdfe_rl import limits
from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost
from gdfe_rl.errors import InputError, error_prefix, quote
from gdfe_rl.estimators.amplified.figures import figures
from gdfe_rl.estimators.amplified.fit.fitter import Fitter
from gdfe_rl.estimators.amplified.model.circuits import AXES, STATES, Circuits, virtual_turns
from gdfe_rl.estimators.amplified.model.probabilities import Model
from gdfe_rl.estimators.amplified.outcomes import without_leaks
from gdfe_rl.estimators.amplified.phase_check import Change, find_mistake, stops_at_once
from gdfe_rl.estimators.amplified.undetermined import allow_for_gaps
from gdfe_rl.estimators.linear.error_vector import Result
from gdfe_rl.quantum.channels import transfer_matrix
from gdfe_rl.quantum.paulis import count_qubits
from gdfe_rl.readers.experiments import Counts, Fields, read_counts_file

_LAYERS = ("before", "after", "between")
_CIRCUIT_FIELDS = ("prepare", "measure", "depth", "phases", *_LAYERS)


class StoredFit(NamedTuple):
    """The result for a batch of one gate, what the fitted circuits took, and sentences on what they cannot tell."""

    result: Result
    cost: Cost
    notes: list[str]


def fit_counts_file(target: Array, path: Path, max_depth: int | None = None) -> StoredFit:
    """Fit the file's last setting of the gate, together with all its circuits without a gate."""
    lines, num_qubits = read_counts_file(path), count_qubits(target)
    with error_prefix(path):
        if (width := len(lines[0][0]["measure"])) != num_qubits:
            raise InputError(f"its circuits have {width} qubit(s) and the target {num_qubits}; they must be one size")
        if num_qubits > 2:
            raise InputError(f"stored counts are fitted for up to 2 qubits, and these have {num_qubits}")
        lines, notes = _last_setting([(fields, counts) for fields, counts in lines if any(counts.values())])
        experiments, counts = _distinct([line for line in lines if max_depth is None or _uses(line[0]) <= max_depth])
        _check_size(experiments)

    with_phases, kept = partial(_groups, experiments), without_leaks(counts, num_qubits)
    groups = with_phases(np.asarray)
    # Readout error and loss both blur the counts. Only circuits of different depths tell them apart.
    fitter = Fitter(Model(num_qubits, fits_contrast=len(groups) > 1), target, groups)
    fit = fitter(kept[None])
    if any(each["phases"] is not None for each in experiments) and stops_at_once(fitter, fit)[0]:
        notes += filter(None, [find_mistake(fitter, kept, with_phases)])
    if any(each[key] is not None for each in experiments for key in _LAYERS):
        notes.append(
            "the unitaries before, after and between are taken as perfect, so their errors count as the gate's"
        )
    period = int(np.gcd.reduce([each["depth"] for each in experiments]))
    result, gaps = allow_for_gaps(fitter, fit, kept[None], figures(fitter, fit, counts[None]), period)
    return StoredFit(result, _cost(experiments, counts), notes + gaps)


def _last_setting(lines: list[tuple[Fields, Counts]]) -> tuple[list[tuple[Fields, Counts]], list[str]]:
    def setting(fields: Fields) -> tuple[Any, ...]:
        return frozenset(fields["parameters"].items()), _key(fields["context"])

    if not (with_gate := [fields for fields, _ in lines if fields["depth"]]):
        raise InputError("none of its circuits with counts runs the gate; it needs some with a depth of 1 or more")
    last, settings = with_gate[-1], set(map(setting, with_gate))
    context = "" if last["context"] is None else f" in the context {quote(last['context'].tolist())}"
    note = f"of the file's {len(settings):,} settings of the gate, the last is fitted: {last['parameters']}{context}"
    wanted = setting(last)
    return [line for line in lines if not line[0]["depth"] or setting(line[0]) == wanted], [note] * (len(settings) > 1)


def _distinct(lines: list[tuple[Fields, Counts]]) -> tuple[list[Fields], Array]:
    """The distinct circuits in the order of their uses of the gate, and their counts [circuit, outcome]."""
    if not any(fields["depth"] for fields, _ in lines):
        raise InputError("all its circuits with the gate are deeper than max_depth; raise that, or leave it out")
    levels = 3 if any("2" in outcome for _, counts in lines for outcome in counts) else 2
    width = len(lines[0][0]["measure"])
    experiments: dict[tuple[Any, ...], Fields] = {}
    totals: dict[tuple[Any, ...], Array] = defaultdict(lambda: np.zeros(levels**width))
    for fields, counts in sorted(lines, key=lambda line: _uses(line[0])):
        key = tuple(_key(fields[name]) for name in _CIRCUIT_FIELDS)
        experiments[key] = fields
        for outcome, count in counts.items():
            totals[key][int(outcome, levels)] += count
    return list(experiments.values()), np.array(list(totals.values()))


def _check_size(experiments: list[Fields]) -> None:
    uses = sum(map(_uses, experiments))
    if len(experiments) > limits.FITTED_CIRCUITS or uses > limits.FITTED_GATE_USES:
        raise InputError(
            f"it has {len(experiments):,} distinct circuits with {uses:,} uses of the gate in all, and the limits are "
            f"{limits.FITTED_CIRCUITS:,} and {limits.FITTED_GATE_USES:,}; leave some out"
        )


def _groups(experiments: list[Fields], change: Change) -> list[Circuits]:
    """The experiments by their uses of the gate, with `change` made to their phases."""
    by_uses = defaultdict(list)
    for fields in experiments:
        prepare = [STATES.index(letter) for letter in reversed(fields["prepare"])]
        measure = [AXES.index(letter) for letter in reversed(fields["measure"])]
        by_uses[_uses(fields)].append((prepare, measure, transfer_matrix(_layers(fields, change))))
    return [Circuits(*map(np.array, zip(*rows, strict=True))) for rows in by_uses.values()]


def _layers(fields: Fields, change: Change) -> Array:
    """The unitaries before the first use of the gate, and after each use."""
    layers = np.tile(np.eye(2 ** len(fields["measure"]), dtype=complex), (_uses(fields) + 1, 1, 1))
    if fields["phases"] is not None:
        layers[1:] = virtual_turns(change(fields["phases"]))
    between = [] if fields["between"] is None else fields["between"]
    places = [0, *(fields["depth"] * (1 + number) for number in range(len(between))), -1]
    for place, unitary in zip(places, [fields["before"], *between, fields["after"]], strict=True):
        if unitary is not None:
            layers[place] = unitary @ layers[place]
    return layers


def _uses(fields: Fields) -> int:
    return int(fields["depth"]) * (1 if fields["between"] is None else len(fields["between"]) + 1)


def _key(value: Any) -> Any:
    return value.tobytes() if isinstance(value, np.ndarray) else value


def _cost(experiments: list[Fields], counts: Array) -> Cost:
    shots, circuits = counts.sum(axis=1).astype(int).tolist(), len(experiments)
    gate_uses = sum(count * _uses(fields) for count, fields in zip(shots, experiments, strict=True))
    return Cost(shots=sum(shots), settings=circuits, configurations=circuits, circuits=circuits, gate_uses=gate_uses)
