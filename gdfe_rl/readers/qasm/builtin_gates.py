"""The gates that an OpenQASM 3 file may use without a definition, beside Qiskit's standard ones."""

ALIASES = {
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
# Braket's gates that Qiskit lacks: what follows the name in their definitions.
BRAKET = {
    "xy": "(t) a, b { xx_plus_yy(-t, 0) a, b; }",
    "pswap": "(t) a, b { swap a, b; gphase(t / 2); rzz(t) a, b; }",
    "cphaseshift00": "(t) a, b { x a; x b; cp(t) a, b; x a; x b; }",
    "cphaseshift01": "(t) a, b { x a; cp(t) a, b; x a; }",
    "cphaseshift10": "(t) a, b { x b; cp(t) a, b; x b; }",
    "gpi": "(t) a { gphase(pi / 2); r(pi, t) a; }",
    "gpi2": "(t) a { r(pi / 2, t) a; }",
    "ms": "(s, t, w) a, b { rz(-s) a; rz(-t) b; rxx(w) a, b; rz(s) a; rz(t) b; }",
}
