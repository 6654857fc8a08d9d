"""The paper's Algorithm 1."""

from mpisim.engines.networks.dense.engine import DenseEngine

__all__ = ["DenseEngine"]
