"""Predicted against measured memory: python analysis/plot_memory.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "memory", *sys.argv[1:]]))
