"""The fast engine. docs/method.md derives its formulas."""

from mpisim.engines.parity.engine import ParityEngine

__all__ = ["ParityEngine"]
