"""Which rank ran what, when: python analysis/plot_timeline.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["plot", "timeline", *sys.argv[1:]]))
