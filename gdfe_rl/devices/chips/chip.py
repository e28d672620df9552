"""A few qubits of a backend or noise model, and how any gate is written in the gates that they run."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import rustworkx
from qiskit.circuit.library import SwapGate

from gdfe_rl.circuits.programs import to_rotations
from gdfe_rl.circuits.rewriting import REVERSIBLE, PlacedOperation, can_write, decompose, expand, in_basis, reverse
from gdfe_rl.devices.chips.errors import ChipErrors
from gdfe_rl.errors import InputError
from gdfe_rl.quantum.program import GATES, NATIVE

# Gates, each as its name and its qubits in order.
Gates = set[tuple[str, tuple[int, ...]]]
Pairs = set[tuple[int, ...]]

# The gates that our rotations are written in. Qiskit would also use h, whose error would then enter every fiducial.
_ROTATIONS = {"rx", "ry", "rz", "r", "p", "u", "u1", "u2", "u3", "sx", "x"}


class Chip:
    """The chosen qubits of a backend or noise model, numbered from 0.

    Gates are rewritten one by one, unbound and without optimisation. Otherwise the gates, and so the noise, would
    depend on the action.

    Attributes:
        name: What messages call it.
        qubits: The qubits' own numbers.
        native: What runs as it is written.
        errors: Its errors, as far as they are known.
    """

    def __init__(self, name: str, native: Gates, errors: ChipErrors, qubits: tuple[int, ...], pairs: Pairs) -> None:
        """`pairs` are the coupled pairs of the whole chip, which a refusal offers."""
        self.name, self.native, self.errors, self.qubits, self._pairs = name, native, errors, qubits, pairs
        self._basis: Gates = set()  # what other gates are rewritten in
        self._couplings = rustworkx.PyGraph()
        self._couplings.add_nodes_from(qubits)
        for qubit in range(len(qubits)):
            gates = {gate for gate in native if gate[1] == (qubit,) and gate[0] not in ("id", "delay", "unitary")}
            rotations = {gate for gate in gates if gate[0] in _ROTATIONS}
            self._basis |= rotations if can_write("u", _names(rotations)) else gates
        for pair in combinations(range(len(qubits)), 2):
            if gates := {gate for gate in native if set(gate[1]) == set(pair) and gate[0] != "unitary"}:
                self._couplings.add_edge(*pair, None)
                usable = {(name, on) for name, on in gates if name in REVERSIBLE or (name, on[::-1]) in gates}
                noisy = {gate for gate in usable if errors.find(*gate)}
                self._basis |= noisy if can_write("cx", _names(noisy) | _ROTATIONS) else usable

    @property
    def is_connected(self) -> bool:
        return bool(rustworkx.is_connected(self._couplings))

    def noisy_gates(self, pair: tuple[int, ...]) -> str:
        """Words for the gates that carry errors on two qubits, in either direction."""
        noisy = sorted(gate for gate in self._basis if set(gate[1]) == set(pair) and self.errors.find(*gate))
        return ", ".join(f"{name} {self.physical(on)}" for name, on in noisy)

    def keep_or_rewrite(self, use: PlacedOperation) -> list[PlacedOperation]:
        """One of the user's gates. What is native stays, and so does a gate whose label carries an error."""
        allowed = self.native
        if use.operation.label:
            orders = (use.qubits, use.qubits[::-1]) if use.name in REVERSIBLE else (use.qubits,)
            labelled = {(use.name, on) for on in orders if self.errors.find(use.operation.label, on)}
            allowed = labelled or allowed
        return list(self._write(use, allowed))

    def rewrite(self, use: PlacedOperation) -> list[PlacedOperation]:
        """One of our own gates, in the chip's rotations and in the two-qubit gates that carry its errors."""
        return list(self._write(use, self._basis))

    def _write(self, use: PlacedOperation, allowed: Gates) -> Iterator[PlacedOperation]:
        if (use.name, use.qubits) in allowed:
            yield use
        elif use.name in REVERSIBLE and (use.name, use.qubits[::-1]) in allowed:
            for part in reverse(use):
                yield from [part] if part.name == use.name else self.rewrite(part)
        elif len(use.qubits) == 2 and not self._couplings.has_edge(*use.qubits):
            *path, last = self._path(*use.qubits)
            swaps = [self.rewrite(PlacedOperation(SwapGate(), pair)) for pair in pairwise(path)]
            gate = list(self._write(PlacedOperation(use.operation, (path[-1], last)), allowed))
            for parts in [*swaps, gate, *reversed(swaps)]:
                yield from parts
        else:
            for part in self._parts(use):
                yield from self.rewrite(part)

    def _parts(self, use: PlacedOperation) -> list[PlacedOperation]:
        basis = {name for name, on in self._basis if set(on) <= set(use.qubits)}
        if use.name == "unitary":
            return decompose(use, ("u", "rzz" if "rzz" in basis else "cx"))
        if len(use.qubits) > 2 or (use.is_free and use.name not in GATES):
            return expand(use)
        if use.is_free and use.name not in NATIVE:
            return to_rotations(use)
        if not can_write(use.name, basis):
            raise InputError(
                f"{use.name} on qubits {self.physical(use.qubits)} cannot be written in the gates that "
                f"{self.name} has there, which are {sorted(basis)}"
            )
        return in_basis(use, basis)

    def _path(self, start: int, end: int) -> list[int]:
        paths = rustworkx.dijkstra_shortest_paths(self._couplings, start, end)
        if end not in paths:
            raise self.uncoupled()
        return list(paths[end])

    def uncoupled(self) -> InputError:
        near = sorted({tuple(sorted(pair)) for pair in self._pairs if set(pair) & set(self.qubits)})
        return InputError(f"qubits: {list(self.qubits)} are not coupled on {self.name}; coupled pairs there are {near}")

    def physical(self, qubits: tuple[int, ...]) -> list[int]:
        return [self.qubits[qubit] for qubit in qubits]


def _names(gates: Gates) -> set[str]:
    return {name for name, _ in gates}
