from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from helpers import CNOT, damped
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import Operator

import gdfe_rl
from gdfe_rl import InputError
from gdfe_rl.readers.load import load_gate, named_gate
from gdfe_rl.readers.stored_circuits import parse_source

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


def test_gates_by_name():
    assert Operator(load_gate("FSim(π/8, 0.3)")) == Operator(gdfe_rl.fsim(np.pi / 8, 0.3))
    assert Operator(load_gate(" CNOT ")) == Operator(CNOT)
    assert Operator(load_gate("cp(pi)")) == Operator(load_gate("cz"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_exported_files_lose_their_final_measurements(dumps, encoding):
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.measure_all()
    Path("é.qasm").write_bytes(f"// café\n{dumps(circuit)}".replace("\n", "\r\n").encode(encoding))
    assert Operator(load_gate("é.qasm")) == Operator(CNOT)


def test_qpy_and_npy():
    with Path("g.qpy").open("wb") as file:
        qpy.dump(named_gate("cx"), file)
    np.save("g.npy", CNOT)
    np.save("k.npy", damped(CNOT).data)
    assert Operator(load_gate("g.qpy")) == Operator(load_gate("g.npy"))
    assert load_gate("k.npy") == damped(CNOT)


@pytest.mark.parametrize(("name", "cause"), [("g.qasm", "empty"), ("g.qpy", "empty"), ("g.npy", "not a numeric array")])
def test_an_empty_file_says_so(name, cause):
    Path(name).touch()
    with pytest.raises(InputError, match=cause):
        load_gate(name)


def test_a_pickle_is_not_opened():
    np.save("g.npy", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(InputError, match="not a numeric array"):
        load_gate("g.npy")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("qubit q; bit c; c = measure q; x q;", "'measure'"),
        ("qubit q; reset q;", "'reset'"),
        ("qubit q; for int i in [0:1000000000] { x q; }", "control flow"),
        ("qubit q;\nx q\nx q;", "line 5"),
        ("qubit q;\nhh q;", "line 4.*hh"),
        ("qubit[10] q;", "10 qubits"),
        ("qubit[1000000000] q;", "limit"),
        ("qubit[9**9**9] q;", "too large"),
        ("qubit q; rx(9**9**9) q;", "OpenQASM 3"),
        ("qubit q; rx(" + "(" * 99 + "1" + ")" * 99 + ") q;", "nest"),
        ("qubit q;" + "x q;" * 10_001, "limit"),
        (
            "qubit q; gate g0 a { x a; }"
            + "".join(f"gate g{n + 1} a {{ {f'g{n} a; ' * 9} }}" for n in range(12))
            + "g12 q;",
            "limit",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_bad_circuit_files_name_the_cause(body, cause):
    Path("g.qasm").write_text(HEAD + body)
    with pytest.raises(InputError, match=rf"target: .*{cause}"):
        gdfe_rl.make_plan("g.qasm")


@given(st.text() | st.from_regex(r"(fsim|rx|cz|u)\(?[0-9pi/,. ]{0,9}\)?", fullmatch=True))
def test_any_name_gives_a_gate_or_our_error(text):
    with suppress(InputError):
        assert Operator(named_gate(text)).is_unitary()


@given(
    st.sampled_from([HEAD, 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', ""]),
    st.lists(
        st.sampled_from(["qreg q[2];", "h q;", "cx q[0], q[1];", "rx(", "1", ")", "/*", "{"]) | st.text(max_size=3)
    ),
)
def test_any_source_gives_a_circuit_or_our_error(head, parts):
    with suppress(InputError):
        assert parse_source({"qasm": head + " ".join(parts)}).num_qubits == 2
