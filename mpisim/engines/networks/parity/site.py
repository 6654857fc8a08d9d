"""A site's tensor: two halves W[0] and W[1], each a set of dense blocks in one buffer.

With n the number of odd legs, W[0] is the coefficient of I for even n and of X for odd n, and iⁿ·W[1] is the
coefficient of Z plus i times that of Y. A site that starts as X or Y counts one more in n.
"""

from collections.abc import Sequence
from copy import copy
from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from mpisim.common.grouping import by_key
from mpisim.devices import Array, Device
from mpisim.devices.buffers import view
from mpisim.engines.networks.kernels.blocks import block_kernels
from mpisim.engines.networks.kernels.blocks.plain import BlockKernels, Pinned, Summand, Workspace, by_leg, places_in
from mpisim.engines.networks.kernels.tensors import scale_legs
from mpisim.engines.networks.parity.bond import Blocks, Bond, Twists
from mpisim.engines.networks.parity.layout import Counts, Grades, Layout, SectorPieces
from mpisim.model.paulis import IDENTITY, X, Y, Z

SMALLEST_COMPILED = 2**7  # elements, so that a run's first layers do not load Numba
_PAULI = np.array([[IDENTITY, X, IDENTITY, X], [Z, Y, Z, Y]])  # by half and n mod 4
_SIGN = np.array([[1, 1, 1, 1], [1, 1, -1, -1]])


class NewSite(NamedTuple):
    """All that a member needs to make a site."""

    pauli: int  # that it starts as
    twists: Twists
    bonds: Sequence[Bond]
    capacity: int  # elements to allocate for each half
    dtype: np.dtype
    may_compile: bool


class Site:
    def __init__(self, device: Device, new: NewSite) -> None:
        self.device, self.twists, self.dtype, self.bonds = device, new.twists, new.dtype, new.bonds
        self._may_compile = new.may_compile and len(new.bonds) > 2
        self._odd_start = int(new.pauli in (X, Y))
        start_half = int(new.pauli in (Y, Z))
        self._total_grade = [int(any(new.twists) and not self._odd_start and s != start_half) for s in (0, 1)]
        self.buffers = [device.xp.empty(new.capacity, new.dtype) for _ in (0, 1)]
        self.blocks: list[dict[Grades, Array]] = [{}, {}]
        self._layouts: dict[int, Layout] = {}
        self.attach(new.bonds)
        for half in (0, 1):
            self.used(half).fill(half == start_half)

    @property
    def size(self) -> int:
        return self._layouts[0].size + self._layouts[1].size

    @property
    def kernels(self) -> BlockKernels:
        return self._kernels_for(self.size)

    def attach(self, bonds: Sequence[Bond]) -> None:
        """Lays the blocks out for these bonds, without filling them."""
        self.bonds = bonds
        for half in (0, 1):
            self._lay_out(half, self._layout(half, bonds))

    def on_host(self, halves: Sequence[np.ndarray]) -> "Site":
        """The same site around copies of its two `used` halves, for reading."""
        twin = copy(self)
        twin.device, twin.buffers = self.device.host, list(halves)
        twin.blocks = [self._layouts[half].blocks(halves[half]) for half in (0, 1)]
        return twin

    def used(self, half: int) -> Array:
        """The part of a half's buffer that its blocks fill."""
        return self.buffers[half][: self._layouts[half].size]

    def mix(self, matrices: np.ndarray) -> Array:
        """Multiplies (X, Y) by a 2x2 matrix, given for n = 1 and n = 3. Returns the new sum of squares of X."""
        xs, ys = (self._pieces(half, is_odd=True) for half in (0, 1))
        by_piece = matrices.take(self._n(xs) >> 1, axis=0)
        return self.kernels.mix(self.buffers[0], xs.pieces, self.buffers[1], ys.pieces, by_piece)

    def scale(self, *factors: float) -> None:
        """Multiplies each half by its factor."""
        for half, factor in enumerate(factors):
            if factor != 1:
                used = self.used(half)
                used *= factor

    def grams(self, legs: Sequence[int]) -> list[Blocks]:
        """For each leg, each half unfolded on that leg times its transpose: one matrix for each grade."""
        if not self.bonds:  # a lone site counts as having one leg of dimension 1
            return [{(s, 0): b.astype(np.float64).reshape(1, 1) ** 2 for s in (0, 1) for b in self.blocks[s].values()}]
        blocks = [(half, grades, block) for half in (0, 1) for grades, block in self.blocks[half].items()]
        groups = by_key(((leg, half, grades[leg]), block) for half, grades, block in blocks for leg in legs)
        kernels = self.kernels
        found = self.device.map(lambda name: kernels.gram(groups[name], name[0]), groups, size=self.size // 4)
        return [{name[1:]: gram for name, gram in zip(groups, found) if name[0] == leg} for leg in legs]

    def signed_grams(self, legs: Sequence[int], workspace: Workspace) -> list[Blocks]:
        """Gram matrices as from `grams`, but of half 0 alone, and with (-1)^n on the entries of one factor."""
        if not self.bonds:
            return []
        layout, kernels = self._layouts[0], self.kernels
        parts, buffer = layout.pieces, workspace(layout.size)
        buffer.fill(0)
        kernels.add(buffer, parts.pieces, self.buffers[0], parts.pieces, 1 - 2 * (self._n(parts) % 2))
        plain, signed = self.blocks[0], layout.blocks(buffer)

        def gram(leg_and_grade: tuple[int, int]) -> Array:
            leg, g = leg_and_grade
            names = [name for name in plain if name[leg] == g]
            return kernels.gram([signed[name] for name in names], leg, [plain[name] for name in names])

        wanted = sorted({(leg, name[leg]) for leg in legs for name in plain})
        found = self.device.map(gram, wanted, size=self.size // 4)
        return [{(0, g): matrix for (own, g), matrix in zip(wanted, found) if own == leg} for leg in legs]

    def apply(self, maps: Sequence[Blocks], bonds: Sequence[Bond], workspace: Workspace) -> None:
        """Multiplies each leg by its map, in place: all legs but the first into the workspace, and the first back."""
        layouts = [self._layout(half, bonds) for half in (0, 1)]
        kernels = self._kernels_for(layouts[0].size + layouts[1].size)
        for half, layout in enumerate(layouts):
            self._apply_half(kernels, half, layout, maps, workspace)
        self.bonds = bonds

    def read(self, pins: np.ndarray, counts: Counts, scales: Sequence[Array] = ()) -> Array:
        """The dense tensor [pin, legs] for these rows of Pauli weights, on the leading `counts` of each sector."""
        shape = [sum(leg) for leg in counts]
        dense = self.device.xp.zeros(len(pins) * prod(shape), self.dtype)
        lengths = np.array(counts, int).reshape(-1, 4)
        firsts = lengths.cumsum(axis=1) - lengths
        for half in (0, 1):
            parts = self._layouts[half].pieces
            weights = self._weights(pins, half, parts) * by_leg(lengths, parts.sectors).all(axis=1)
            rows, chosen = weights.nonzero()
            sectors = parts.sectors.take(chosen, axis=0)
            pieces = parts.pieces.chosen(chosen)._replace(shapes=by_leg(lengths, sectors))
            places = places_in(shape, by_leg(firsts, sectors), pieces.shapes)
            places.starts[:] += rows * prod(shape)
            self.kernels.add(dense, places, self.buffers[half], pieces, weights[rows, chosen])
        tensor = dense.reshape(len(pins), *shape)
        scale_legs(tensor, scales)
        return tensor

    def pinned(self, pin: np.ndarray) -> Pinned:
        """What is left when a pin of I, of Z, or of X and Y closes the Pauli leg. Only X and Y share their sectors."""
        is_odd = bool(pin[X] or pin[Y])
        terms = []
        for half in (0, 1) if is_odd else (int(pin[Z] != 0),):
            parts = self._pieces(half, is_odd)
            terms.append(Summand(self.buffers[half], parts.pieces, self._weights(pin, half, parts)))
        return Pinned(terms, parts.sectors, [bond.counts for bond in self.bonds])

    def _apply_half(
        self, kernels: BlockKernels, half: int, layout: Layout, maps: Sequence[Blocks], workspace: Workspace
    ) -> None:
        old = self.blocks[half]
        factors = {name: [leg[half, g] for leg, g in zip(maps, name)] for name in layout.shapes if name in old}
        sizes = {name: len(old[name]) * prod(layout.shapes[name][1:]) for name in factors}
        offsets = dict(zip(sizes, accumulate(sizes.values(), initial=0)))
        spare, largest = workspace(sum(sizes.values())), max(sizes.values(), default=0)

        def later_legs(name: Grades) -> Array:
            room = view(spare, (sizes[name],), offsets[name])
            return kernels.multiply_later_legs(self.blocks[half][name], factors[name][1:], room)

        def first_leg(name: Grades) -> None:
            if name in partial:
                kernels.multiply_first_leg(partial[name], factors[name][0], self.blocks[half][name])
            else:
                self.blocks[half][name].fill(0)

        partial = dict(zip(factors, self.device.map(later_legs, factors, size=largest)))
        self._lay_out(half, layout)
        self.device.map(first_leg, layout.shapes, size=largest)

    def _kernels_for(self, size: int) -> BlockKernels:
        return block_kernels(self.device, compiled=self._may_compile and size >= SMALLEST_COMPILED)

    def _layout(self, half: int, bonds: Sequence[Bond]) -> Layout:
        return Layout(bonds, self.twists[half], self._total_grade[half])

    def _lay_out(self, half: int, layout: Layout) -> None:
        if layout.size > self.buffers[half].size:  # it has grown on demand, or its grades are very uneven
            self.blocks[half].clear()
            self.buffers[half] = None
            self.buffers[half] = self.device.larger_array(layout.size, self.dtype)
        self._layouts[half], self.blocks[half] = layout, layout.blocks(self.buffers[half])

    def _pieces(self, half: int, is_odd: bool) -> SectorPieces:
        """The pieces of a half whose n is odd, or those whose n is even."""
        return self._layouts[half].by_parity[is_odd ^ self._odd_start]

    def _n(self, parts: SectorPieces) -> np.ndarray:
        """For each piece, its number n of odd legs, modulo 4."""
        return (parts.odd_legs + self._odd_start) & 3

    def _weights(self, pins: np.ndarray, half: int, parts: SectorPieces) -> np.ndarray:
        """For each pin, the factor on each piece."""
        by_n = pins.take(_PAULI[half], axis=-1) * _SIGN[half]
        return np.asarray(by_n.take(self._n(parts), axis=-1))
