"""The lattices that have a name."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from mpisim.model.lattice import Cell, Lattice

Link = tuple[Cell, Cell]


def square(rows: int, columns: int) -> Lattice:
    cells = [(row, column) for row in range(rows) for column in range(columns)]
    return _from_cells(cells)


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


SIZED: dict[str, Callable[[int, int], Lattice]] = {"square": square, "honeycomb": honeycomb, "heavy-hex": heavy_hex}
FIXED: dict[str, Callable[[], Lattice]] = {"eagle": eagle}


@lru_cache(maxsize=256)
def named_lattice(name: str, grid: str | None) -> Lattice:
    if grid is None:
        return FIXED[name]()
    rows, columns = map(int, grid.split("x"))
    return SIZED[name](rows, columns)


def _brick_wall(rows: int, columns: int) -> set[Link]:
    links: set[Link] = set()
    for row in range(rows):
        for left in range(row % 2, 2 * columns, 2):
            links |= {((r, c), (r, c + 1)) for r in (row, row + 1) for c in (left, left + 1)}
            links |= {((row, c), (row + 1, c)) for c in (left, left + 2)}
    return links


def _from_cells(cells: Iterable[Cell], links: Iterable[Link] | None = None) -> Lattice:
    """Sites in row-major order. Without `links`, all adjacent cells are joined."""
    number = {cell: index for index, cell in enumerate(sorted(cells))}
    if links is None:
        links = [((r, c), other) for r, c in number for other in ((r, c + 1), (r + 1, c)) if other in number]
    return Lattice(len(number), tuple(sorted((number[a], number[b]) for a, b in links)), cells=tuple(number))
