"""n(r,t) with the loops of each plaquette put back."""

from itertools import accumulate

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.networks.measure.doubled.overlap import Corner, Overlap
from mpisim.engines.networks.network import Network

WEIGHT_STATES = 12  # the correction is a ratio, which the leading states of each bond already give


def corrected_weights(operator: Network, weights: np.ndarray) -> np.ndarray:
    """Multiplies a site's weight of I, for each plaquette at it, by its value on the plaquette over its BP value."""
    device, orbits = operator.device, operator.orbits
    norm = Overlap(operator, operator, {e: np.diag(operator.weights[orbits.bond(e)]) for e in orbits.opposite})
    terms = [_terms(device, corners) for corners in norm.corners(WEIGHT_STATES, split=True)]

    log_factor = np.zeros(orbits.lattice.size)
    for (loop, count), by_site in zip(orbits.plaquettes.items(), device.all_to_host(terms)):
        for site, ((loop_i, loop_rest), (bp_i, bp_rest)) in zip(loop, by_site.astype(np.float64)):
            if loop_i > 1e-6 * abs(loop_rest) and bp_i > 1e-6 * abs(bp_rest):  # else I has no weight to correct
                stored = orbits.stored_site[site]
                log_ratio = np.log1p(bp_rest / bp_i) - np.log1p(loop_rest / loop_i)
                log_factor[stored] += log_ratio * count / orbits.sites[stored]
    return np.clip(weights - (1 - weights) * np.expm1(log_factor[list(orbits.stored_site)]), 0, 1)


def _terms(device: Device, corners: list[Corner]) -> Array:
    """[site, on the plaquette or by BP, I or the rest]"""
    xp = device.xp
    whole = [corner.matrices.sum(axis=0) for corner in corners]
    before = list(accumulate(whole[:-1], xp.matmul))  # the products of the first corners, and of the last
    after = list(accumulate(whole[:0:-1], lambda later, corner: corner @ later))[::-1]
    around = [after[0].T, *(left.T @ right.T for left, right in zip(before, after[1:])), before[-1].T]
    terms = []
    for corner, others in zip(corners, around):
        on_loop = corner.matrices.reshape(2, -1) @ others.ravel()
        terms += [on_loop, (corner.matrices @ corner.from_ahead) @ corner.from_behind]
    return xp.stack(terms).reshape(-1, 2, 2)
