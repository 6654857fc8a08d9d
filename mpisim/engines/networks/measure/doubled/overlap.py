"""The two-layer network ⟨bra|ket⟩ of two operators: BP with matrix messages, and plaquettes inside those messages.

A message is a matrix [ket state, bra state].
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.plain import Charged, paired_sectors
from mpisim.engines.networks.kernels.tensors import cycle_legs, product, unit
from mpisim.engines.networks.measure.bethe.propagation import bethe_value, incoming, largest_change, sweep_order
from mpisim.engines.networks.measure.pinned.compress import leading_indices
from mpisim.engines.networks.network import Messages, Network
from mpisim.model.symmetry import End

_UNDAMPED_SWEEPS = 8  # messages that still move after these are circling


class Corner(NamedTuple):
    """A plaquette's site: [Pauli, (ket, bra) behind, (ket, bra) ahead], and the messages on those two legs."""

    matrices: Array
    from_behind: Array
    from_ahead: Array


class Overlap:
    def __init__(self, ket: Network, bra: Network, start: dict[End, np.ndarray]) -> None:
        device = self.device = ket.device
        self.ket, self.bra, self.orbits = ket, bra, ket.orbits
        self.messages: Messages = dict(zip(start, device.all_to_device([m.astype(ket.dtype) for m in start.values()])))
        self._log_scale, self._may_compile = ket.log_scale + bra.log_scale, ket.may_compile and bra.may_compile
        self._kernels = network_kernels(device, self._may_compile)
        self._joins = {site: self._kernels.joiner(*self._layers(site)) for site in ket.tensors}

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
                    old = self.messages[end]
                    new = unit(xp, raw, like=old)
                    changes.append(new - old)
                    self.messages[end] = new if sweep < _UNDAMPED_SWEEPS else unit(xp, new + old)
            if not changes or largest_change(self.device, changes) < tolerance:
                return True
        return False

    def estimates(self, keep: int) -> tuple[float, float]:
        """The Bethe estimate, and the same with each plaquette contracted exactly on its `keep` leading states."""
        size = self.ket.size // len(self.ket.tensors)
        joint = Network(self.device, self.orbits, {}, self._log_scale)
        site_terms = self.device.map(self._site_term, self.orbits.sites, size=size)
        bethe = bethe_value(joint, site_terms, self.messages)
        plaquettes = self.orbits.plaquettes
        fractions = self.device.all_to_host([self._plaquette(loop, keep) for loop in plaquettes])
        with np.errstate(all="ignore"):  # a plaquette whose Bethe value is 0 has no ratio
            factor = float(np.prod([(above / below) ** n for (above, below), n in zip(fractions, plaquettes.values())]))
        return bethe, bethe * factor if np.isfinite(factor) else np.nan

    def fused(self) -> Network:
        """The two layers as one, whose bond states are pairs."""
        ket, bra = self.ket, self.bra
        all_legs = {site: tuple(range(tensor.ndim - 1)) for site, tensor in ket.tensors.items()}
        tensors = {site: self._joins[site]([], legs)[0, ...] for site, legs in all_legs.items()}
        sectors = {bond: paired_sectors(ket.bond_sectors(bond), bra.bond_sectors(bond)) for bond in self.orbits.bonds}
        return Network(self.device, self.orbits, tensors, self._log_scale, {}, sectors, self._may_compile)

    def corners(self, loop: Sequence[int], keep: int, split: bool) -> list[Corner]:
        """The sites round a loop, on the `keep` leading states of its bonds. With `split`, I stands apart."""
        turns = [(loop[i - 1], loop[i], loop[(i + 1) % len(loop)]) for i in range(len(loop))]
        size = max(self.ket.tensors[self.orbits.stored_site[site]].size for site in loop)
        return self.device.map(lambda turn: self._corner(*turn, keep, split), turns, size=size)

    def _message(self, end: End) -> Array:
        site, leg = end[0], self.orbits.lattice.leg(*end)
        arriving = incoming(self.orbits, self.messages, site)
        return self._joins[site](arriving, (leg,)).reshape(arriving[leg].shape)

    def _site_term(self, site: int) -> Array:
        ket, bra = self.ket.tensors[site], self.bra.tensors[site]
        absorbed = cycle_legs(self.device, ket, incoming(self.orbits, self.messages, site))
        return self.device.xp.trace(bra.reshape(len(bra), -1) @ absorbed.reshape(-1, len(ket)))

    def _plaquette(self, loop: tuple[int, ...], keep: int) -> Array:
        """The numerator and the denominator of a plaquette's exact value over its Bethe value."""
        xp, corners = self.device.xp, self.corners(loop, keep, split=False)
        matrices, half = [corner.matrices[0] for corner in corners], len(corners) // 2
        sites = xp.stack([c.from_behind @ matrix @ c.from_ahead for c, matrix in zip(corners, matrices)])
        bonds = xp.stack([c.from_behind @ before.from_ahead for before, c in zip(corners[-1:] + corners, corners)])
        multiply = partial(product, self.device)
        first, second = reduce(multiply, matrices[:half]), reduce(multiply, matrices[half:])
        exact = (first * second.T).sum(dtype=np.float64)  # the trace round the loop
        return xp.stack([exact * bonds.astype(np.float64).prod(), sites.astype(np.float64).prod()])

    def _corner(self, behind: int, site: int, ahead: int, keep: int, split: bool) -> Corner:
        """One site of a loop, between its two neighbours there. It is computed on the stored site of its orbit."""
        stored, axes = self.orbits.stored_site[site], self.orbits.axes[site]
        legs = tuple(axes[self.orbits.lattice.leg(site, other)] for other in (behind, ahead))
        join, arriving = self._joins[stored], incoming(self.orbits, self.messages, stored)
        if long_legs := [leg for leg in legs if max(arriving[leg].shape) > keep]:
            ket, bra = self._layers(stored)
            for leg in long_legs:
                bond = self.orbits.bond(self.orbits.ends[stored][leg])
                chosen = [leading_indices(layer.weights[bond], keep) for layer in (self.ket, self.bra)]
                rows, columns = self.device.all_to_device(chosen)
                ket, bra = _on_states(ket, leg, chosen[0], rows), _on_states(bra, leg, chosen[1], columns)
                arriving[leg] = arriving[leg].take(rows, axis=0).take(columns, axis=1)
            join = self._kernels.joiner(ket, bra)
        return Corner(join(arriving, legs, split), *(arriving[leg].ravel() for leg in legs))

    def _layers(self, site: int) -> tuple[Charged, Charged]:
        ket, bra = (Charged(layer.tensors[site], layer.leg_sectors(site)) for layer in (self.ket, self.bra))
        return ket, bra


def _on_states(layer: Charged, leg: int, on_host: np.ndarray, on_device: Array) -> Charged:
    sectors = [own[on_host] if index == leg else own for index, own in enumerate(layer.sectors)]
    return Charged(layer.tensor.take(on_device, axis=1 + leg), sectors)
