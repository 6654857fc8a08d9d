"""The entry point of `python -m mpisim.sweep`."""

import sys

from mpisim.cli.sweep import main, run_as_program

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(run_as_program())
