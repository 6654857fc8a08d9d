OPENQASM 2.0;
include "hqslib1.inc";

qreg q[4];
creg c[4];
rx(0.3*pi) q[0];
rx(1.3*pi) q[1];
rx(2.3*pi) q[2];
rx(3.3*pi) q[3];
measure q[2] -> c[2];
rz(2.168*pi) q[0];
U1q(0.403*pi,1.366*pi) q[1];
ZZ q[1],q[3];
RZZ(-0.26*pi) q[3],q[1];
Rxxyyzz(3.877*pi,0.331*pi,3.09*pi) q[1],q[0];
measure q[0] -> c[0];
cx q[3],q[1];
measure q[1] -> c[1];
measure q[3] -> c[3];
