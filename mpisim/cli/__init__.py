"""The command lines: arguments in, text and an exit code out."""

from mpisim.cli.dispatch import main

__all__ = ["main"]
