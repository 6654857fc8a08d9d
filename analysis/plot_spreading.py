"""Radii, S_frac and symmetry: python analysis/plot_spreading.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "spreading", *sys.argv[1:]]))
