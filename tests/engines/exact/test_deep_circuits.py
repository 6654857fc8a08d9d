"""The tables of a deep circuit outweigh a small state vector."""

import tracemalloc

from mpisim.devices import Cpu
from mpisim.engines.team import Team
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of


def test_the_memory_model_counts_their_tables(tmp_path):
    cycle = ["rx(0.3) q;", *(f"rzz(0.2) q[{a}], q[{a + 1}];" for a in range(11))]
    path = tmp_path / "deep.qasm"
    path.write_text("\n".join(['OPENQASM 2.0; include "qelib1.inc"; qreg q[12];', *cycle * 120]))
    method = method_of(make_config(circuit=str(path), state="+z", engine="exact", picture="schrodinger"))
    predicted = method.memory(Cpu, 1)
    tracemalloc.start()
    try:
        method.start(Team(Cpu())).step()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak <= predicted
