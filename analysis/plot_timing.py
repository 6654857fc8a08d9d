"""Time per layer: python analysis/plot_timing.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "timing", *sys.argv[1:]]))
