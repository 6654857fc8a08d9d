"""Sparse Pauli dynamics. docs/method.md states its rules. Numba is loaded only when a run starts."""
