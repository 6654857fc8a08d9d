OPENQASM 2.0;
include "qelib1.inc";

gate v vq0 {
u3(0.5*pi,1.5*pi,0.5*pi) vq0;
}
gate cs csq0,csq1 {
u3(0.0*pi,1.5*pi,0.75*pi) csq0;
cx csq0,csq1;
u3(0.0*pi,1.5*pi,0.25*pi) csq1;
cx csq0,csq1;
u3(0.0*pi,1.5*pi,0.75*pi) csq1;
}
gate ecr ecrq0,ecrq1 {
u3(1.0*pi,1.5*pi,1.0*pi) ecrq0;
u3(3.5*pi,1.5*pi,0.5*pi) ecrq1;
cx ecrq0,ecrq1;
}
gate iswap (param0) iswapq0,iswapq1 {
u3(0.5*pi,1.5*pi,0.5*pi) iswapq0;
u3(0.5*pi,1.5*pi,0.5*pi) iswapq1;
cx iswapq0,iswapq1;
u3((-0.5*param0/pi)*pi,1.5*pi,0.5*pi) iswapq0;
u3(0.0*pi,1.5*pi,(0.5 - 0.5*param0/pi)*pi) iswapq1;
cx iswapq0,iswapq1;
u3(3.5*pi,1.5*pi,0.5*pi) iswapq0;
u3(3.5*pi,1.5*pi,0.5*pi) iswapq1;
}
gate yyphase (param0) yyphaseq0,yyphaseq1 {
u3(0.0*pi,1.5*pi,0.0*pi) yyphaseq0;
cx yyphaseq1,yyphaseq0;
u3((param0/pi)*pi,0.0*pi,0.0*pi) yyphaseq1;
cx yyphaseq1,yyphaseq0;
u3(0.0*pi,1.5*pi,1.0*pi) yyphaseq0;
}
qreg q[4];
creg c[4];
rx(0.3*pi) q[0];
rx(1.3*pi) q[1];
rx(2.3*pi) q[2];
rx(3.3*pi) q[3];
h q[0];
v q[3];
cu3(2.078*pi,1.77*pi,0.367*pi) q[0],q[1];
u3(2.741*pi,2.549*pi,2.439*pi) q[3];
cs q[2],q[3];
ecr q[1],q[3];
iswap(3.057*pi) q[2],q[1];
yyphase(1.14*pi) q[0],q[2];
rzz(0.879*pi) q[3],q[1];
measure q[3] -> c[3];
ccx q[0],q[2],q[1];
measure q[0] -> c[0];
measure q[1] -> c[1];
measure q[2] -> c[2];
