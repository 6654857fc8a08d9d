"""The memory that a run needs: python estimate_memory.py --grid 11x11 --chi 100"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["estimate", *sys.argv[1:]]))
