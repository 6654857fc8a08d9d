"""Multi-product extrapolation: python analysis/multi_product.py results.h5"""

import sys

from mpisim.cli import main

if __name__ == "__main__":
    sys.exit(main(["mpf", *sys.argv[1:]]))
