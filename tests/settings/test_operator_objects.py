"""Operator objects from Python."""

from qiskit.quantum_info import SparsePauliOp

from mpisim.settings import operators


def test_an_observable_keeps_the_width_of_its_object():
    text = operators.observable(SparsePauliOp("IZI"))
    assert (text, text.qubits) == ("Z1", 3)
    assert not hasattr(operators.observable("Z1"), "qubits")
