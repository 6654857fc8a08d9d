"""The two-layer network ⟨bra|ket⟩ of two operators: BP with matrix messages, and plaquettes inside those messages.

A message is a matrix [ket state, bra state].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby
from math import prod

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.measure.bethe.propagation import Messages, bethe_value, incoming, largest_change, sweep_order
from mpisim.measure.pinned.compress import leading_indices
from mpisim.model.network import Network
from mpisim.model.symmetry import End

_UNDAMPED_SWEEPS = 8  # messages that still move after these are circling


@dataclass
class Corner:
    """A plaquette's site: [Pauli, (ket, bra) behind, (ket, bra) ahead], and the messages on those two legs."""

    matrices: Array
    from_behind: Array
    from_ahead: Array


class Overlap:
    def __init__(self, device: Device, ket: Network, bra: Network, start: dict[End, np.ndarray]) -> None:
        self.device, self.ket, self.bra, self.orbits = device, ket, bra, ket.orbits
        dtype = next(iter(ket.tensors.values())).dtype
        self.messages: Messages = dict(zip(start, device.all_to_device([m.astype(dtype) for m in start.values()])))
        signs = [np.outer(ket.parities[bond], bra.parities[bond]).astype(dtype) for bond in ket.parities]
        self._signs = dict(zip(ket.parities, device.all_to_device(signs)))  # of each pair of states, if folded

    def converge(self, tolerance: float, max_sweeps: int) -> bool:
        """Sweeps BP, and says whether the messages settled."""
        xp, orbits = self.device.xp, self.orbits
        sides = orbits.lattice.sublattice or range(orbits.lattice.size)
        for sweep in range(max_sweeps):
            changes = []
            for _, sites in groupby(sweep_order(orbits, sweep), key=sides.__getitem__):  # no two are neighbours
                ends = [end for site in sites for end in orbits.own_legs(site).values()]
                size = max((self.ket.tensors[site].size for site, _ in ends), default=0)
                for end, raw in zip(ends, self.device.map(self._message, ends, size=size)):
                    old, new = self.messages[end], kernels.unit(xp, raw)
                    new = xp.where(xp.dot(new.ravel(), old.ravel()) < 0, -new, new)
                    changes.append(new - old)
                    self.messages[end] = new if sweep < _UNDAMPED_SWEEPS else kernels.unit(xp, new + old)
            if not changes or largest_change(self.device, changes) < tolerance:
                return True
        return False

    def estimates(self, keep: int) -> tuple[float, float]:
        """The Bethe estimate, and the same with each plaquette contracted exactly on its `keep` leading states."""
        size = self.ket.size // len(self.ket.tensors)
        joint = Network(self.orbits, {}, self.ket.log_scale + self.bra.log_scale)
        site_terms = self.device.map(self._site_term, self.orbits.sites, size=size)
        bethe = bethe_value(self.device, joint, site_terms, self.messages)
        plaquettes = self.orbits.plaquettes
        fractions = self.device.all_to_host([self._plaquette(loop, keep) for loop in plaquettes])
        with np.errstate(all="ignore"):  # a plaquette whose Bethe value is 0 has no ratio
            factor = float(np.prod([(above / below) ** n for (above, below), n in zip(fractions, plaquettes.values())]))
        return bethe, bethe * factor if np.isfinite(factor) else np.nan

    def fused(self) -> Network:
        """The two layers as one, whose bond states are pairs."""
        tensors = {}
        for site, ket in self.ket.tensors.items():
            bra, legs = self.bra.tensors[site], ket.ndim - 1
            pairs = [leg + layer for leg in range(legs) for layer in (0, legs)]
            shape = [a * b for a, b in zip(ket.shape[1:], bra.shape[1:])]
            paired = self.device.xp.tensordot(ket, bra, (0, 0)).transpose(pairs).reshape(shape)
            tensors[site] = self._unfolded(paired, [self._sign(end) for end in self.orbits.ends[site]])
        return Network(self.orbits, tensors, self.ket.log_scale + self.bra.log_scale)

    def corners(self, loop: Sequence[int], keep: int, split: bool) -> list[Corner]:
        """The loop's own bonds have their `keep` leading states. With `split`, I stands apart from X, Y and Z."""
        turns = [(loop[i - 1], loop[i], loop[(i + 1) % len(loop)]) for i in range(len(loop))]
        size = max(self.ket.tensors[self.orbits.stored_site[site]].size for site in loop)
        return self.device.map(lambda turn: self._corner(*turn, keep, split), turns, size=size)

    def _message(self, end: End) -> Array:
        site, leg = end[0], self.orbits.lattice.leg(*end)
        arriving = incoming(self.orbits, self.messages, site)
        ket, bra = _absorbed(self.device, self.ket.tensors[site], self.bra.tensors[site], arriving, [leg])
        message = ket.reshape(-1, ket.shape[2]).T @ bra.reshape(-1, bra.shape[2])
        return self._unfolded(message.ravel(), [self._sign(end)]).reshape(message.shape)

    def _site_term(self, site: int) -> Array:
        ket, bra = self.ket.tensors[site], self.bra.tensors[site]
        absorbed = kernels.cycle_legs(self.device, ket, incoming(self.orbits, self.messages, site))
        return self.device.xp.trace(bra.reshape(len(bra), -1) @ absorbed.reshape(-1, len(ket)))

    def _plaquette(self, loop: tuple[int, ...], keep: int) -> Array:
        """The numerator and denominator of its exact value over its Bethe value."""
        xp, corners = self.device.xp, self.corners(loop, keep, split=False)
        matrices, half = [corner.matrices[0] for corner in corners], len(corners) // 2
        sites = xp.stack([c.from_behind @ matrix @ c.from_ahead for c, matrix in zip(corners, matrices)])
        bonds = xp.stack([c.from_behind @ before.from_ahead for before, c in zip(corners[-1:] + corners, corners)])
        multiply = partial(kernels.product, self.device)
        first, second = reduce(multiply, matrices[:half]), reduce(multiply, matrices[half:])
        exact = (first * second.T).sum(dtype=np.float64)  # the trace round the loop
        return xp.stack([exact * bonds.astype(np.float64).prod(), sites.astype(np.float64).prod()])

    def _corner(self, behind: int, site: int, ahead: int, keep: int, split: bool) -> Corner:
        orbits, device = self.orbits, self.device
        legs = [orbits.lattice.leg(site, behind), orbits.lattice.leg(site, ahead)]
        ket, bra, arriving = self.ket.tensor(site), self.bra.tensor(site), incoming(orbits, self.messages, site)
        signs = []
        for leg in legs:
            end = orbits.ends[site][leg]
            sign = self._sign(end)
            if max(arriving[leg].shape) > keep:
                chosen = [leading_indices(layer.weights[orbits.bond(end)], keep) for layer in (self.ket, self.bra)]
                rows, columns = device.all_to_device(chosen)
                ket, bra = ket.take(rows, axis=1 + leg), bra.take(columns, axis=1 + leg)
                arriving[leg] = arriving[leg].take(rows, axis=0).take(columns, axis=1)
                if sign is not None:
                    sign = sign.take(rows, axis=0).take(columns, axis=1)
            signs.append(sign)
        ket, bra = _absorbed(device, ket, bra, arriving, legs)  # other legs, Pauli, behind and ahead
        parts = [slice(0, 1), slice(1, None)] if split else [slice(None)]
        joined = [ket[:, p].reshape(-1, ket.shape[2]).T @ bra[:, p].reshape(-1, bra.shape[2]) for p in parts]
        (a, a_bra), (b, b_bra) = (arriving[leg].shape for leg in legs)
        matrices = device.xp.stack(joined).reshape(-1, a, b, a_bra, b_bra).transpose(0, 1, 3, 2, 4)
        matrices = self._unfolded(matrices.reshape(-1, a * a_bra, b * b_bra), signs)
        return Corner(matrices, *(arriving[leg].ravel() for leg in legs))

    def _sign(self, end: End) -> Array | None:
        return self._signs.get(self.orbits.bond(end))

    def _unfolded(self, tensor: Array, signs: list[Array | None]) -> Array:
        """Folded layers also meet where their parities differ. This removes those entries: each last axis is a leg."""
        if not self._signs or not signs:
            return tensor
        flipped = tensor * 0.5
        kernels.scale_legs(flipped, [sign.ravel() for sign in signs if sign is not None])
        flipped += tensor * 0.5
        return flipped


def _absorbed(device: Device, ket: Array, bra: Array, arriving: list[Array], legs: list[int]) -> tuple[Array, Array]:
    """Both tensors as [other legs, Pauli, open legs], with the messages of the other legs absorbed in the ket."""
    closed, opened = [1 + leg for leg in range(len(arriving)) if leg not in legs], [1 + leg for leg in legs]
    ket_shape, bra_shape = ((-1, len(tensor), prod(tensor.shape[axis] for axis in opened)) for tensor in (ket, bra))
    ket = kernels.cycle_legs(device, ket.transpose(0, *opened, *closed), [arriving[axis - 1] for axis in closed])
    return ket.reshape(ket_shape), bra.transpose(*closed, 0, *opened).reshape(bra_shape)
