"""The light-cone strip: python analysis/plot_lightcone.py results.h5 --grid 4x4 --chi 50"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "lightcone", *sys.argv[1:]]))
