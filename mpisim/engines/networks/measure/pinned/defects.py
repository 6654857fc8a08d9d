"""The coefficients of many short strings at once. Each is the network of all I, with one or two tensors replaced."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mpisim.devices import Array
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.plain import Passed, mirrored, mirrored_sites
from mpisim.engines.networks.measure.pinned.boundary import ascend, descend
from mpisim.engines.networks.measure.pinned.grid import Grid, grid_of
from mpisim.engines.networks.measure.pinned.pairwise import Piece, Plan, join, site_piece
from mpisim.engines.networks.network import Network
from mpisim.model.paulis import IDENTITY, Paulis

Pinned = Mapping[int, Network]  # the operator with one Pauli on every site, for each Pauli that is needed


def exact_coefficients(pinned: Pinned, plan: Plan, strings: Sequence[Paulis]) -> np.ndarray:
    """Contracts exactly. Each string climbs the plan's tree to where its sites meet, and the rest closes it."""
    background = pinned[IDENTITY]
    device = background.device
    leaves = {site: index for index, site in enumerate(background.orbits.lattice.sites)}
    pieces = [site_piece(background, site) for site in leaves]
    parents = {}
    for a, b in plan:
        parents[a], parents[b] = (len(pieces), b), (len(pieces), a)  # with the sibling
        pieces.append(join(device, pieces[a], pieces[b]))
    rests = {len(pieces) - 1: Piece(device.xp.ones((), pieces[0].tensor.dtype), [])}
    for node in reversed(range(len(pieces) - 1)):
        parent, sibling = parents[node]
        rests[node] = join(device, rests[parent], pieces[sibling])

    closed = []
    for string in strings:
        replaced = {leaves[site]: site_piece(pinned[pauli], site) for site, pauli in string} or {0: pieces[0]}
        while len(replaced) > 1:
            node = min(replaced, key=lambda node: parents[node][0])
            parent, sibling = parents[node]
            replaced[parent] = join(device, replaced.pop(node), replaced.pop(sibling, pieces[sibling]))
        ((node, piece),) = replaced.items()
        closed.append(join(device, piece, rests[node]))
    return _values(background, [piece.tensor for piece in closed], [piece.log for piece in closed])


def boundary_coefficients(pinned: Pinned, dimension: int, strings: Sequence[Paulis]) -> np.ndarray:
    """Reads each string in a row between two boundaries. If none of its images lies in a row, in a column."""
    orbits, values = pinned[IDENTITY].orbits, np.full(len(strings), np.nan)
    identity = ((orbits.lattice.sites[len(orbits.lattice.sites) // 2], IDENTITY),)  # read in the middle
    for transposed in (False, True):
        grid = grid_of(orbits, transposed)
        by_row: dict[int, dict[int, Paulis]] = {}
        for index in np.flatnonzero(np.isnan(values)).tolist():
            images = orbits.images(strings[index] or identity)
            in_rows = [image for image in images if grid.cells[image[0][0]][0] == grid.cells[image[-1][0]][0]]
            if in_rows:
                row, image = min((grid.cells[image[0][0]][0], image) for image in in_rows)
                by_row.setdefault(row, {})[index] = image
        if by_row:
            indices, numbers, logs = zip(*_in_rows(pinned, grid, dimension, by_row))
            values[list(indices)] = _values(pinned[IDENTITY], numbers, logs)
    return values


def _in_rows(
    pinned: Pinned, grid: Grid, dimension: int, by_row: dict[int, dict[int, Paulis]]
) -> Iterator[tuple[int, Array, Array]]:
    """For each string: its index, a number, and the log of that number's factor."""
    background, last = pinned[IDENTITY], grid.height - 1
    device = background.device
    rows, metrics = grid.rows(background), grid.metrics(background, weighted=True)
    kernels = network_kernels(device, background.may_compile)
    bottoms = ascend(kernels, rows, metrics, last - min(by_row), dimension)
    is_mirrored = grid.has_mirror and max(by_row) < len(bottoms)
    tops = bottoms if is_mirrored else descend(kernels, rows, metrics, max(by_row), dimension)
    edge = Passed(device.xp.ones((1, 1, 1), background.dtype), 0.0)
    for row, strings in by_row.items():
        top, bottom = tops[row], bottoms[last - row]
        used = [grid.cells[site][1] for string in strings.values() for site, _ in string]
        before, after = slice(max(used)), slice(min(used) + 1, None)
        lefts = kernels.pass_row(edge, top.mps[before], rows[row][before], bottom.mps[before])
        from_right = mirrored(top.mps[after]), mirrored_sites(rows[row][after]), mirrored(bottom.mps[after])
        rights = kernels.pass_row(edge, *from_right)
        outer_log = top.log + bottom.log + device.xp.zeros((), np.float64)
        for index, string in strings.items():
            factors = sorted((grid.cells[site][1], site, pauli) for site, pauli in string)
            own = slice(factors[0][0], factors[-1][0] + 1)
            replaced = [grid.tensor(pinned[pauli], site) for _, site, pauli in factors]
            left = kernels.pass_row(lefts[own.start], top.mps[own], replaced, bottom.mps[own])[-1]
            right = rights[grid.width - own.stop]
            yield index, (left.tensor * right.tensor).sum(), outer_log + left.log + right.log


def _values(network: Network, numbers: Sequence[Array], logs: Sequence[Array]) -> np.ndarray:
    device = network.device
    stacked = [device.xp.stack(list(arrays)).astype(np.float64) for arrays in (numbers, logs)]
    signed, exponents = device.all_to_host(stacked)
    return np.asarray(signed * np.exp(np.minimum(exponents + network.log_scale, 600)))
