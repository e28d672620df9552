from math import pi
from pathlib import Path

import cirq
import numpy as np
import pytest
from helpers import CNOT, unitary
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.circuits.standardise import STANDARD_GATES, standardise
from gdfe_rl.readers.load import named_gate
from gdfe_rl.readers.stored_circuits import parse_source

TWO, THREE = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def read(text):
    return standardise(parse_source({"file": "g.qasm", "qasm": text}))


@pytest.mark.parametrize(
    ("angle", "value"),
    [
        ("pi / 2**2", pi / 4),
        ("-2**2 / 3.0", -4 / 3),
        ("2**-1", 0.5),
        ("2**3**0", 2),
        ("sqrt(2) * cos(w)", 2**0.5 * np.cos(0.3)),
        ("arctan(1) + log(euler) - exp(0)", pi / 4),
        ("float(1) / n", 1 / 3),
        ("whole / 2", 0.5),
        ("pow(2, 3) * mod(-7, n) + mod(-7.0, 3.0) + -7 % n", -10),
        ('angle[4]("1000") + angle[2]("01")', 3 * pi / 2),
        ('int[4]("1110") * uint[2](bit[2](angle[2](pi)))', -4),
        ("angle[8](τ * 127 / 512)", pi / 2),
        ("angle[4](7 * pi / 8) / uint[4](2)", 3 * pi / 8),
        ("angle[4](5 * pi / 4) / angle[4](pi / 8)", 10),
        ("float[16](0.1)", 0.0999755859375),
        ("6 / n + 7 % n + floor(τ)", 9),
    ],
)
def test_constants_powers_and_functions(angle, value, caplog):
    text = f"const float w = 0.3; const int n = 3; const float whole = 1; qubit[n - 2] q; rx({angle}) q;"
    assert Operator(read(THREE + text)) == Operator(RXGate(value))
    assert not caplog.text


def test_integers_divide_as_integers_with_a_warning(caplog):
    assert Operator(read(THREE + "qubit q;\nrx(1/2*pi) q;")) == Operator(np.eye(2))
    assert "g.qasm: line 4: 1/2 is 0" in caplog.text
    caplog.clear()
    for text in (TWO + "qreg q[1]; rx(1/2) q[0];", THREE + "gate half(t) a { rx(t/2) a; } qubit q; half(1) q;"):
        assert Operator(read(text)) == Operator(RXGate(0.5))
    assert not caplog.text


@pytest.mark.parametrize(
    "body",
    [
        "let a = q[{2, 0}] ++ r; h a; cx a[0], a[-1]; t q[0:1]; sx q[2:-1:1]; y q[:1]; s q[1:]; cz q, r[0];",
        "h q; ctrl @ x q[0], q[1]; negctrl(2) @ ry(0.3) q[2], q[0], r[0]; ctrl @ negctrl @ t q[1], q[0], q[2];",
        "gate g(a) p { gphase(a); U(a, 1, 2) p; } ctrl @ inv @ g(0.4) q[1], q[0]; pow(0.5) @ g(1) r; pow(-2) @ s q;",
        "pow(0.3) @ rz(1) q[0]; ctrl @ gphase(0.7) q[1]; inv @ pow(0.5) @ swap q[0], r[0]; CX q[0], q[2];",
        "bit[3] c; let d = c[0:1]; u2(1, 2) q; id r; barrier q, r; delay[10ns] q; cphase(1) q[0], r[0]; barrier;",
    ],
)
def test_what_qiskits_importer_reads_well_means_the_same(body):
    text = f"{THREE}qubit[3] q; qubit[1] r; {body}"
    assert Operator(read(text + "\npragma gdfe_rl phases qiskit")) == Operator(qasm3.loads(text))


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(3))
def test_qiskits_exports(dumps, seed):
    circuit = random_circuit(3, 8, max_operands=3, seed=seed)
    assert Operator(read(dumps(circuit))).equiv(circuit)


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_an_exported_definition_of_a_standard_gate_is_that_gate(dumps):
    names = ["ecr", "iswap", "rzx", "ryy", "r", "xx_plus_yy", "dcx", "cs", "id"]
    circuit = QuantumCircuit(2)
    for gate in map(STANDARD_GATES.get, names):
        circuit.append(gate.base_class(*[0.4, 1.3][: len(gate.params)]), [1, 0][: gate.num_qubits])
    assert [step.name for step in read(dumps(circuit)).data] == names


def test_exported_functions_of_inputs():
    t, circuit = Parameter("t"), QuantumCircuit(1)
    circuit.u(t.arccos() + t**2, t.exp() / 3, t.sin() * abs(t), 0)
    assert Operator(read(qasm3.dumps(circuit)).assign_parameters([-0.4])) == Operator(circuit.assign_parameters([-0.4]))


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_cirqs_exports(version):
    a, b = cirq.LineQubit.range(2)
    gates = cirq.Circuit(cirq.X(a) ** -0.5, cirq.FSimGate(0.3, 0.8)(a, b), cirq.CNOT(b, a) ** 0.3, cirq.H(b), cirq.I(a))
    text = cirq.Circuit(cirq.reset_each(a, b), gates, cirq.measure(a, b, key="m")).to_qasm(version=version)
    assert Operator(read(text)).equiv(Operator(cirq.unitary(gates)).reverse_qargs())


@pytest.mark.parametrize(
    ("call", "gate"),
    [
        ("cnot", cirq.CNOT),
        ("cv", cirq.CNOT**0.5),
        ("xx(0.4)", cirq.XX ** (0.4 / pi)),
        ("xy(0.4)", cirq.ISWAP ** (0.4 / pi)),
        ("pswap(pi/2)", cirq.ISWAP),
        ("cphaseshift01(0.4)", cirq.DiagonalGate([0, 0.4, 0, 0])),
        ("cphaseshift10(0.4)", cirq.DiagonalGate([0, 0, 0.4, 0])),
        ("ms(0, pi/2, 0.4)", cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=0.4 / pi)),
        ("gpi2(0.4)", cirq.PhasedXPowGate(phase_exponent=0.4 / pi, exponent=0.5)),
        ("vi", cirq.X**-0.5),
    ],
)
def test_brakets_gates(call, gate):
    width = cirq.num_qubits(gate)
    operands = ", ".join(f"q[{index}]" for index in range(width))
    text = f"OPENQASM 3.0;\nbit[1] b;\nqubit[{width}] q;\n#pragma braket verbatim\nbox {{ {call} {operands}; }}\n"
    assert Operator(read(text + "b[0] = measure q[0];")).equiv(Operator(cirq.unitary(gate)).reverse_qargs())


def test_brakets_matrix_pragma():
    matrix = unitary(2)
    rows = [", ".join(f"{entry.real} {entry.imag:+}im" for entry in row) for row in matrix]
    head = f"OPENQASM 3.0;\nqubit[2] q;\n#pragma braket unitary([[{'], ['.join(rows)}]])"
    assert Operator(read(f"{head} q[1], q[0]\n")) == Operator(matrix)
    assert Operator(read(f"{head} q[0], q[1]\n")) == Operator(matrix).reverse_qargs()


QIBO = "// Generated by QIBO 0.3.6\n" + TWO
QUANTINUUM = TWO.replace("qelib1", "hqslib1")


@pytest.mark.parametrize(
    ("head", "calls", "gate"),
    [
        (TWO, "rz(pi/2) q[0]; ry(pi/2) q[0]; rz(-pi/2) q[0];\ngphase(-0.78) q[0];", cirq.X**0.5),
        (TWO, "id q[0],q[1]; gphase(0.3) ; cx q[0],q[1]; gphase(-(pi)/2) q[0],q[1];", cirq.CNOT),
        (QIBO, "iswap q[0],q[1];", cirq.ISWAP),
        (QIBO, "fswap q[0],q[1];", cirq.MatrixGate(np.diag([1, 1, 1, -1])[[0, 2, 1, 3]])),
        (QIBO, "csxdg q[0],q[1];", cirq.CNOT**-0.5),
        (QIBO, "ryy(0.4) q[0],q[1];", cirq.YY ** (0.4 / pi)),
        (QIBO, "gpi(0.4) q[0];", cirq.PhasedXPowGate(phase_exponent=0.4 / pi)),
        (QIBO, "gpi2(0.4) q[0];", cirq.PhasedXPowGate(phase_exponent=0.4 / pi, exponent=0.5)),
        (QIBO, "prx(0.7, 0.4) q[0];", cirq.PhasedXPowGate(phase_exponent=0.4 / pi, exponent=0.7 / pi)),
        (
            QIBO,
            "ms(0, pi/2, 0.4) q[0],q[1];",
            cirq.PauliStringPhasorGate(cirq.DensePauliString("XY"), exponent_neg=0.4 / pi),
        ),
        (QIBO, "cu3(0, 0.3, 0.5) q[0],q[1];", cirq.rz(0.8).controlled()),
        (TWO, "cu3(0, 0.3, 0.5) q[0],q[1];", cirq.CZ ** (0.8 / pi)),
        (TWO, "gate iswap a, r { cx a, r; } iswap q[0],q[1];", cirq.CNOT),
        (QUANTINUUM, "U1q(0.5*pi,0.5*pi) q[0];", cirq.Y**0.5),
        (QUANTINUUM, "ZZ q[0],q[1]; RZZ(0.1*pi) q[0],q[1];", cirq.ZZ**0.6),
        (QUANTINUUM, "Rxxyyzz(0.3,0.3,0) q[0],q[1];", cirq.FSimGate(0.3, 0)),
    ],
)
def test_what_pennylane_qibo_and_pytket_write(head, calls, gate, caplog):
    circuit = read(f"{head}qreg q[{cirq.num_qubits(gate)}];\n{calls}")
    assert Operator(circuit).equiv(Operator(cirq.unitary(gate)).reverse_qargs())
    assert not caplog.text


RECIPE = "gate flip a { U(pi, 0, pi) a; gphase -pi/2; } qubit[2] q; ctrl @ flip q[0], q[1];\n"
BARE = "OPENQASM 3.0;\nbit[2] b;\nqubit[2] q;\nctrl @ U(pi, 0, pi) q[0], q[1];\n"


@pytest.mark.parametrize(
    ("text", "phase", "warns"),
    [
        (THREE + RECIPE, 1, True),
        (THREE + RECIPE + "pragma gdfe_rl phases specification", 1, False),
        (THREE + RECIPE + "#pragma gdfe_rl phases qiskit", -1j, False),
        (BARE, 1j, True),
        (BARE + "b[0] = measure q[0];", 1, False),
        (BARE + "#pragma braket result probability all", 1, False),
        (qasm3.dumps(named_gate("cx"), includes=[]), 1, False),
        (THREE + "qubit[2] q; U(pi/2, 0, pi) q[1]; ctrl @ U(0, 0, pi) q[0], q[1]; inv @ u2(0, pi) q[1];", 1, False),
    ],
)
def test_the_phase_of_u_follows_the_files_origin_or_its_choice(text, phase, warns, caplog):
    assert Operator(read(text)).equiv(CNOT @ np.diag([1, phase, 1, phase]))
    assert ("pragma gdfe_rl phases" in caplog.text) == warns


def test_the_phase_of_u_follows_a_parameter():
    circuit = read(THREE + "input float t; qubit[2] q; ctrl @ U(t, 0, 0) q[0], q[1]; cry(-t) q[0], q[1];")
    assert Operator(circuit.assign_parameters([0.8])) == Operator(np.diag(np.exp([0, 0.4j, 0, 0.4j])))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("const angle a = -1.0; rx(a / 2) q;", "-1 becomes 5.283"),
        ("rx(uint[4](17)) q;", "17 does not fit in uint[4], and becomes 1"),
        ("input angle[4] a; rx(a) q;", "not rounded to the 4 bits"),
        ("box[100ns] { x q; }", "duration of a box"),
    ],
)
def test_surprises_get_a_warning(text, warning, caplog):
    read(THREE + "qubit q;" + text)
    assert warning in caplog.text


def test_a_later_definition_does_not_change_an_earlier_one():
    text = "gate first a { h a; } gate h a { z a; } gate r(s, t) a { } qubit q; first q; h q; gpi2(0) q;"
    assert Operator(read(text)) == Operator(RXGate(pi / 2).to_matrix() @ [[1, 1], [-1, 1]] / 2**0.5)


def test_a_definition_that_is_standard_up_to_a_phase_keeps_that_phase_under_a_control():
    text = THREE + "gate rz(t) a { p(t) a; } qubit[2] q; ctrl @ rz(0.8) q[0], q[1];"
    assert Operator(read(text)) == Operator(np.diag([1, 1, 1, np.exp(0.8j)]))


def test_inputs_keep_their_released_order_even_if_unused(caplog):
    Path("g.qasm").write_text(THREE + "input float amp; input float tau; input float Z; qubit q; r(amp, Z) q;")
    assert gdfe_rl.CircuitEnv("g.qasm", "x").action_names == ("Z", "amp", "tau")
    assert "order ['Z', 'amp', 'tau']" in caplog.text


def test_version_2_without_its_header(caplog):
    assert Operator(read('include "qelib1.inc"; qreg q[1]; rx(1/2) q[0];')) == Operator(RXGate(0.5))
    assert "header `OPENQASM 2.0;` is missing" in caplog.text


DOUBLING = "".join(f"gate g{n + 1}(t) a {{ g{n}(sin(t) * cos(t) + exp(t)) a; }}" for n in range(18))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO + "opaque pulse a; qreg q[1]; pulse q[0];", "'pulse' is opaque"),
        (TWO + "qreg q[1];\nhh q[0];", "line 4.*hh.*define it"),
        (TWO + "qreg q[1]; rx(1e999) q;", "infinite"),
        (TWO + "qreg q[600]; qreg r[600];", "limit"),
        (TWO + "qreg q[1000];" + "h q;" * 200, "limit"),
        ("qreg q[1]; creg c[1]; if (c == 1) U(0, 0, 0) q[0]", "header"),
        (THREE + "qubit q; x q; reset q; x q;", "'reset'"),
        (THREE + "qubit q; rx(2^0.5) q;", r"written \*\*"),
        (THREE + "qubit q; rx(sqrt(-1)) q;", "sqrt has no real value"),
        (THREE + "qubit q; rx(1/0) q;", "no real value"),
        (THREE + "qubit q; rx q;", "takes 1 angle"),
        (THREE + "qubit[2] q; cx q[0], q[0];", "twice"),
        (THREE + "qubit[2] q; x q[2];", "index 2"),
        (THREE + "qubit q; x $0;", "physical"),
        (THREE + "x $5000;", "limit"),
        (THREE + 'include "mine.inc";', "mine.inc"),
        (THREE + "qubit q;\n#pragma braket noise bit_flip(0.1) q\n", "pragma 'braket noise.*Kraus"),
        (THREE + "qubit q;\n#pragma braket unitary([[0, 1], [1]]) q\n", r"\.npy"),
        (THREE + "qubit q;\n#pragma braket unitary([[0, 1], [2, 0]]) q\n", "not unitary"),
        (THREE + "pragma gdfe_rl phases mine\nqubit q;", "phases specification"),
        (THREE + "def flip(qubit a) { x a; }", "subroutine.*`gate`"),
        (THREE + "float a = 1; a = 2;", "assignment.*const"),
        (THREE + "stretch s;", "`stretch`.*100ns"),
        (THREE + "array[float, 2] a = {1, 2};", "array.*const"),
        (THREE + "qubit q; rx(2im) q;", "complex"),
        (THREE + "qubit q; rx(0.3);", "followed by its qubits"),
        (THREE + "qubit q; delay[2 * 10ns] q;", "durations"),
        (THREE + "qubit q; rx(" + "1+" * 600 + "1) q;", "too long"),
        (THREE + "qubit[4] q; x q[::2];", "line 3.*start:step:end"),
        (THREE + "qubit[2] q; let both = q ++ q[0];", "twice"),
        (THREE + "qubit q; x q[0];", "only a register"),
        (THREE + "qubit[0] q;", "at least 1"),
        (THREE + "gate a q { b q; } gate b q { x q; } qubit q; a q;", "unknown gate 'b'.*before"),
        (THREE + 'qubit q; rx("1000") q;', "cast"),
        (THREE + 'qubit q; rx(angle[4]("10")) q;', "one size"),
        (THREE + 'qubit[2] q; bit[1] b = "1"; b = measure q[0]; rx(angle[1](b)) q[1];', "not `const`"),
        (THREE + "const uint n = 3; qubit q; rx(-n * pi) q;", "does not fit in uint"),
        (THREE + "const angle a = 1.0; qubit q; rx(2 / a) q;", "float"),
        (TWO + 'include "mine.inc";', "mine.inc.*copy"),
        (TWO + "opaque gpi(t) a; qreg q[1]; gpi(0.25) q[0];", "'gpi' is opaque"),
        (THREE + "gate g a { g a; } qubit q; g q;", "nest"),
        (THREE + "input float t; qubit q; pow(1000) @ pow(1000) @ U(t, 1, 2) q;", "limit"),
        (THREE + f"gate g0(t) a {{ rx(t) a; }} {DOUBLING} input float s; qubit q; g18(s) q;", "limit"),
        (THREE + "const int a = 2**62; const int b = a**a;", "too large"),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_files_name_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
