"""Gates with free angles, and their lowering to the native rotations rx, ry, rz and rzz."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import pi
from typing import NamedTuple

from gdfe_rl.arrays import Array

NATIVE = ("rx", "ry", "rz", "rzz")
GATES = (*NATIVE, "rxx", "ryy", "cp", "h", "x", "sx", "cx", "cz")


@dataclass(frozen=True, eq=False)
class FixedChannel:
    """A Pauli transfer matrix. Unlike a bare array, it lets steps be hashed and compared."""

    transfer: Array


class Step(NamedTuple):
    """One gate of `GATES`. Its angle is `angle`, or `angle` times the program's free angle number `slot`.

    Two other steps exist. A "delay" waits for `angle` seconds, and a "channel" applies `channel` with no noise added.
    """

    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0
    slot: int | None = None
    channel: FixedChannel | None = None


@dataclass(frozen=True)
class Program:
    """Steps in the order in which they run."""

    num_qubits: int
    steps: tuple[Step, ...]

    @property
    def num_angles(self) -> int:
        return len({step.slot for step in self.steps} - {None})


def lower(step: Step) -> Iterator[Step]:
    """A step as native rotations, up to a global phase. Noise follows these, so the rules are part of the model."""
    qubits = step.qubits

    def on_each(name: str, angle: float = 0.0, slot: int | None = None) -> list[Step]:
        return [Step(name, (qubit,), angle, slot) for qubit in qubits]

    match step.name:
        case "h":
            parts = on_each("ry", pi / 2) + on_each("rx", pi)
        case "x":
            parts = on_each("rx", pi)
        case "sx":
            parts = on_each("rx", pi / 2)
        case "rxx":
            parts = [*on_each("h"), step._replace(name="rzz"), *on_each("h")]
        case "ryy":
            parts = [*on_each("rx", pi / 2), step._replace(name="rzz"), *on_each("rx", -pi / 2)]
        case "cp":
            parts = [Step("rzz", qubits, -step.angle / 2, step.slot), *on_each("rz", step.angle / 2, step.slot)]
        case "cz":
            parts = [Step("cp", qubits, pi)]
        case "cx":
            parts = [Step("h", qubits[1:]), Step("cz", qubits), Step("h", qubits[1:])]
        case _:
            yield step
            return
    for part in parts:
        yield from lower(part)
