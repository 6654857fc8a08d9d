"""The paper's Algorithm 1."""

from mpisim.engines.dense.engine import DenseEngine

__all__ = ["DenseEngine"]
