"""The BP trap inventory: python analysis/detect_traps.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["traps", *sys.argv[1:]]))
