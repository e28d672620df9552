"""Merging the experiments of many gates into few circuits, and sharing out the circuits' counts again.

All experiments of a circuit have one depth and one number of shots. So a long experiment may be split over several
circuits, and a short one may get more shots than it asked for.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.cost import Cost, Timing
from gdfe_rl.devices.experiment import Experiment
from gdfe_rl.readers.experiments import Counts

# How many limits on a circuit's shots are tried, and by what factor splitting may raise the number of circuits.
_LIMITS_TRIED, _MORE_CIRCUITS = 16, 4

# For each gate, the shots of its experiments at one depth.
_Demand = list[Array]


@dataclass(frozen=True)
class Circuit:
    """Attributes:
    layers: How many unitaries each experiment has in `between`.
    members: For each gate that has an experiment here, that one's index in the gate's list.
    """

    depth: int
    layers: int
    shots: int
    members: dict[str, int]


def merge(asked: Mapping[str, Sequence[Experiment]], timing: Timing, equal_shots: bool) -> list[Circuit]:
    """Circuits in which every experiment gets at least its shots. With `equal_shots`, all have the same number."""
    groups: dict[tuple[int, int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for name, experiments in asked.items():
        for index, experiment in enumerate(experiments):
            groups[experiment.depth, 0 if experiment.between is None else len(experiment.between)][name].append(index)
    demands = {
        key: [np.array([asked[name][index].shots for index in indices]) for name, indices in group.items()]
        for key, group in sorted(groups.items())
    }
    common = _cheapest_limit(list(demands.values()), timing, True) if equal_shots else None
    circuits: list[Circuit] = []
    for key, demand in demands.items():
        limit = common or _cheapest_limit([demand], timing, False)
        new = [Circuit(*key, shots, {}) for shots in _circuit_shots(demand, limit, equal_shots).tolist()]
        for (name, indices), shots in zip(groups[key].items(), demand, strict=True):
            for circuit, place in zip(new, _split(shots, limit)[0].tolist(), strict=False):
                circuit.members[name] = indices[place]
        circuits += new
    # An estimator may have mixed its depths in time against drift, so its order is kept as far as it can be.
    return sorted(circuits, key=lambda each: fmean(index / len(asked[name]) for name, index in each.members.items()))


def seconds(circuits: Sequence[Circuit | Experiment], timing: Timing) -> float:
    """The time that they take, without that of the call."""
    return timing.seconds(Cost(circuits=len(circuits), shots=sum(circuit.shots for circuit in circuits)))


def subsample(counts: Counts, shots: int, rng: np.random.Generator) -> Counts:
    """At most `shots` of these shots, chosen at random, so that they are like an experiment of that many."""
    if sum(counts.values()) <= shots:
        return counts
    outcomes = sorted(counts)
    kept = rng.multivariate_hypergeometric([counts[outcome] for outcome in outcomes], shots)
    return dict(zip(outcomes, kept.tolist(), strict=True))


def _split(shots: Array, limit: int) -> tuple[Array, Array]:
    """A gate's experiments in even parts of at most `limit` shots, largest first: whose each is, and its shots."""
    parts = -(-shots // limit)
    owners = np.repeat(np.arange(len(shots)), parts)
    sizes = -(-shots // parts)[owners]
    order = np.argsort(-sizes, kind="stable")
    return owners[order], sizes[order]


def _circuit_shots(demand: _Demand, limit: int, equal_shots: bool) -> Array:
    """Circuit i holds the i-th largest part of every gate, and so needs the shots of the largest among those."""
    parts = [_split(shots, limit)[1] for shots in demand]
    needed = np.zeros(max(map(len, parts)), dtype=int)
    for sizes in parts:
        needed[: len(sizes)] = np.maximum(needed[: len(sizes)], sizes)
    return np.full_like(needed, limit) if equal_shots else needed


def _cheapest_limit(demands: list[_Demand], timing: Timing, equal_shots: bool) -> int:
    """The limit on a circuit's shots at which these demands take the least time. It is one of the numbers asked for."""

    def circuits(limit: int) -> int:
        return sum(max(int((-(-shots // limit)).sum()) for shots in demand) for demand in demands)

    def time(limit: int) -> float:
        shots = np.concatenate([_circuit_shots(demand, limit, equal_shots) for demand in demands])
        return timing.seconds(Cost(circuits=len(shots), shots=int(shots.sum())))

    asked = np.concatenate([shots for demand in demands for shots in demand])
    limits = np.unique(np.quantile(asked, np.linspace(0, 1, _LIMITS_TRIED), method="higher"))[::-1].tolist()
    most = _MORE_CIRCUITS * circuits(limits[0])
    return min((limit for limit in limits if circuits(limit) <= most), key=time)
