"""The gates that a file may use without a definition: Qiskit's standard ones, and those of other exporters."""

from collections.abc import Callable, Sequence
from math import pi
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit import library as lib

from gdfe_rl.circuits.standardise import STANDARD_GATES

Steps = list[tuple[Any, ...]]  # each is a gate, followed by its qubits


class Builtin(NamedTuple):
    """`make` takes the angles and returns the gate."""

    angles: int
    qubits: int
    make: Callable[..., Gate]


def defined_gate(name: str, angles: Sequence[Any], body: QuantumCircuit) -> Gate:
    gate = Gate(name, body.num_qubits, list(angles))
    gate.definition = body
    return gate


def _define(name: str, steps: Callable[..., Steps]) -> Builtin:
    """A gate from a function of its angles."""
    count = steps.__code__.co_argcount
    width = 1 + max(qubit for _, *qubits in steps(*[0] * count) for qubit in qubits)

    def make(*angles: Any) -> Gate:
        body = QuantumCircuit(width)
        for step, *qubits in steps(*angles):
            body.append(step, qubits)
        return defined_gate(name, angles, body)

    return Builtin(count, width, make)


def _flipped(qubits: list[int], angle: Any) -> Steps:
    flips = [(lib.XGate(), qubit) for qubit in qubits]
    return [*flips, (lib.CPhaseGate(angle), 0, 1), *flips]


def _molmer_sorensen(first: Any, second: Any, angle: Any) -> Steps:
    before, after = ([(lib.RZGate(sign * first), 0), (lib.RZGate(sign * second), 1)] for sign in (-1, 1))
    return [*before, (lib.RXXGate(angle), 0, 1), *after]


_ALIASES = {
    # OpenQASM's own
    "U": "u",
    "CX": "cx",
    "phase": "p",
    "cphase": "cp",
    # Braket's
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "cnot": "cx",
    "ccnot": "ccx",
    "phaseshift": "p",
    "cphaseshift": "cp",
    "prx": "r",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
}
_DEFINITIONS: dict[str, Callable[..., Steps]] = {
    # Braket's
    "xy": lambda t: [(lib.XXPlusYYGate(-t, 0), 0, 1)],
    "pswap": lambda t: [(lib.SwapGate(), 0, 1), (lib.GlobalPhaseGate(t / 2),), (lib.RZZGate(t), 0, 1)],
    "cphaseshift00": lambda t: _flipped([0, 1], t),
    "cphaseshift01": lambda t: _flipped([0], t),
    "cphaseshift10": lambda t: _flipped([1], t),
    # Braket's and Qibo's
    "gpi": lambda t: [(lib.GlobalPhaseGate(pi / 2),), (lib.RGate(pi, t), 0)],
    "gpi2": lambda t: [(lib.RGate(pi / 2, t), 0)],
    "ms": _molmer_sorensen,
    # Qibo's
    "fswap": lambda: [(lib.SwapGate(), 0, 1), (lib.CZGate(), 0, 1)],
    "csxdg": lambda: [(lib.HGate(), 1), (lib.CSdgGate(), 0, 1), (lib.HGate(), 1)],
    # Quantinuum's
    "rxxyyzz": lambda x, y, z: [(lib.RXXGate(x), 0, 1), (lib.RYYGate(y), 0, 1), (lib.RZZGate(z), 0, 1)],
}

BUILTIN = {name: Builtin(len(gate.params), gate.num_qubits, gate.base_class) for name, gate in STANDARD_GATES.items()}
BUILTIN |= {alias: BUILTIN[name] for alias, name in _ALIASES.items()}
BUILTIN |= {name: _define(name, steps) for name, steps in _DEFINITIONS.items()}

# Those that OpenQASM 2 files use without a definition: Qiskit's, Qibo's and Quantinuum's.
VERSION_2 = {*STANDARD_GATES, "prx", "gpi", "gpi2", "ms", "fswap", "csxdg", "rxxyyzz"}
# Qibo's cu3 controls a gate of determinant 1, and so differs from Qiskit's by a phase on the control.
QIBO_CU3 = _define("qibo_cu3", lambda theta, phi, lam: [(lib.CUGate(theta, phi, lam, -(phi + lam) / 2), 0, 1)])

# By what phase each of these gates, as OpenQASM 3 specifies it, exceeds Qiskit's gate of that name.
SPECIFIED_PHASES: dict[str, Callable[..., Any]] = {
    "U": lambda theta, phi, lam: theta / 2,
    "u3": lambda theta, phi, lam: -(phi + lam) / 2,
    "u2": lambda phi, lam: -(phi + lam) / 2,
}
