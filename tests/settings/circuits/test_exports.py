"""Files as five libraries export them, against each library's own matrix.

The files in exports/ were written by Cirq, Braket, pytket and PennyLane. unitaries.npz has what `Circuit.unitary`,
`Circuit.to_unitary`, `Circuit.get_unitary` and `qml.matrix` gave for them, before any measurement.
"""

from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

from mpisim.settings.circuits import read_circuit
from tests.settings.circuits.dense import distance, read, unitary

EXPORTS = Path(__file__).parent / "exports"


@pytest.mark.parametrize("path", sorted(EXPORTS.glob("*.qasm")), ids=lambda path: path.stem)
def test_an_export_has_its_librarys_matrix(path):
    stored = read_circuit(path)
    with np.load(EXPORTS / "unitaries.npz") as expected:
        assert distance(unitary(stored), expected[path.name]) < 1e-8  # Cirq writes ten digits
    assert not stored.doubts


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps], ids=["2", "3"])
def test_qiskits_exports(tmp_path, dumps, seed):
    circuit = random_circuit(4, 4, max_operands=4, seed=seed)
    assert distance(unitary(read(tmp_path, dumps(circuit))), Operator(circuit).reverse_qargs().data) < 1e-9
