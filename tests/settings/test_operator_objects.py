"""Operator objects from Python. Those of libraries other than Qiskit are imitated by the attributes that are read."""

from types import SimpleNamespace

import pandas as pd
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from mpisim import open_results, run_sweep
from mpisim.common.errors import InputError
from mpisim.settings import operators


class Word(dict):
    __hash__ = object.__hash__


class CirqString(dict):
    __module__ = "cirq.ops.pauli_string"
    coefficient = 0.5 + 0j


class LineQubit:
    def __init__(self, x):
        self.x = x


class StimString(list):
    sign = -1 + 0j
    pauli_indices = None


def test_an_observable_keeps_the_width_of_its_object():
    text = operators.observable(SparsePauliOp("IZI"))
    assert (text, text.qubits) == ("Z1", 3)
    assert not hasattr(operators.observable("Z1"), "qubits")


@pytest.mark.parametrize(
    ("operator", "means"),
    [
        (SparsePauliOp(["XZ", "II"], [0.5, 2]), "2 + 0.5 Z0 X1"),
        (SparsePauliOp(["IX", "ZI", "IX", "ZI"], [1 + 1j, 1j, 1 - 1j, -1j]), "2 X0"),
        (SparsePauliOp(["X", "Z"]) @ SparsePauliOp(["X", "Z"]) + SparsePauliOp("Y"), "2 + Y0"),
        (SparseObservable("XIZ"), "Z0 X2"),
        (Pauli("-XZ"), "- Z0 X1"),
        ({"IXZ": 0.5, "III": 1}, "1 + 0.5 Z0 X1"),
        (pd.DataFrame({"term": ["Z0 X1"], "weight": [0.5]}), "0.5 Z0 X1"),
        (SimpleNamespace(terms={((0, "Z"), (1, "X")): 0.5, (): 1j * 1j}), "- 1 + 0.5 Z0 X1"),
        (SimpleNamespace(pauli_rep={Word({1: "X", 0: "Z"}): 0.5}), "0.5 Z0 X1"),
        (CirqString({LineQubit(1): "X", LineQubit(0): "Z"}), "0.5 Z0 X1"),
        (StimString([3, 1, 0]), "- Z0 X1"),
    ],
)
def test_objects_are_read(operator, means):
    assert operators.observable(operator) == means


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (SparsePauliOp(["X", "Z"], [1, 1e-6j]), "no real number"),
        (SparsePauliOp("X") * Parameter("a"), "unbound"),
        (SparseObservable("0+"), "no Pauli string"),
        (SimpleNamespace(pauli_rep=None), "no sum of Pauli strings"),
        (SimpleNamespace(pauli_rep={Word(a="X"): 1}), "number the qubits"),
        (SimpleNamespace(terms={((0, 1), (1, 0)): 1.0}), "no Pauli string"),
        (("IZZ", 0.5), "a list makes a sweep"),
    ],
)
def test_other_objects_are_refused(operator, message):
    with pytest.raises(InputError, match=message):
        operators.observable(operator)


def test_objects_reach_the_results_file(here):
    model = {"hamiltonian": SparsePauliOp(["ZZ", "IX"]), "observable": SparsePauliOp("IZ")}
    run_sweep("r.h5", grid="1x2", engine="exact", steps=1, threads=1, lindblad=SparsePauliOp("IX", 0.1), **model)
    (run,) = open_results("r.h5").select(observable="Z0")
    assert (run.config.hamiltonian, run.config.lindblad) == ("X0 + Z0 Z1", "0.1 X0")
