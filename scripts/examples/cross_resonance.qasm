// A CNOT from qubit 0 to qubit 1, built from one cross-resonance pulse. The pulse comes with a stray ZZ term, which
// tilts its axis; `tilt` turns it back.
OPENQASM 3.0;
include "stdgates.inc";

input float drive;
input float frame;
input float tilt;
input float turn;
qubit[2] q;
bit[2] c;

gate pulse(amount) a, b {
    ry(0.15) b;
    h b; cx a, b; rz(amount) b; cx a, b; h b;
    ry(-0.15) b;
}

ry(tilt) q[1];
pulse(2 * drive) q[0], q[1];
ry(-tilt) q[1];
rz(frame) q[0];
rx(turn) q[1];
c = measure q;
