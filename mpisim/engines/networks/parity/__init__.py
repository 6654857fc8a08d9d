"""The fast engine. docs/method.md derives its formulas."""

from mpisim.engines.networks.parity.engine import ParityEngine

__all__ = ["ParityEngine"]
