"""Diagnostics against the paper's thresholds: python analysis/plot_diagnostics.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "diagnostics", *sys.argv[1:]]))
