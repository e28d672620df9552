"""Drawn circuits with nested definitions, clashing names and free parameters, against matrices worked out here."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.noise import NoiseModel
from scipy.linalg import expm

import gdfe_rl

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
SWAP = np.eye(4)[[0, 2, 1, 3]]
# By name: angles, qubits, and the matrix, with the first qubit rightmost.
PRIMITIVES = {
    "rx": (1, 1, lambda t: expm(-0.5j * t * X)),
    "ry": (1, 1, lambda t: expm(-0.5j * t * Y)),
    "u3": (3, 1, lambda t, p, q: expm(-0.5j * p * Z) @ expm(-0.5j * t * Y) @ expm(-0.5j * q * Z)),
    "t": (0, 1, lambda: np.diag([1, 1j**0.5])),
    "cx": (0, 2, lambda: np.eye(4)[[0, 3, 2, 1]]),
    "crz": (1, 2, lambda t: np.diag(np.exp(0.5j * t * np.array([0, -1, 0, 1])))),
}
# The shapes of gates to define. Most are those of the standard gate of that name.
NAMES = {"rzz": (1, 2), "ecr": (0, 2), "r": (2, 1), "h": (0, 1), "rz": (1, 1), "cz": (0, 2), "iswap": (1, 2)}
NAMES |= {"fsim": (2, 2), "turn": (3, 1)}
ARGUMENTS, INPUTS = ["theta", "phi", "alpha"], {"Omega": 0.9, "amp": -1.3}
pytestmark = pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
PERFECT_CHIP = GenericBackendV2(2, ["rz", "sx", "x", "ecr"], coupling_map=[[1, 0]], noise_info=False, seed=0)
DEVICES = {
    "numpy": {"estimator": "exact"},
    "numpy, lowered": {"estimator": "exact", "noise": gdfe_rl.DeviceNoise()},
    "numpy, noise model": {"estimator": "exact", "noise": NoiseModel(["rz", "sx", "cz", "rzz", "h", "ecr"])},
    "numpy, chip": {"estimator": "exact", "noise": PERFECT_CHIP},
    # Every shot of CAFE succeeds if the gate is its target, so these rewards have no spread either.
    "aer": {"estimator": "cafe", "shots": 2000, "backend": "aer"},
    "chip": {"estimator": "cafe", "shots": 2000, "backend": PERFECT_CHIP},
}


class Angle(NamedTuple):
    """offset + slope · (the product of some names)"""

    offset: float
    slope: float
    names: list[str]

    def value(self, scope):
        product = self.slope
        for name in self.names:
            product = product * scope[name]
        return self.offset + product

    def text(self, scope):
        return "*".join([f"{self.offset} + ({self.slope})", *(f"({scope.get(name, name)})" for name in self.names)])


class Call(NamedTuple):
    name: str
    angles: list[Angle]
    qubits: list[int]


@st.composite
def calls(draw, shapes, names, width):
    name = draw(st.sampled_from([name for name, shape in shapes.items() if shape[1] <= width]))
    number = st.sampled_from([0.3, -0.7, 1.1, 2.0])
    factors = st.lists(st.sampled_from(names), min_size=1, max_size=2) if names else st.just([])
    angles = [Angle(draw(number), draw(number), draw(factors)) for _ in range(shapes[name][0])]
    return Call(name, angles, draw(st.permutations(range(width)))[: shapes[name][1]])


@st.composite
def programs(draw):
    """Definitions by name, each of which may call the earlier ones, and the calls of the circuit itself."""
    definitions = {}
    for name in draw(st.lists(st.sampled_from(list(NAMES)), min_size=2, max_size=4, unique=True)):
        angles, width = NAMES[name]
        shapes = {own: NAMES[own] for own in reversed(definitions)} | PRIMITIVES
        definitions[name] = draw(st.lists(calls(shapes, ARGUMENTS[:angles], width), min_size=2, max_size=3))
    body = [draw(calls({name: NAMES[name]}, list(INPUTS), 2)) for name in list(definitions)[-2:]]
    return definitions, [Call("ry", [Angle(0.0, 1.0, list(INPUTS))], [0]), *body]


def matrix(definitions, body, scope, width=2):
    total = np.eye(2**width)
    for name, angles, qubits in body:
        values = [angle.value(scope) for angle in angles]
        if name in definitions:
            gate = matrix(definitions, definitions[name], dict(zip(ARGUMENTS, values, strict=False)), len(qubits))
        else:
            gate = PRIMITIVES[name][2](*values)
        gate = np.kron(np.eye(2 ** (width - len(qubits))), gate)
        total = (SWAP @ gate @ SWAP if qubits[0] else gate) @ total
    return total


def qasm(version, definitions, body):
    def lines(body, wires, scope):
        return "".join(
            f"{name}{bracketed(angle.text(scope) for angle in angles)} {', '.join(wires[q] for q in qubits)};\n"
            for name, angles, qubits in body
        )

    def bracketed(parts):
        return f"({', '.join(parts)})".replace("()", "")

    text = f'OPENQASM {version}.0;\ninclude "{"qelib1" if version == 2 else "stdgates"}.inc";\n'
    for name, inner in definitions.items():
        angles, width = NAMES[name]
        text += f"gate {name}{bracketed(ARGUMENTS[:angles])} {', '.join('ba'[:width])} {{\n{lines(inner, 'ba', {})}}}\n"
    text += "qreg q[2];\n" if version == 2 else "input float amp;\ninput angle Omega;\nqubit[2] q;\n"
    return text + lines(body, ["q[0]", "q[1]"], INPUTS if version == 2 else {})


def circuit(definitions, body, scope, width=2):
    result = QuantumCircuit(width)
    for name, angles, qubits in body:
        values = [angle.value(scope) for angle in angles]
        if name in definitions:
            gate, inner = Gate(name, len(qubits), values), dict(zip(ARGUMENTS, values, strict=False))
            gate.definition = circuit(definitions, definitions[name], inner, len(qubits))
        else:
            gate = get_standard_gate_name_mapping()[name].base_class(*values)
        result.append(gate, qubits)
    return result


def fidelities(program, device):
    target, arguments = matrix(*program, INPUTS), DEVICES[device]
    Path("two.qasm").write_text(qasm(2, *program))
    Path("three.qasm").write_text(qasm(3, *program))
    with Path("gate.qpy").open("wb") as file:
        qpy.dump(circuit(*program, {name: Parameter(name) for name in INPUTS}), file)
    yield gdfe_rl.estimate_fidelity(target, "two.qasm", seed=0, **arguments).average_fidelity
    for file in ("three.qasm", "gate.qpy"):
        env = gdfe_rl.CircuitEnv(file, target, bounds=(-2, 2), **arguments)
        env.reset(seed=0)
        yield env.step([INPUTS[name] / 2 for name in env.action_names])[1]


@given(programs())
@settings(max_examples=9)
def test_the_numpy_device_runs_what_was_written(program):
    for device in list(DEVICES)[:4]:
        np.testing.assert_allclose(list(fidelities(program, device)), 1, rtol=0, atol=1e-9, err_msg=device)


@given(programs())
@settings(max_examples=2)
def test_samplers_run_what_was_written(program):
    for device in list(DEVICES)[4:]:
        np.testing.assert_allclose(list(fidelities(program, device)), 1, rtol=0, atol=1e-9, err_msg=device)
