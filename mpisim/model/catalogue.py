"""The lattices that have a name."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product

from mpisim.model.lattice import Cell, Lattice

Link = tuple[Cell, Cell]


def square(rows: int, columns: int) -> Lattice:
    return _from_cells((row, column) for row in range(rows) for column in range(columns))


def torus(rows: int, columns: int) -> Lattice:
    return _box((rows, columns), (True, True))


def ring(sites: int) -> Lattice:
    return torus(1, sites)


def cylinder(rows: int, columns: int) -> Lattice:
    """The square grid with its last row joined to the first."""
    return _box((rows, columns), (True, False))


def triangular(rows: int, columns: int) -> Lattice:
    """The square grid, and the bonds from (r, c) to (r + 1, c + 1)."""
    return _box((rows, columns), (False, False), diagonal=(1, 1))


def cubic(planes: int, rows: int, columns: int) -> Lattice:
    return _box((planes, rows, columns), (False,) * 3)


def honeycomb(rows: int, columns: int) -> Lattice:
    """Rows x columns hexagons, as a brick wall."""
    links = _brick_wall(rows, columns)
    return _from_cells({cell for link in links for cell in link}, links)


def heavy_hex(rows: int, columns: int) -> Lattice:
    """The honeycomb with one more site on every bond."""
    cells = set()
    for (r0, c0), (r1, c1) in _brick_wall(rows, columns):
        cells |= {(2 * r0, 2 * c0), (r0 + r1, c0 + c1), (2 * r1, 2 * c1)}
    return _from_cells(cells)


def eagle() -> Lattice:
    """IBM's 127-qubit processor, in its own numbering: seven lines of qubits, with four bridges between two lines."""
    lines = {(row, column) for row in range(0, 13, 2) for column in range(15)} - {(0, 14), (12, 0)}
    bridges = {(row, column) for row in range(1, 13, 2) for column in range(row % 4 - 1, 15, 4)}
    return _from_cells(lines | bridges)


SIZED: dict[str, Callable[..., Lattice]] = {
    "square": square,
    "honeycomb": honeycomb,
    "heavy-hex": heavy_hex,
    "torus": torus,
    "cylinder": cylinder,
    "ring": ring,
    "triangular": triangular,
    "cubic": cubic,
}
FIXED: dict[str, Callable[[], Lattice]] = {"eagle": eagle}


@lru_cache(maxsize=256)
def named_lattice(name: str, grid: str | None) -> Lattice:
    if grid is None:
        return FIXED[name]()
    return SIZED[name](*map(int, grid.split("x")))


def _box(shape: tuple[int, ...], periodic: tuple[bool, ...], diagonal: tuple[int, ...] | None = None) -> Lattice:
    """A lattice that fills a box, whose bonds point along their axis.

    A periodic direction of width 2 has each bond twice, and one of width 1 has none.
    """
    number = {point: site for site, point in enumerate(product(*map(range, shape)))}
    steps = [tuple(int(axis == along) for axis in range(len(shape))) for along in range(len(shape))]
    arrows = set()
    for point, step in product(number, [*steps, diagonal] if diagonal else steps):
        moved = (x + dx for x, dx in zip(point, step))
        other = tuple(x % width if wraps else x for x, width, wraps in zip(moved, shape, periodic))
        if other in number and other != point:
            arrows.add((number[point], number[other]))
    forward = frozenset((a, b) for a, b in arrows if a < b)
    wrapped = frozenset((b, a) for a, b in arrows if a > b)
    edges, doubled, backward = tuple(sorted(forward | wrapped)), forward & wrapped, wrapped - forward
    return Lattice(len(number), edges, doubled=doubled, shape=shape, periodic=periodic, backward=backward)


def _brick_wall(rows: int, columns: int) -> set[Link]:
    links: set[Link] = set()
    for row in range(rows):
        for left in range(row % 2, 2 * columns, 2):
            links |= {((r, c), (r, c + 1)) for r in (row, row + 1) for c in (left, left + 1)}
            links |= {((row, c), (row + 1, c)) for c in (left, left + 2)}
    return links


def _from_cells(cells: Iterable[Cell], links: Iterable[Link] | None = None) -> Lattice:
    """A lattice on these cells, numbered row by row. Without `links`, all adjacent cells are joined."""
    number = {cell: index for index, cell in enumerate(sorted(cells))}
    if links is None:
        links = [((r, c), other) for r, c in number for other in ((r, c + 1), (r + 1, c)) if other in number]
    return Lattice(len(number), tuple(sorted((number[a], number[b]) for a, b in links)), cells=tuple(number))
