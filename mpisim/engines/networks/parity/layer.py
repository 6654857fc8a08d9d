"""The layers that the parity engine can run: rotations about Z, one set of XX rotations, and noise."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpisim.model.gates import Circuit, Damping, Noise, sites_of
from mpisim.model.lattice import Edge
from mpisim.model.paulis import X, Y, Z


class ParityLayer(NamedTuple):
    """In order: noise, a rotation about Z, the XX rotations, and a rotation about Z. Arrays are by site."""

    field_before: np.ndarray
    bond_angles: dict[Edge, float]
    field_after: np.ndarray
    noise: np.ndarray  # [site, Pauli]: the factor on each. Those on X and Y are equal, so it commutes with the field
    noise_last: bool  # the noise comes at the end instead


@lru_cache(maxsize=16)
def recognise(circuit: Circuit, sites: int) -> ParityLayer | None:
    """Returns the circuit as a `ParityLayer`, or None if it does not have that form."""
    before, after, noise = np.zeros(sites), np.zeros(sites), np.ones((sites, 4))
    bond_angles: dict[Edge, float] = {}
    bonded = {site for gate in circuit.bond_gates for site in sites_of(gate)}
    started: set[int] = set()  # sites that are past their first field
    ended: set[int] = set()  # sites that can take no further XX rotation
    noise_is_last: set[bool] = set()
    for gate in circuit.gates:
        touched, letters = sites_of(gate), tuple(pauli for _, pauli in gate.paulis)
        site = touched[0]
        if isinstance(gate, Noise):
            if len(touched) > 1:
                return None
            noise[site] *= gate.matrix.diagonal()
            if site in bonded:
                noise_is_last.add(site in started)
            ended |= {site} & started
        elif isinstance(gate, Damping):
            return None
        elif letters == (X, X) and ended.isdisjoint(touched):
            edge = (site, touched[1])
            bond_angles[edge] = bond_angles.get(edge, 0.0) + gate.angle
            started.update(touched)
        elif letters == (Z,) and site in started:
            after[site] += gate.angle
            ended.add(site)
        elif letters == (Z,):
            before[site] += gate.angle
            started |= {site} - bonded
        else:
            return None
    if len(noise_is_last) > 1 or not np.allclose(noise[:, X], noise[:, Y], rtol=1e-14, atol=0):
        return None
    return ParityLayer(before, bond_angles, after, noise, noise_last=True in noise_is_last)
