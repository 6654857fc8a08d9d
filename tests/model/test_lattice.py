"""Properties of a lattice that follow from its bonds."""

from mpisim.model.lattice import Lattice


def test_the_centre_of_a_long_ring_with_a_tail():
    ring = [*((site, site + 1) for site in range(1500)), (0, 1500)]
    assert Lattice(1501, tuple(ring)).centre == 0
    assert Lattice(1502, (*ring, (0, 1501))).centre == 0
    assert Lattice(1502, (*ring, (750, 1501))).centre == 1
