"""A site's tensor: two halves W[0] and W[1], each a set of dense blocks in one buffer.

With n the number of odd legs, W[0] is the coefficient of I for even n and of X for odd n, and iⁿ·W[1] is the
coefficient of Z plus i times that of Y. A site that starts as X or Y counts one more in n. A block is named by the
grades of its legs, and only those whose grades add up to the half's own are not zero.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import product
from math import prod
from operator import getitem

import numpy as np

from mpisim.devices import Array, Device, kernels
from mpisim.engines.parity.bond import Blocks, Bond, Twists, grade
from mpisim.model.paulis import IDENTITY, X, Y, Z

Grades = tuple[int, ...]
Sectors = tuple[int, ...]

_PAULI = ((IDENTITY, X, IDENTITY, X), (Z, Y, Z, Y))  # by half and n mod 4
_SIGN = ((1, 1, 1, 1), (1, 1, -1, -1))


class Site:
    def __init__(
        self, device: Device, dtype: np.dtype, pauli: int, twists: Twists, bonds: Sequence[Bond], capacity: int
    ) -> None:
        self.device, self.twists = device, twists
        self.odd_start = int(pauli in (X, Y))
        start_half = int(pauli in (Y, Z))
        self._total_grade = [int(any(twists) and not self.odd_start and s != start_half) for s in (0, 1)]
        self.buffers = [device.xp.empty(capacity, dtype) for _ in (0, 1)]
        self.blocks: list[dict[Grades, Array]] = [{}, {}]
        self.norm = 1.0  # of the stored blocks; W itself is they over this
        self.attach(bonds)
        for half in (0, 1):
            for block in self.blocks[half].values():
                block.fill(half == start_half)

    @property
    def size(self) -> int:
        return sum(block.size for half in self.blocks for block in half.values())

    def attach(self, bonds: Sequence[Bond]) -> None:
        """Lays the blocks out for these bonds, without filling them."""
        self.bonds = bonds
        for half in (0, 1):
            self._lay_out(half, bonds)

    def mix(self, matrices: Array) -> Array:
        """Multiplies (X, Y) by a 2x2 matrix, given for n = 1 and n = 3. Returns the new sum of squares of X."""

        def mix_one(piece: tuple[int, Array, Array]) -> Array:
            n, x, y = piece
            return kernels.mix_pair(self.device, x, y, matrices[n >> 1 & 1])

        first, second = self._pieces(0, odd_only=True), self._pieces(1, odd_only=True)
        pairs = [(n, x, y) for (_, n, x), (_, _, y) in zip(first, second, strict=True)]
        squares = self.device.map(mix_one, pairs, size=2 * self.size // max(1, len(pairs)))
        return sum(squares, self.device.xp.zeros((), np.float64))

    def scale(self, *factors: float) -> None:
        """Multiplies each half by its factor."""
        for blocks, factor in zip(self.blocks, factors):
            for block in blocks.values() if factor != 1 else ():
                block *= factor

    def grams(self, legs: Sequence[int]) -> list[Blocks]:
        """For each leg, each half unfolded on that leg times its transpose: one matrix for each grade."""
        if not self.bonds:  # a lone site counts as having one leg of dimension 1
            return [{(s, 0): b.astype(np.float64).reshape(1, 1) ** 2 for s in (0, 1) for b in self.blocks[s].values()}]

        def of_block(half: int, grades: Grades) -> list[Array]:
            return [kernels.gram(self.device, self.blocks[half][grades], leg) for leg in legs]

        return self._summed_by_grade(of_block, (0, 1), legs)

    def signed_grams(self, legs: Sequence[int]) -> list[Blocks]:
        """The same for half 0 alone, with (-1)^n on the entries of one factor."""
        signs = [np.where(bond.sectors >> 1, -1, 1) for bond in self.bonds]
        names = [(leg, g) for leg in range(len(signs)) for g in (0, 1)]
        vectors = [signs[leg][self.bonds[leg].states[self.twists[0], g]] for leg, g in names]
        on_device = dict(zip(names, self.device.all_to_device([v.astype(self.buffers[0].dtype) for v in vectors])))

        def of_block(half: int, grades: Grades) -> list[Array]:
            block = self.blocks[half][grades]
            signed = block * (-1.0 if self.odd_start else 1.0)
            kernels.scale_legs(signed, [on_device[name] for name in enumerate(grades)])
            return [kernels.gram(self.device, signed, leg, block) for leg in legs]

        return self._summed_by_grade(of_block, (0,), legs)

    def _summed_by_grade(
        self, of_block: Callable[[int, Grades], list[Array]], halves: Sequence[int], legs: Sequence[int]
    ) -> list[Blocks]:
        named = [(half, grades) for half in halves for grades in self.blocks[half]]
        found = self.device.map(lambda name: of_block(*name), named, size=self.size // max(1, len(named)))
        totals: list[Blocks] = [{} for _ in legs]
        for (half, grades), matrices in zip(named, found):
            for total, leg, matrix in zip(totals, legs, matrices):
                key = (half, grades[leg])
                total[key] = total[key] + matrix if key in total else matrix
        return totals

    def apply(self, maps: Sequence[Blocks], bonds: Sequence[Bond], spare: Array) -> None:
        """Multiplies each leg by its map, in place: all legs but the first into `spare`, and the first one back."""
        for half in (0, 1) if bonds else ():
            self._apply_half(half, maps, bonds, spare)
        self.bonds = bonds

    def read(self, pins: np.ndarray, counts: Sequence[Sequence[int]]) -> Array:
        """The dense tensor [pin, legs] for these rows of Pauli weights, on the leading `counts` of each sector."""
        stops = [np.cumsum(leg).tolist() for leg in counts]
        dense = self.device.xp.zeros((len(pins), *(leg[-1] for leg in stops)), self.buffers[0].dtype)
        places = [[slice(stop[k] - count[k], stop[k]) for k in range(4)] for stop, count in zip(stops, counts)]
        rows = [[(row, float(w)) for row, w in enumerate(pins[:, pauli]) if w] for pauli in range(4)]
        for half in (0, 1):
            for sectors, n, piece in self._pieces(half, counts):
                place = tuple(map(getitem, places, sectors))
                for row, weight in rows[_PAULI[half][n % 4]]:
                    dense[(row, *place)] += weight * _SIGN[half][n % 4] * piece
        return dense

    def pinned_blocks(self, pin: np.ndarray) -> Iterator[tuple[Sectors, Array]]:
        """The blocks, by sector, that are left when this vector closes the Pauli leg."""
        terms: dict[Sectors, list[tuple[float, Array]]] = {}
        for half in (half for half in (0, 1) if pin[list(_PAULI[half])].any()):
            for sectors, n, piece in self._pieces(half):
                if weight := float(pin[_PAULI[half][n % 4]]) * _SIGN[half][n % 4]:
                    terms.setdefault(sectors, []).append((weight, piece))
        for sectors, ((weight, piece), *others) in terms.items():
            yield sectors, sum((w * other for w, other in others), weight * piece)

    def _apply_half(self, half: int, maps: Sequence[Blocks], bonds: Sequence[Bond], spare: Array) -> None:
        xp, old = self.device.xp, self.blocks[half]
        shapes = self._shapes(half, bonds)
        factors = {name: [leg[half, g] for leg, g in zip(maps, name)] for name in shapes if name in old}
        sizes = [len(old[name]) * prod(shapes[name][1:]) for name in factors]
        if spare.size < sum(sizes):
            spare = xp.empty(sum(sizes), self.buffers[half].dtype)
        slots = dict(zip(factors, _slots(spare, [(size,) for size in sizes])))

        def later_legs(name: Grades) -> Array:
            return kernels.multiply_later_legs(self.device, old[name], factors[name][1:], slots[name])

        partial = dict(zip(factors, self.device.map(later_legs, factors, size=max(sizes, default=0))))
        self._lay_out(half, bonds)

        def first_leg(name: Grades) -> None:
            block = self.blocks[half][name]
            if name in partial:
                xp.matmul(factors[name][0].T, partial[name], out=block.reshape(len(block), -1))
            else:
                block.fill(0)

        self.device.map(first_leg, shapes, size=max(sizes, default=0))

    def _shapes(self, half: int, bonds: Sequence[Bond]) -> dict[Grades, tuple[int, ...]]:
        sizes = [[len(bond.states[self.twists[half], g]) for g in (0, 1)] for bond in bonds]
        names = product(*([g for g in (0, 1) if leg[g]] for leg in sizes))
        allowed = (name for name in names if sum(name) % 2 == self._total_grade[half])
        return {name: tuple(leg[g] for leg, g in zip(sizes, name)) for name in allowed}

    def _lay_out(self, half: int, bonds: Sequence[Bond]) -> None:
        shapes = self._shapes(half, bonds)
        needed = sum(map(prod, shapes.values()))
        if needed > self.buffers[half].size:  # the grades are too uneven, as on the smallest bonds
            self.buffers[half] = self.device.xp.empty(needed, self.buffers[half].dtype)
        self.blocks[half] = dict(zip(shapes, _slots(self.buffers[half], list(shapes.values()))))

    def _pieces(
        self, half: int, counts: Sequence[Sequence[int]] | None = None, *, odd_only: bool = False
    ) -> Iterator[tuple[Sectors, int, Array]]:
        """The parts of a half with one sector on each leg: the sectors, n, and a view."""
        twist, blocks = self.twists[half], self.blocks[half]
        places = []
        for bond, count in zip(self.bonds, counts or [bond.counts for bond in self.bonds]):
            starts = {k: bond.start(k, twist) for k in range(4) if count[k]}
            places.append({k: slice(start, start + count[k]) for k, start in starts.items()})
        for sectors, odd_legs, name in _combinations(tuple(map(tuple, places)), twist, self._total_grade[half]):
            if (n := odd_legs + self.odd_start) % 2 or not odd_only:
                yield sectors, n, blocks[name][(*map(getitem, places, sectors), ...)]


@lru_cache(maxsize=256)
def _combinations(legs: tuple[Sectors, ...], twist: int, total: int) -> list[tuple[Sectors, int, Grades]]:
    """Each choice of one sector on every leg that lies in a block: the sectors, how many are odd, and the block."""
    named = ((sectors, tuple(grade(k, twist) for k in sectors)) for sectors in product(*legs))
    return [(sectors, sum(k >> 1 for k in sectors), name) for sectors, name in named if sum(name) % 2 == total]


def _slots(buffer: Array, shapes: list[tuple[int, ...]]) -> Iterator[Array]:
    offset = 0
    for shape in shapes:
        yield kernels.view(buffer, shape, offset)
        offset += prod(shape)
