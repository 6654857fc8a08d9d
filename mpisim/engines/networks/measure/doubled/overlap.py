"""The two-layer network ⟨bra|ket⟩ of two operators: BP with matrix messages, and plaquettes inside those messages.

A message is a matrix [ket state, bra state].
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, partial, reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.two_layers import LayeredSite, Opening, Send, Sweep, paired_sectors
from mpisim.engines.networks.kernels.tensors import Charged, cycle_legs, product
from mpisim.engines.networks.measure.bethe.propagation import bethe_value, sweep_order
from mpisim.engines.networks.measure.pinned.compress import leading_indices
from mpisim.engines.networks.network import Messages, Network
from mpisim.model.symmetry import End, Orbits

_BATCH_ELEMENTS = 2**18  # of the corners that are made at once
_UNDAMPED_SWEEPS = 8  # messages that still move after these are circling


class Corner(NamedTuple):
    """A plaquette's site: [Pauli, (ket, bra) behind, (ket, bra) ahead], and the messages on those two legs."""

    matrices: Array
    from_behind: Array
    from_ahead: Array


class _Numbering:
    """The stored sites and ends of a region as numbers, which is how the kernels take them."""

    def __init__(self, orbits: Orbits) -> None:
        self._orbits = orbits
        self.sites = {site: number for number, site in enumerate(orbits.sites)}
        self.ends = {end: number for number, end in enumerate(orbits.opposite)}
        self.arriving = [[self.ends[orbits.opposite[end]] for end in orbits.ends[site]] for site in orbits.sites]
        self.sweeps = self._sweep(0), self._sweep(1)

    @cached_property
    def turns(self) -> list[list[Opening]]:
        """For each plaquette, its sites with their legs behind and ahead. Each is the stored site of its orbit."""
        orbits, found = self._orbits, []
        for loop in orbits.plaquettes:
            around = zip(loop, zip(loop[-1:] + loop, loop[1:] + loop[:1]))
            found.append([self._turn(site, neighbours) for site, neighbours in around])
        return found

    def _turn(self, site: int, neighbours: Sequence[int]) -> Opening:
        orbits = self._orbits
        legs = tuple(orbits.axes[site][orbits.lattice.leg(site, other)] for other in neighbours)
        return Opening(self.sites[orbits.stored_site[site]], legs)

    def _sweep(self, number: int) -> Sweep:
        orbits, groups = self._orbits, []
        sides = orbits.lattice.sublattice or range(orbits.lattice.size)
        for _, sites in groupby(sweep_order(orbits, number), key=sides.__getitem__):  # no two are neighbours
            legs = [(site, leg, end) for site in sites for leg, end in orbits.own_legs(site).items()]
            groups.append(tuple(Send(self.sites[site], leg, self.ends[end]) for site, leg, end in legs))
        return tuple(groups)


_numbering = lru_cache(maxsize=8)(_Numbering)


class Overlap:
    def __init__(self, ket: Network, bra: Network, start: dict[End, np.ndarray]) -> None:
        device = self.device = ket.device
        self.ket, self.bra, self.orbits = ket, bra, ket.orbits
        self._log_scale, self._may_compile = ket.log_scale + bra.log_scale, ket.may_compile and bra.may_compile
        self._kernels, self._numbers = network_kernels(device, self._may_compile), _numbering(self.orbits)
        kets, bras = _layer(ket), _layer(bra)
        messages = device.all_to_device([start[end].astype(ket.dtype) for end in self._numbers.ends])
        self._layers = self._kernels.two_layers(list(map(LayeredSite, kets, bras, self._numbers.arriving)), messages)

    @property
    def messages(self) -> Messages:
        return dict(zip(self._numbers.ends, self._layers.messages))

    def converge(self, tolerance: float, max_sweeps: int) -> bool:
        """Sweeps BP, and says whether the messages settled."""
        for sweep in range(max_sweeps):
            if self._layers.sweep(self._numbers.sweeps[sweep % 2], is_damped=sweep >= _UNDAMPED_SWEEPS) < tolerance:
                return True
        return False

    def estimates(self, keep: int) -> tuple[float, float]:
        """The Bethe estimate, and the same with each plaquette contracted exactly on its `keep` leading states."""
        size = self.ket.size // len(self.ket.tensors)
        joint = Network(self.device, self.orbits, {}, self._log_scale)
        site_terms = self.device.map(self._site_term, self._layers.sites, size=size)
        bethe = bethe_value(joint, site_terms, self.messages)
        fractions = self.device.all_to_host(list(map(self._plaquette, self.corners(keep, split=False))))
        counts = self.orbits.plaquettes.values()
        with np.errstate(all="ignore"):  # a plaquette whose Bethe value is 0 has no ratio
            factor = float(np.prod([(above / below) ** n for (above, below), n in zip(fractions, counts)]))
        return bethe, bethe * factor if np.isfinite(factor) else np.nan

    def fused(self) -> Network:
        """The two layers as one, whose bond states are pairs."""
        ket, bra = self.ket, self.bra
        all_open = [Opening(site, tuple(range(len(legs)))) for site, legs in enumerate(self._numbers.arriving)]
        tensors = {site: joined[0, ...] for site, joined in zip(self._numbers.sites, self._layers.joined(all_open))}
        sectors = {bond: paired_sectors(ket.bond_sectors(bond), bra.bond_sectors(bond)) for bond in self.orbits.bonds}
        return Network(self.device, self.orbits, tensors, self._log_scale, {}, sectors, self._may_compile)

    def corners(self, keep: int, split: bool) -> Iterator[list[Corner]]:
        """The sites round each plaquette, on the `keep` leading states of its bonds. With `split`, I stands apart."""
        loops, layers = self._numbers.turns, self._layers
        longest = max((max(message.shape) for message in layers.messages), default=1)
        if longest > keep:
            cut_corner, size = partial(self._cut_corner, keep, split), max(t.size for t in self.ket.tensors.values())
            yield from (self.device.map(cut_corner, turns, size=size) for turns in loops)
            return
        together = max(1, _BATCH_ELEMENTS // (4 * longest**4))
        for first in range(0, len(loops), together):
            batch = loops[first : first + together]
            joined = iter(layers.joined([turn for turns in batch for turn in turns], split))
            for turns in batch:
                yield [_corner(next(joined), self._arriving(layers.sites[site]), legs) for site, legs in turns]

    def _arriving(self, site: LayeredSite) -> list[Array]:
        return [self._layers.messages[number] for number in site.arriving]

    def _site_term(self, site: LayeredSite) -> Array:
        ket, bra = site.ket.tensor, site.bra.tensor
        absorbed = cycle_legs(self.device, ket, self._arriving(site))
        return self.device.xp.trace(bra.reshape(len(bra), -1) @ absorbed.reshape(-1, len(ket)))

    def _plaquette(self, corners: list[Corner]) -> Array:
        """The numerator and the denominator of a plaquette's exact value over its Bethe value."""
        xp = self.device.xp
        matrices, half = [corner.matrices[0] for corner in corners], len(corners) // 2
        sites = xp.stack([c.from_behind @ matrix @ c.from_ahead for c, matrix in zip(corners, matrices)])
        bonds = xp.stack([c.from_behind @ before.from_ahead for before, c in zip(corners[-1:] + corners, corners)])
        multiply = partial(product, self.device)
        first, second = reduce(multiply, matrices[:half]), reduce(multiply, matrices[half:])
        exact = (first * second.T).sum(dtype=np.float64)  # the trace round the loop
        return xp.stack([exact * bonds.astype(np.float64).prod(), sites.astype(np.float64).prod()])

    def _cut_corner(self, keep: int, split: bool, turn: Opening) -> Corner:
        """A corner whose open legs may have more than `keep` states."""
        site = self._layers.sites[turn.site]
        ket, bra, arriving = site.ket, site.bra, self._arriving(site)
        ends = self.orbits.ends[list(self._numbers.sites)[turn.site]]
        for leg in (leg for leg in turn.legs if max(arriving[leg].shape) > keep):
            bond = self.orbits.bond(ends[leg])
            chosen = [leading_indices(layer.weights[bond], keep) for layer in (self.ket, self.bra)]
            rows, columns = self.device.all_to_device(chosen)
            ket, bra = _on_states(ket, leg, chosen[0], rows), _on_states(bra, leg, chosen[1], columns)
            arriving[leg] = arriving[leg].take(rows, axis=0).take(columns, axis=1)
        alone = self._kernels.two_layers([LayeredSite(ket, bra, range(len(arriving)))], arriving)
        return _corner(alone.joined([Opening(0, turn.legs)], split)[0], arriving, turn.legs)


def _corner(matrices: Array, arriving: list[Array], legs: tuple[int, ...]) -> Corner:
    return Corner(matrices, arriving[legs[0]].ravel(), arriving[legs[1]].ravel())


def _layer(network: Network) -> list[Charged]:
    return [Charged(network.tensors[site], network.leg_sectors(site)) for site in network.orbits.sites]


def _on_states(layer: Charged, leg: int, on_host: np.ndarray, on_device: Array) -> Charged:
    sectors = [own[on_host] if index == leg else own for index, own in enumerate(layer.sectors)]
    return Charged(layer.tensor.take(on_device, axis=1 + leg), sectors)
