"""The two-layer network ⟨bra|ket⟩ of two operators: BP with matrix messages, and plaquettes inside those messages.

A message is a matrix [ket state, bra state].
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from math import prod

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.measure.bethe import Messages, bethe_value, incoming, largest_change, sweep_order
from mpisim.measure.compress import leading_indices
from mpisim.model.network import Network

_UNDAMPED_SWEEPS = 8  # messages that still move after these are circling


@dataclass
class Corner:
    """A plaquette's site: [Pauli, (ket, bra) behind, (ket, bra) ahead], and the messages on those two legs."""

    matrices: Array
    from_behind: Array
    from_ahead: Array


@dataclass
class Overlap:
    device: Device
    ket: Network
    bra: Network
    messages: Messages

    def converge(self, tolerance: float, max_sweeps: int) -> bool:
        """Sweeps BP, and says whether the messages settled."""
        xp, orbits = self.device.xp, self.ket.orbits
        sides = orbits.lattice.sublattice or range(orbits.lattice.size)
        for sweep in range(max_sweeps):
            changes = []
            for _, sites in groupby(sweep_order(orbits, sweep), key=sides.__getitem__):  # no two are neighbours
                legs = [(site, leg, end) for site in sites for leg, end in orbits.own_legs(site).items()]
                size = sum(self.ket.tensors[site].size for site, _, _ in legs)
                for (_, _, end), raw in zip(legs, self.device.map(lambda item: self._open(*item[:2]), legs, size=size)):
                    old, new = self.messages[end], kernels.unit(xp, raw)
                    new = xp.where(xp.dot(new.ravel(), old.ravel()) < 0, -new, new)
                    changes.append(new - old)
                    self.messages[end] = new if sweep < _UNDAMPED_SWEEPS else kernels.unit(xp, new + old)
            if not changes or largest_change(self.device, changes) < tolerance:
                return True
        return False

    def estimates(self, keep: int) -> tuple[float, float]:
        """The Bethe estimate, and the same with each plaquette contracted exactly on its `keep` leading states."""
        bethe = self._bethe()
        return bethe, bethe and bethe * self._plaquette_factor(keep)

    def _bethe(self) -> float:
        def site_term(site: int) -> Array:
            arriving = incoming(self.ket.orbits, self.messages, site)
            ket, bra = self.ket.tensors[site], self.bra.tensors[site]
            absorbed = kernels.cycle_legs(self.device, ket, arriving).reshape(-1, 4)  # bra's legs, Pauli
            return self.device.xp.trace(bra.reshape(4, -1) @ absorbed)

        terms = self.device.map(site_term, self.ket.orbits.sites, size=self.ket.size)
        joint = Network(self.ket.orbits, {}, self.ket.log_scale + self.bra.log_scale)
        return bethe_value(self.device, joint, terms, self.messages)

    def _plaquette_factor(self, keep: int) -> float:
        """The product, over plaquettes, of the exact value over the Bethe value. NaN if that is 0."""

        def ratio(loop: tuple[int, ...]) -> Array:
            corners = self.corners(loop, keep, split=False)
            site_terms = [corner.from_behind @ corner.matrices[0] @ corner.from_ahead for corner in corners]
            bond_terms = [
                corner.from_behind @ before.from_ahead for before, corner in zip(corners[-1:] + corners, corners)
            ]
            exact = _loop_trace(self.device, [corner.matrices[0] for corner in corners])
            stack = self.device.xp.stack
            return stack(
                [exact * stack(bond_terms).astype(np.float64).prod(), stack(site_terms).astype(np.float64).prod()]
            )

        plaquettes = self.ket.orbits.plaquettes
        fractions = self.device.all_to_host([ratio(loop) for loop in plaquettes])
        with np.errstate(all="ignore"):
            factor = float(np.prod([(above / below) ** n for (above, below), n in zip(fractions, plaquettes.values())]))
        return factor if np.isfinite(factor) else np.nan

    def fused(self) -> Network:
        """The two layers as one, whose bond states are pairs."""
        tensors = {}
        for site, ket in self.ket.tensors.items():
            bra, legs = self.bra.tensors[site], ket.ndim - 1
            paired = self.device.xp.tensordot(ket, bra, (0, 0)).transpose(
                [i + half for i in range(legs) for half in (0, legs)]
            )
            tensors[site] = paired.reshape([a * b for a, b in zip(ket.shape[1:], bra.shape[1:])])
        return Network(self.ket.orbits, tensors, self.ket.log_scale + self.bra.log_scale)

    def corners(self, loop: Sequence[int], keep: int, split: bool) -> list[Corner]:
        """The loop's own bonds have their `keep` leading states. With `split`, I stands apart from X, Y and Z."""
        turns = [(loop[i - 1], loop[i], loop[(i + 1) % len(loop)]) for i in range(len(loop))]
        size = sum(self.ket.tensors[self.ket.orbits.stored_site[site]].size for site in loop)
        return self.device.map(lambda turn: self._corner(*turn, keep, split), turns, size=size)

    def _corner(self, behind: int, site: int, ahead: int, keep: int, split: bool) -> Corner:
        orbits = self.ket.orbits
        legs = [orbits.lattice.leg(site, behind), orbits.lattice.leg(site, ahead)]
        ket, bra, arriving = self.ket.tensor(site), self.bra.tensor(site), incoming(orbits, self.messages, site)
        for leg in legs:
            bond = orbits.bond(orbits.ends[site][leg])
            if max(arriving[leg].shape) > keep:
                rows, columns = (
                    self.device.to_device(leading_indices(n.weights[bond], keep)) for n in (self.ket, self.bra)
                )
                ket, bra = ket.take(rows, axis=1 + leg), bra.take(columns, axis=1 + leg)
                arriving[leg] = arriving[leg].take(rows, axis=0).take(columns, axis=1)
        ket, bra = _absorbed(self.device, ket, bra, arriving, legs)  # other legs, Pauli, behind and ahead
        parts = [slice(0, 1), slice(1, 4)] if split else [slice(0, 4)]
        joined = [ket[:, p].reshape(-1, ket.shape[2]).T @ bra[:, p].reshape(-1, bra.shape[2]) for p in parts]
        (a, a_bra), (b, b_bra) = (arriving[leg].shape for leg in legs)
        matrices = self.device.xp.stack(joined).reshape(-1, a, b, a_bra, b_bra).transpose(0, 1, 3, 2, 4)
        return Corner(matrices.reshape(-1, a * a_bra, b * b_bra), *(arriving[leg].ravel() for leg in legs))

    def _open(self, site: int, leg: int) -> Array:
        arriving = incoming(self.ket.orbits, self.messages, site)
        ket, bra = _absorbed(self.device, self.ket.tensors[site], self.bra.tensors[site], arriving, [leg])
        return ket.reshape(-1, ket.shape[2]).T @ bra.reshape(-1, bra.shape[2])


def _loop_trace(device: Device, matrices: list[Array]) -> Array:
    """The trace of the product round a loop. The last product needs only its diagonal."""
    half = len(matrices) // 2
    first, second = (reduce(device.xp.matmul, part) for part in (matrices[:half], matrices[half:]))
    return (first * second.T).sum(dtype=np.float64)


def _absorbed(device: Device, ket: Array, bra: Array, arriving: list[Array], legs: list[int]) -> tuple[Array, Array]:
    """Both tensors as [other legs, Pauli, open legs], with the messages of the other legs absorbed in the ket."""
    closed, opened = [1 + leg for leg in range(len(arriving)) if leg not in legs], [1 + leg for leg in legs]
    ket_open, bra_open = (prod(tensor.shape[axis] for axis in opened) for tensor in (ket, bra))
    ket = kernels.cycle_legs(device, ket.transpose(0, *opened, *closed), [arriving[axis - 1] for axis in closed])
    return ket.reshape(-1, 4, ket_open), bra.transpose(*closed, 0, *opened).reshape(-1, 4, bra_open)
