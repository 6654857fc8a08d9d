"""The kernels on a CPU. One compiled call takes a whole row, and skips the entries that charges forbid."""

from collections.abc import Sequence

import numpy as np

from mpisim.devices.base import Array
from mpisim.engines.networks.kernels.contractions.compiled_layers import CompiledTwoLayers
from mpisim.engines.networks.kernels.contractions.described import describe
from mpisim.engines.networks.kernels.contractions.plain import Boundary, NetworkKernels, Passed, Row, Sites, mirrored
from mpisim.engines.networks.kernels.contractions.two_layers import LayeredSite, TwoLayers
from mpisim.engines.networks.kernels.loops import boundaries
from mpisim.engines.networks.kernels.loops.boundaries import DOWN, LEFT, RIGHT, UP, Columns, Room
from mpisim.engines.networks.kernels.loops.charges import ENTRY, LENGTH


class CompiledNetworkKernels(NetworkKernels):
    def two_layers(self, sites: Sequence[LayeredSite], messages: Sequence[Array]) -> TwoLayers:
        return CompiledTwoLayers(self.device, sites, messages)

    def pass_row(self, left: Passed, uppers: Row, sites: Sites, lowers: Row) -> list[Passed]:
        if not sites:
            return [left]
        row, bonds = _columns(uppers, sites), _bonds(lowers)
        passed, logs = _sides(row, bonds), np.full(len(bonds), left.log, np.float64)
        passed[0, : left.tensor.size] = left.tensor.ravel()
        boundaries.pass_row(passed, logs, row, np.concatenate(lowers, axis=None), np.array(bonds), _room(row, bonds))
        shapes = zip(row.legs[:, RIGHT, LENGTH].tolist(), row.bonds[1:].tolist(), bonds[1:])
        return [left, *map(Passed, map(_view, passed[1:], shapes), logs[1:])]

    def fit_row(self, uppers: Row, sites: Sites, metrics: Row, starts: Row) -> Boundary:
        row, widest = _columns(uppers, sites), [1, *(start.shape[2] for start in starts), 1]
        sides, room, bonds = _sides(row, widest), _room(row, widest), np.array(widest)
        for side, start in zip(sides[1:], starts):
            _view(side, start.shape)[...] = start
        downs = row.legs[:, DOWN, LENGTH].tolist()
        lowers = np.empty((len(sites), max(downs) * max(widest) ** 2), sides.dtype)
        exact = np.empty(max(downs) * max(widest) * (max(widest) + 1))

        def sweep(columns: Columns, places: np.ndarray, in_order: Row) -> float:
            joined_metrics = np.concatenate(in_order, axis=None)
            return boundaries.fit_row(lowers, sides, bonds, places, columns, joined_metrics, room, exact)

        sweep(row, np.arange(len(bonds)), metrics)
        log = sweep(_mirrored_columns(row, uppers), np.arange(len(sites), -1, -1), metrics[::-1])
        backwards = bonds[::-1].tolist()
        fitted = list(map(_view, lowers, zip(backwards, downs[::-1], backwards[1:])))
        fitted[-1] *= sides[0, 0]  # the sign of the whole
        return Boundary(mirrored(fitted), log)


def _columns(uppers: Row, sites: Sites) -> Columns:
    return Columns(*describe(sites, uppers[0].dtype), np.concatenate(uppers, axis=None), np.array(_bonds(uppers)))


def _mirrored_columns(row: Columns, uppers: Row) -> Columns:
    legs, joined = row.legs[::-1].take([UP, RIGHT, LEFT, DOWN], axis=1), np.concatenate(mirrored(uppers), axis=None)
    return Columns(row.addresses[::-1].copy(), legs, row.sectors, joined, row.bonds[::-1].copy())


def _bonds(mps: Row) -> list[int]:
    return [len(mps[0]), *(tensor.shape[2] for tensor in mps)]


def _sides(row: Columns, lower_bonds: list[int]) -> np.ndarray:
    """Room for a tensor [l, a, x] at each bond."""
    largest = row.legs[:, LEFT : RIGHT + 1, LENGTH].max() * row.bonds.max() * max(lower_bonds)
    return np.empty((len(lower_bonds), largest), row.uppers.dtype)


def _room(row: Columns, lower_bonds: list[int]) -> Room:
    """For a sweep in either direction."""
    lengths, dtype = row.legs[..., LENGTH], row.uppers.dtype
    up, left, right, down = lengths.max(axis=0).tolist()
    pairs, x, b = max(up, down) * max(left, right), max(lower_bonds), int(row.bonds.max())
    scratch = max(2 * pairs * x * b + int(lengths.prod(axis=1).max()), down * x * x)
    return Room(np.empty((3, pairs, ENTRY), int), np.empty(pairs * x * b, dtype), np.empty(scratch, dtype))


def _view(room: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.ndarray(shape, room.dtype, room)
