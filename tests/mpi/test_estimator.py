"""The Estimator on real ranks. Every rank runs every line."""

from math import cos, sin
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from mpisim import Estimator, InputError, open_results
from mpisim.api.estimator import runs
from tests.api.test_estimator import ghz
from tests.mpi.test_ranks import shared_folder  # noqa: F401

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD
ANGLES = [0.2, 0.5, 0.9]


@pytest.mark.parametrize("settings", [{}, {"engine": "exact"}, {"output": "kept.h5"}])
@pytest.mark.parametrize("largest_alone", [12, 2], ids=["alone", "swept"])
def test_every_rank_gets_every_value(settings, largest_alone, monkeypatch):
    monkeypatch.setattr(runs, "MAX_OPERATOR_SITES", largest_alone)
    pub = (ghz(4, Parameter("a")), [["ZIII"], ["XXXX"]], np.reshape(ANGLES, (3, 1)))
    found = Estimator(device="cpu", **settings).run([pub]).result()[0].data
    assert (np.abs(found.evs - [list(map(cos, ANGLES)), list(map(sin, ANGLES))]) <= found.stds).all()
    assert all((theirs == found.evs).all() for theirs in WORLD.allgather(found.evs))
    assert not list(Path().glob("mpisim-estimator-*"))
    if "output" in settings:
        assert set(open_results("kept.h5")["rank"]) >= set(range(WORLD.size))


def test_a_rank_with_other_pubs_is_told_that_it_gets_those_of_rank_0(recwarn):
    result = Estimator().run([(ghz(2, 0.3 + WORLD.rank), "IZ")]).result()
    assert result[0].data.evs == pytest.approx(cos(0.3))
    assert any("differ from those of rank 0" in str(caught.message) for caught in recwarn) == (WORLD.rank > 0)


def test_pubs_that_differ_only_inside_a_gate_are_not_mixed(recwarn):
    circuit = QuantumCircuit(3)
    circuit.append(PauliEvolutionGate(SparsePauliOp("XXX", 0.5 + WORLD.rank), Parameter("t")), range(3))
    result = Estimator().run([(circuit, "IIZ", np.reshape(ANGLES, (3, 1)))]).result()
    assert result[0].data.evs == pytest.approx(np.cos(ANGLES))
    assert any("differ from those of rank 0" in str(caught.message) for caught in recwarn) == (WORLD.rank > 0)


def test_what_one_rank_refuses_is_raised_on_all():
    with pytest.raises(InputError, match="cannot take these parameter values"):
        Estimator().run([(ghz(2, 1 / Parameter("a")), "IZ", [[1.0], [0.0]])])
