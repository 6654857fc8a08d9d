"""Dense matrices of stored circuits and of gates. Qubit 0 is the highest bit of an index."""

from functools import reduce

import numpy as np

from mpisim.settings.circuits import read_circuit

PAULI = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
HEADS = {2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'}


def read(folder, text):
    path = folder / "c.qasm"
    path.write_text(text, encoding="utf-8")
    return read_circuit(path)


def rotation(letters, angle):
    string = reduce(np.kron, [PAULI[letter] for letter in letters])
    return np.cos(angle / 2) * np.eye(len(string)) - 1j * np.sin(angle / 2) * string


def product(qubits, gates):
    """The matrix of (matrix, sites) pairs, of which the first acts first."""
    total = np.eye(2**qubits, dtype=complex).reshape([2] * qubits + [-1])
    for matrix, sites in gates:
        first = np.moveaxis(total, sites, range(len(sites)))
        acted = (matrix @ first.reshape(len(matrix), -1)).reshape(first.shape)
        total = np.moveaxis(acted, range(len(sites)), sites)
    return total.reshape(2**qubits, -1)


def unitary(stored):
    gates = [(rotation(letters, angle), sites) for angle, letters, sites in stored.steps() if letters != "N"]
    return product(stored.lattice.size, gates)


def distance(first, second):
    """The largest difference of two entries, once the global phases agree."""
    phase = np.exp(1j * np.angle(np.vdot(first, second)))
    return np.abs(phase * first - second).max()
