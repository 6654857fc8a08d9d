"""C(t) with error bands: python analysis/plot_correlation.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "correlation", *sys.argv[1:]]))
