"""Convergence in χ: python analysis/plot_convergence.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "convergence", *sys.argv[1:]]))
