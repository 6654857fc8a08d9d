"""Bonds are compressed in stacks, which must not cost the memory of a whole lattice's work at once."""

import tracemalloc

import numpy as np
from numpy.testing import assert_allclose

from mpisim.devices import Cpu
from mpisim.engines.networks.measure.pinned.compress import Compressed
from mpisim.engines.networks.network import BlockNetwork
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of


def test_large_bonds_take_little_more_than_their_maps():
    states, orbits = 128, method_of(make_config(grid="1x80", chi=128, symmetry=False, steps=80)).orbits
    spectra = {bond: np.linspace(2 + index, 1, states) for index, bond in enumerate(orbits.bonds)}
    grams = {(end, 0): np.diag(spectra[orbits.bond(end)]) for end in orbits.opposite}
    weights = {bond: [np.ones(states)] for bond in orbits.bonds}
    network = BlockNetwork(Cpu(), orbits, weights, lambda: grams, lambda maps: {}, 0.0, np.dtype(np.float64))
    tracemalloc.start()
    try:
        compressed = Compressed([network], 32)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * sum(gram.nbytes for gram in grams.values())
    for bond, (kept,) in compressed._weights.items():
        assert_allclose(kept, spectra[bond][:32])
