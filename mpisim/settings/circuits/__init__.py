"""Users' circuits, from OpenQASM or Qiskit. They are stored as Pauli rotations, which need neither to read back."""

from mpisim.settings.circuits.reading import ParameterizedCircuit, is_circuit, read_circuit
from mpisim.settings.circuits.stored import StoredCircuit

__all__ = ["ParameterizedCircuit", "StoredCircuit", "is_circuit", "read_circuit"]
