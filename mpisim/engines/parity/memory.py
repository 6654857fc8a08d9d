from math import prod
from mpisim.engines.bonds import site_shapes
LARGE_SITE = 2**20 + 2**16
def half_capacities(config):
    share = 0.503 if config.graph.sublattice else 1.0
    return {s: int(share*prod(shape))+1 for s, shape in site_shapes(config.orbits, config.chi, config.steps).items()}
def parity_memory(config, tile, threads): return 0
