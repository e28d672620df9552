"""Drawn OpenQASM 3 against an oracle that is written from the specification's pages on gates, types and arithmetic.

Each strategy draws a text together with its meaning, and None means that the text must be refused.
"""

import cmath
import math
from functools import reduce
from math import pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag, schur

from gdfe_rl import InputError
from gdfe_rl.circuits.standardise import standardise
from gdfe_rl.readers.qasm.parse import parse_qasm

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\npragma gdfe_rl phases specification\n'


def read(body):
    return parse_qasm(HEAD + body, lambda warning: None)


def quotient(a, b):
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


@st.composite
def integers(draw, depth):
    if not depth:
        value = draw(st.integers(-20, 20))
        nibble = f'int[4]("{value % 16:04b}") + 0', (value + 8) % 16 - 8
        return draw(st.sampled_from([(f"({value})", value), (f"({nibble[0]})", nibble[1])]))
    (x, a), (y, b), (z, c) = draw(integers(depth - 1)), draw(integers(depth - 1)), draw(floats(0))
    forms = [(f"{x} - {y} * 2", a - b * 2), (f"-{x} ** 2", -a * a), (f"int({z})", math.trunc(c))]
    if b:
        rest = a - b * quotient(a, b)
        forms = [(f"{x} / {y}", quotient(a, b)), (f"{x} % {y}", rest), (f"mod({x}, {y})", rest), *forms]
    text, value = draw(st.sampled_from(forms))
    return f"({text})", value


@st.composite
def angles(draw, size, depth):
    """The meaning is the unsigned integer with the angle's bits."""
    if not depth:
        bits, radians = draw(st.integers(0, 2**size - 1)), draw(st.integers(-90, 90)) / 10
        nearest = min(range(2**size), key=lambda k: abs(cmath.rect(1, radians) - cmath.rect(1, 2 * pi * k / 2**size)))
        forms = [(f'angle[{size}]("{bits:0{size}b}")', bits), (f"angle[{size}]({radians})", nearest)]
        return draw(st.sampled_from(forms))
    (x, a), (y, b) = draw(angles(size, depth - 1)), draw(angles(size, depth - 1))
    n = draw(st.integers(1, 2**size - 1))
    factor = f"uint[{size}]({n})"
    forms = [(f"{x} + {y}", a + b), (f"{x} - {y}", a - b), (f"-{x}", -a), (f"{x} / {factor}", a // n)]
    forms += [(f"{factor} * {x}", n * a), (f"{x} * ({x} / {y})", a * (a // b)) if b else (f"{x} * {factor}", a * n)]
    text, value = draw(st.sampled_from(forms))
    return f"({text})", value % 2**size


@st.composite
def floats(draw, depth):
    if not depth:
        value = draw(st.integers(-99, 99)) / 8
        return f"({value})", value
    size = draw(st.integers(2, 6))
    (x, a), (y, b), (z, bits) = draw(floats(depth - 1)), draw(integers(depth - 1)), draw(angles(size, 0))
    forms = [(f"{x} - {y} * pi", a - b * pi), (f"floor({x}) + ceiling({x}) / 4", math.floor(a) + math.ceil(a) / 4)]
    forms += [(f"sin({z}) * {x}", math.sin(2 * pi * bits / 2**size) * a), (f"pow({x}, 2) / 7", a * a / 7)]
    if b:
        forms += [(f"{x} / {y}", a / b), (f"mod({x}, {y})", math.copysign(abs(a) % abs(b), a))]
    text, value = draw(st.sampled_from(forms))
    return f"({text})", value


def in_radians(size):
    return angles(size, 2).map(lambda drawn: (drawn[0], 2 * pi * drawn[1] / 2**size))


@given(integers(2) | floats(2) | st.integers(2, 6).flatmap(in_radians))
@settings(max_examples=60)
def test_expressions(drawn):
    text, value = drawn
    assert read(f"qubit q; rx({text}) q;").data[0].params == pytest.approx([value], abs=1e-9)


@st.composite
def operands(draw, name, size):
    """The meaning is an index for a qubit, and a list of them for a register."""

    def from_start(index):
        return index + size if index < 0 else index

    a, b = (draw(st.integers(-size - 1, size)) for _ in range(2))
    step = draw(st.sampled_from([1, 2, -1, -2, 3, 0]))
    members = [from_start(a) + m * step for m in range(3 * size)]
    members = [index for index in members if step and (index - from_start(b)) * step <= 0]
    text, meant = draw(
        st.sampled_from(
            [
                (f"[{a}:{step}:{b}]", members),
                (f"[{a}:{b}]", [index for index in range(-9, 9) if from_start(a) <= index <= from_start(b)]),
                (f"[{a}]", from_start(a)),
                (f"[{{{a}, {b}}}]", [from_start(a), from_start(b)]),
                ("", list(range(size))),
            ]
        )
    )
    indices = np.atleast_1d(meant).tolist()
    is_valid = indices and set(indices) <= set(range(size)) and len(set(indices)) == len(indices)
    return name + text, meant if is_valid else None


def played(body):
    circuit = read(f"qubit[4] a; qubit[4] b; {body}")
    return [[circuit.find_bit(qubit).index % 4 for qubit in step.qubits] for step in circuit.data]


@given(operands("a", 4), operands("b", 4))
@settings(max_examples=80)
def test_slices_and_broadcasting(first, second):
    for gate, (texts, meant) in ("x", zip(first, strict=True)), ("cx", zip(first, second, strict=True)):
        statement = f"{gate} {', '.join(texts)};"
        sizes = {len(each) for each in meant if isinstance(each, list)}
        if None in meant or len(sizes) > 1:
            with pytest.raises(InputError, match="line 4"):
                played(statement)
        else:
            assert played(statement) == np.transpose(np.broadcast_arrays(*meant)).reshape(-1, len(meant)).tolist()


def built_in_u(theta, phi, lam):
    plus, minus = 1 + cmath.rect(1, theta), 1 - cmath.rect(1, theta)
    left, right = cmath.rect(1, phi), cmath.rect(1, lam)
    return np.array([[plus, -1j * right * minus], [1j * left * minus, left * right * plus]]) / 2


def phased(phase, *angles):
    return cmath.rect(1, phase) * built_in_u(*angles)


def controlled(matrix):
    """In the oracle, a gate's first operand is the leftmost factor."""
    return block_diag(np.eye(len(matrix)), matrix)


def power(matrix, exponent):
    """With the principal logarithm, whose phases lie in (−π, π]."""
    triangle, basis = schur(matrix.astype(complex), output="complex")
    phases = np.angle(np.diag(triangle))
    return basis * np.exp(1j * exponent * np.where(phases < 1e-9 - pi, pi, phases)) @ basis.conj().T


# By name: how many angles, and the matrix in terms of U and gphase.
GATES = {
    "U": (3, built_in_u),
    "gphase": (1, lambda g: np.array([[cmath.rect(1, g)]])),
    "u3": (3, lambda t, p, q: phased(-(t + p + q) / 2, t, p, q)),
    "u2": (2, lambda p, q: phased(-(pi / 2 + p + q) / 2, pi / 2, p, q)),
    "own": (2, lambda s, t: built_in_u(t, 1, s) @ phased(s, s, t, 0)),
    "x": (0, lambda: phased(-pi / 2, pi, 0, pi)),
    "y": (0, lambda: phased(-pi / 2, pi, pi / 2, pi / 2)),
    "h": (0, lambda: phased(-pi / 4, pi / 2, 0, pi)),
    "sx": (0, lambda: power(phased(-pi / 2, pi, 0, pi), 0.5)),
    "tdg": (0, lambda: built_in_u(0, 0, -pi / 4)),
    "p": (1, lambda t: built_in_u(0, 0, t)),
    "rx": (1, lambda t: phased(-t / 2, t, -pi / 2, pi / 2)),
    "rz": (1, lambda t: phased(-t / 2, 0, 0, t)),
    "cry": (1, lambda t: controlled(phased(-t / 2, t, 0, 0))),
    "cu": (4, lambda t, p, q, g: controlled(phased(g - t / 2, t, p, q))),
}
OWN = "gate own(s, t) a { U(s, t, 0) a; gphase(s); U(t, 1, s) a; }"
MODIFIERS = {
    "ctrl": controlled,
    "negctrl": lambda matrix: block_diag(matrix, np.eye(len(matrix))),
    "inv": lambda matrix: matrix.conj().T,
    **{f"pow({k})": lambda matrix, k=k: power(matrix, k) for k in (0.5, -0.3, 2, -3, 0)},
}


@pytest.mark.parametrize("name", GATES)
@given(
    st.lists(st.sampled_from([0.4, -1.3, 2.9, 7.1, -5.2, pi]), min_size=4, max_size=4),
    st.lists(st.sampled_from(list(MODIFIERS)), min_size=1, max_size=3),
)
@settings(max_examples=10)
def test_modifiers(name, values, modifiers):
    count, gate = GATES[name]
    modifiers = [*modifiers[:2], "ctrl"][::-1] if name == "gphase" else modifiers
    expected = reduce(lambda matrix, modifier: MODIFIERS[modifier](matrix), reversed(modifiers), gate(*values[:count]))
    width = len(expected).bit_length() - 1
    call = " @ ".join([*modifiers, f"{name}({', '.join(map(repr, values[:count]))})".removesuffix("()")])
    qubits = ", ".join(f"q[{index}]" for index in reversed(range(width)))
    found = Operator(standardise(read(f"{OWN} qubit[{width}] q; {call} {qubits};"))).data
    assert abs(np.vdot(expected, found)) == pytest.approx(len(found), abs=1e-9)
