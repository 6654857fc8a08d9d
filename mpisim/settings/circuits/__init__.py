"""Users' circuits. Qiskit reads them, and they are stored as Pauli rotations, which need no Qiskit to read back."""

from mpisim.settings.circuits.stored import StoredCircuit, is_circuit, read_circuit

__all__ = ["StoredCircuit", "is_circuit", "read_circuit"]
