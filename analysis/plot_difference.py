"""The difference field of two runs: python analysis/plot_difference.py results.h5 --run 1 0"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "difference", *sys.argv[1:]]))
