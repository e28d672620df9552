"""Many calibrations at once, in circuits that play all their gates at the same time."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gdfe_rl.ask_tell.calibration import Calibration
from gdfe_rl.ask_tell.exchange import Exchange
from gdfe_rl.ask_tell.merging import Circuit, merge, seconds, subsample
from gdfe_rl.ask_tell.results import as_results, checked_counts
from gdfe_rl.ask_tell.table import Row, format_table, gate_row, worst_first
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.errors import LOG, InputError, error_line, error_prefix, quote
from gdfe_rl.inputs.names import unknown
from gdfe_rl.inputs.text_files import PathLike
from gdfe_rl.readers.experiments import Counts
from gdfe_rl.runs.loop import Training
from gdfe_rl.runs.store.folder import CALIBRATION


class Together:
    """Calibrates many gates in the time of one, each with its neighbours running.

    It stores nothing of its own: to go on in a later process, use `Together.open`, or give it the reopened
    calibrations. Printing it gives a table of all gates, the worst first.

    Args:
        calibrations: A `Calibration` for each gate, by any name. Their gates must not share a qubit.
    """

    def __init__(self, calibrations: Mapping[str, Calibration]) -> None:
        if not isinstance(calibrations, Mapping) or not calibrations:
            raise InputError(f"expected Calibrations by name, such as {{'q0': first}}; got {quote(calibrations)}")
        names: dict[Path, str] = {}
        for name, calibration in calibrations.items():
            if not isinstance(calibration, Calibration):
                raise InputError(f"{name}: expected a Calibration, got {quote(calibration)}")
            if (other := names.setdefault(calibration.folder.resolve(), name)) != name:
                raise InputError(f"{other} and {name} are both in {calibration.folder}; give each gate its own folder")
        self.calibrations = dict(calibrations)
        # Nothing may depend on the order in which the gates were given, which can differ after reopening.
        self._gates = {names[folder]: calibrations[names[folder]].exchange for folder in sorted(names)}
        peers: dict[str, list[str]] = {}
        for name, gate in self._gates.items():
            kind = gate.task.num_qubits, gate.config.seconds, gate.config.table["agent"]
            peers.setdefault(json.dumps(kind, sort_keys=True), []).append(name)
        # Gates of one size, budget and agent take about the same time, and are kept in step.
        self._peers = list(peers.values())

    @classmethod
    def open(cls, folder: PathLike) -> Self:
        """Reopen every calibration that lies directly in `folder`, under the name of its own folder."""
        if not (found := sorted(path.parent for path in Path(folder).glob(f"*/{CALIBRATION}"))):
            raise InputError(f"{folder} holds no calibrations; expected a folder for each gate in it")
        return cls({path.name: Calibration.open(path) for path in found})

    def ask(self) -> list[dict[str, Experiment]]:
        """The circuits to run next: the same until they are answered, and none once every run is over.

        A circuit has an experiment for every gate, and they all have the same shots and depth. A gate that needs
        nothing from a circuit is played at the best values that are known for it.
        """
        asked: dict[str, list[Experiment]] = {}
        started: list[Training] = []
        for name, gate in self._gates.items():
            try:
                asked[name] = [] if gate.refresh().failure else gate.ask(f"{name}: ", started.append)
            except Exception as error:
                if not gate.state.failure:
                    raise  # its folder is at fault, and nothing is lost by asking again
                LOG.warning("%s failed, and plays at its start values from here on: %s", name, error_line(error))
                asked[name] = []
        _announce(started)
        asked = self._due(asked)
        return self._experiments(self._merge(asked), asked)

    def tell(self, results: Sequence[Mapping[str, Mapping[str, int]]]) -> None:
        """Give the counts of every gate, by its name, for each circuit. If any are refused, nothing changes."""
        asked = self._due(self._unanswered())
        circuits = self._merge(asked)
        results = as_results(results, len(circuits), "circuits")
        found = {name: [Counter[str]() for _ in experiments] for name, experiments in asked.items()}
        for number, played in enumerate(self._experiments(circuits, asked)):
            with error_prefix(f"circuit {number}"):
                counts = self._checked(results[number], played)
            for name, index in circuits[number].members.items():
                found[name][index].update(counts[name])
        delays = self._delays(asked)
        # Of two processes that tell at once, the one that comes second to the first gate is refused there.
        for name, gate in self._gates.items():
            if asked[name]:
                with error_prefix(name):
                    gate.tell(_shares(found[name], asked[name], gate), delay=delays[name])

    def results(self) -> list[Row]:
        """For each gate its name, verdict, figures, values and notes. The worst comes first."""
        return worst_first([gate_row(name, gate.folder) for name, gate in self.calibrations.items()])

    def __str__(self) -> str:
        return format_table(self.results())

    def _unanswered(self) -> dict[str, list[Experiment]]:
        """The experiments that each gate has asked for."""
        asked = {}
        for name, gate in self._gates.items():
            with error_prefix(name):
                state = gate.refresh()
                asked[name] = [] if state.failure or state.is_over else gate.unanswered()
        if not any(asked.values()):
            raise InputError("every gate's run is over, so nothing was asked")
        return asked

    def _due(self, asked: dict[str, list[Experiment]]) -> dict[str, list[Experiment]]:
        """Without the checks of gates whose peers still learn. Checks are long, so peers play theirs in one call."""
        due = dict(asked)
        for peers in self._peers:
            checking = [name for name in peers if self._gates[name].state.is_checking]
            if any(asked[name] for name in set(peers).difference(checking)):
                due |= {name: [] for name in checking}
        return due

    def _delays(self, asked: Mapping[str, list[Experiment]]) -> dict[str, float]:
        """How much longer each gate's experiments take for being merged with those of its peers."""
        delays = {}
        for peers in self._peers:
            merged = self._merge({name: asked[name] for name in peers})
            for name in peers:
                timing = self._gates[name].task.device_options.timing
                delays[name] = max(seconds(merged, timing) - seconds(asked[name], timing), 0)
        return delays

    def _merge(self, asked: Mapping[str, list[Experiment]]) -> list[Circuit]:
        if not any(asked.values()):
            return []
        tasks = [gate.task for gate in self._gates.values()]
        return merge(asked, tasks[0].device_options.timing, any(task.equal_shots for task in tasks))

    def _experiments(
        self, circuits: list[Circuit], asked: Mapping[str, list[Experiment]]
    ) -> list[dict[str, Experiment]]:
        played: list[dict[str, Experiment]] = [{} for _ in circuits]
        for name in self.calibrations:
            unused = _at_best_values(self._gates[name])
            for circuit, experiments in zip(circuits, played, strict=True):
                if name in circuit.members:
                    experiment = asked[name][circuit.members[name]]
                elif circuit.layers:
                    identity = np.eye(2 ** len(unused.measure), dtype=complex)
                    experiment = replace(unused, between=np.array([identity] * circuit.layers))
                else:
                    experiment = unused
                values = dict(experiment.parameters)
                experiments[name] = replace(experiment, parameters=values, shots=circuit.shots, depth=circuit.depth)
        return played

    def _checked(self, result: Any, played: dict[str, Experiment]) -> dict[str, Counts]:
        if not isinstance(result, Mapping):
            raise InputError(f"expected a dictionary of counts for each gate, by its name; got {quote(result)}")
        for name in result.keys() - played.keys():
            raise unknown("gate", name, map(str, played))
        counts = {}
        for name, experiment in played.items():
            if name not in result:
                raise InputError(f"the counts of {name} are missing; every gate of a circuit needs them")
            with error_prefix(name):
                counts[name] = checked_counts(result[name], experiment, self._gates[name].task)
        return counts


def _announce(started: list[Training]) -> None:
    """The gates share their circuits, so the plan of the longest run stands for all."""
    for training in started:
        training.config.warn_if_context_ignored()
    if started:
        with suppress(InputError):  # an estimator that fails in a dry run has no plan
            longest = max(started, key=lambda training: training.plan[1].seconds)
            longest.announce_cost()


def _at_best_values(gate: Exchange) -> Experiment:
    """What a gate plays only for its neighbours' sake. With contexts, it is that of the first."""
    width, contexts = gate.task.num_qubits, gate.task.float64_contexts(gate.task.contexts[:1])
    return Experiment(gate.state.values[0], "0" * width, "Z" * width, 1, 1, None if contexts is None else contexts[0])


def _shares(found: Sequence[Counts], asked: list[Experiment], gate: Exchange) -> list[Counts]:
    """An experiment gets no more shots than it asked for, since its estimator counts on that number."""
    rng = np.random.default_rng([gate.seed, gate.state.calls])
    return [subsample(counts, experiment.shots, rng) for counts, experiment in zip(found, asked, strict=True)]
