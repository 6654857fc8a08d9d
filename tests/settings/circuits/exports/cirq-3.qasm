// Generated from Cirq v1.7.0

OPENQASM 3.0;
include "stdgates.inc";


// Qubits: [q(0), q(1), q(2), q(3)]
qubit[4] q;
bit[2] m_m;
bit[1] m0;  // Measurement: q(2)


rx(pi*0.0954929659) q[0];
rx(pi*0.413802852) q[1];
rx(pi*0.7321127382) q[2];
rx(pi*1.0504226244) q[3];
h q[3];
sx q[2];
sxdg q[2];
rx(pi*0.983) q[2];
u3(pi*0.453, pi*0.225, pi*-0.225) q[2];
cz q[2],q[3];
swap q[3],q[1];

// Gate: ZZ**-1.764
rz(pi*-1.764) q[1];
rz(pi*-1.764) q[2];
u3(pi*0.5,0,pi*1.0487358105) q[1];
u3(pi*0.5,pi*1.0,pi*0.5487358105) q[2];
sx q[1];
cx q[1],q[2];
rx(pi*0.264) q[1];
ry(pi*0.5) q[2];
cx q[2],q[1];
sxdg q[2];
s q[2];
cx q[1],q[2];
u3(pi*0.5,pi*1.7152641895,pi*1.0) q[1];
u3(pi*0.5,pi*0.2152641895,0) q[2];

ccx q[3],q[1],q[2];
cy q[1],q[2];

// Gate: cirq.MeasurementGate(2, cirq.MeasurementKey(name='m'), ())
m_m[0] = measure q[0];
m_m[1] = measure q[1];

m0[0] = measure q[2];
