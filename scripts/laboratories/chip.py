"""A whole chip at once: the laboratory's time and the gates' quality under crosstalk, and the computer's cost by size.

The gates lie on a line, and each gets 5% of its neighbours' amplitudes. The bounds were chosen with the neighbours
running at the middle of theirs, so crosstalk counts from there.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gdfe_rl
from scripts.common import Row, markdown, parser, short
from scripts.laboratories.gates import KINDS, StandIn, Values
from scripts.laboratories.laboratory import CALL, CIRCUIT, SHOT, Laboratory

CROSSTALK = 0.05
# The kind of gate, how many the chip has, and each one's budget in seconds. The peak of memory is that of the whole
# process, so the chips must grow. The first is the baseline, and loads the libraries.
CHIPS = (("√X", 1, 30), ("√X", 10, 30), ("√X", 50, 30), ("√X", 100, 30), ("Flux CZ", 20, 120))
COLUMNS = ("Gates", "Budget of one", "Chip", "Median excess", "Worst", "CPU for each", "Memory for each")


class Chip:
    """Plays circuits of many gates. `seconds` is its bill, and `cpu_seconds` what simulating it took."""

    def __init__(self, gates: Mapping[str, StandIn], seed: int) -> None:
        self.gates = gates
        self._stacks = {name: Laboratory(gate, 1000 * seed + place) for place, (name, gate) in enumerate(gates.items())}
        self._middles = np.array([gate.middle["amplitude"] for gate in gates.values()])
        self.seconds = self.cpu_seconds = 0.0

    def __call__(self, circuits: Sequence[Mapping[str, Any]]) -> list[dict[str, dict[str, int]]]:
        began = time.process_time()
        self.seconds += CALL + sum(CIRCUIT + SHOT * next(iter(circuit.values())).shots for circuit in circuits)
        values = [self.played({name: each.parameters for name, each in circuit.items()}) for circuit in circuits]
        counts = {
            name: stack.play([circuit[name] for circuit in circuits], [played[name] for played in values])
            for name, stack in self._stacks.items()
        }
        self.cpu_seconds += time.process_time() - began
        return [{name: counts[name][number] for name in counts} for number in range(len(circuits))]

    def played(self, values: Mapping[str, Values]) -> dict[str, Values]:
        """What reaches each gate when all are played with these values."""
        amplitudes = np.array([values[name]["amplitude"] for name in self.gates])
        offsets = np.pad(amplitudes - self._middles, 1)
        amplitudes += CROSSTALK * (offsets[:-2] + offsets[2:])
        return {name: {**values[name], "amplitude": amplitudes[place]} for place, name in enumerate(self.gates)}


def calibrate(kind: str, size: int, budget: float, seed: int) -> Row:
    chip = Chip({f"gate{place}": KINDS[kind](size * seed + place) for place in range(size)}, seed)
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        together = gdfe_rl.Together(
            {
                name: gdfe_rl.Calibration(gate.target, gate.bounds, Path(folder, name), seed=place, seconds=budget)
                for place, (name, gate) in enumerate(chip.gates.items())
            }
        )
        while circuits := together.ask():
            together.tell(chip(circuits))
        rows = together.results()
    cpu_seconds = time.process_time() - began - chip.cpu_seconds
    played = chip.played({row["gate"]: row["recommended"][0] for row in rows})
    return {
        "seconds": chip.seconds,
        "excess": [gate.excess(played[name]) for name, gate in chip.gates.items()],
        "cpu_seconds": cpu_seconds,
        # In bytes on macOS, and in kilobytes elsewhere.
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3),
    }


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=0, help="draws the gates and their counts")
    options = arguments.parse_args()
    chips = [("√X", 1, 12), ("√X", 2, 12)] if options.small else CHIPS
    results, rows = [calibrate(*chip, options.seed) for chip in chips], []
    for (kind, size, budget), found in zip(chips[1:], results[1:], strict=True):
        seconds = f"{budget} s", f"{found['seconds']:.0f} s"
        excess = short(np.median(found["excess"])), short(max(found["excess"]))
        memory = (found["megabytes"] - results[0]["megabytes"]) / (size - 1)
        rows.append([f"{size} × {kind}", *seconds, *excess, f"{found['cpu_seconds'] / size:.1f} s", f"{memory:.1f} MB"])
    print(markdown(COLUMNS, rows))
    print("\nThe excess is the infidelity above the best that a gate's parameters allow, with all gates running.")


if __name__ == "__main__":
    main()
