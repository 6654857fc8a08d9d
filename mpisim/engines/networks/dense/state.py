"""The dense engine's memory: site tensors and two workspaces, allocated once, and the passes between them."""

from functools import reduce
from math import prod

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.devices.buffers import tiles, view
from mpisim.engines.networks.kernels.tensors import scale_legs

Place = tuple[slice, slice, slice, slice]

_TASKS = 4
_FEWEST_COLUMNS = 768


class DenseState:
    """Site tensors ψ[Pauli, legs]. An array that a method returns lies in a workspace, until the next call."""

    def __init__(self, device: Device, dtype: np.dtype, largest_shapes: dict[int, tuple[int, ...]]) -> None:
        self.device, self.dtype = device, dtype
        self._storage = {site: device.xp.empty(4 * prod(shape), dtype) for site, shape in largest_shapes.items()}
        size = max(storage.size for storage in self._storage.values())
        self.front, self.back = device.xp.empty(size, dtype), device.xp.empty(size, dtype)
        self.tensors: dict[int, Array] = {}

    def resize(self, site: int, legs: list[int]) -> Array:
        """Gives the site's tensor these bond dimensions, without filling it."""
        self.tensors[site] = view(self._storage[site], (4, *legs))
        return self.tensors[site]

    def transform(self, site: int, matrix: np.ndarray, leg: int | None = None) -> None:
        """Multiplies the Pauli leg, together with one bond's leg if given, by a matrix (new x old).

        It goes tile by tile, and in place if the bond keeps its dimension.
        """
        xp, tensor = self.device.xp, self.tensors[site]
        small = self.device.to_device(matrix.astype(self.dtype))
        shape = list(tensor.shape)
        if leg is not None:
            shape[1 + leg] = len(matrix) // 4
        in_place = tuple(shape) == tensor.shape
        result = tensor if in_place else view(self.back, shape)
        source, target = _around(tensor, leg), _around(result, leg)

        def of_tiles(places: list[Place]) -> None:
            for place in places:
                tile = source[place]
                xp.copyto(target[place], (small @ tile.reshape(matrix.shape[1], -1)).reshape(4, -1, *tile.shape[2:]))

        self.device.map(of_tiles, self._tasks(source, growth=max(1, result.size // tensor.size)))
        if not in_place:
            xp.copyto(self.resize(site, shape[1:]), result)

    def gram(self, site: int, leg: int, scales: list[np.ndarray]) -> Array:
        """The tensor's Gram matrix on (Pauli, leg), in float64, with each of the other legs scaled by a vector."""
        source = _around(self.tensors[site], leg)
        outer = [reduce(np.kron, [np.ones(1), *part]).astype(self.dtype) for part in (scales[:leg], scales[leg:])]
        before, after = self.device.all_to_device(outer)

        def of_tiles(places: list[Place]) -> Array:
            total = 0.0
            for place in places:
                tile = self.device.xp.empty(source[place].shape, self.dtype)
                self.device.xp.multiply(source[place], before[place[2]][:, None] * after[place[3]], out=tile)
                rows = tile.reshape(4 * tile.shape[1], -1)
                total = total + (rows @ rows.T).astype(np.float64)
            return total

        return sum(self.device.map(of_tiles, self._tasks(source)))

    def _tasks(self, source: Array, growth: int = 1) -> list[list[Place]]:
        """Tiles that each have the whole of the first two axes, in as many lists as there are tasks."""
        _, size, before, after = source.shape
        columns = tile_columns(4 * size * growth, source.size * growth, self.device.tile)
        every, rows = slice(None), tiles(before, after, columns)
        places = [(every, every, part, piece) for part in rows for piece in tiles(after, 1, columns)]
        return [places[part] for part in tiles(len(places), 1, -(-len(places) // min(_TASKS, self.device.splits)))]

    def absorb(self, site: int, leg: int, matrices: list[Array]) -> tuple[Array, Array]:
        """The tall matrix [other legs, (Pauli, leg)] with these matrices on the other legs, and the free workspace."""
        tensor = buffers.permute(self.device, self.tensors[site], self._cut_first(site, leg), self.front)
        tall = buffers.cycle(self.device, tensor, matrices, (self.back, self.front)).reshape(-1, 4 * tensor.shape[1])
        return tall, self.front if len(matrices) % 2 else self.back

    def message(self, site: int, leg: int, arriving: list[Array]) -> Array:
        """What the norm network sends out along a leg, given the messages on the others."""
        ket, free = self.absorb(site, leg, arriving)
        axes = self._cut_first(site, leg)
        bra = buffers.permute(self.device, self.tensors[site], axes[2:] + axes[:2], free)
        return buffers.inner(self.device, ket.reshape(-1, bra.shape[-1]), bra.reshape(-1, bra.shape[-1]))

    def pauli_weights(self, site: int, arriving: list[Array]) -> Array:
        """The site's term in the Bethe norm, for each Pauli."""
        tensor = self.tensors[site]
        absorbed = buffers.cycle(self.device, tensor, arriving, (self.front, self.back)).reshape(-1, 4)
        free = self.back if len(arriving) % 2 else self.front
        bra = buffers.permute(self.device, tensor.reshape(4, -1), (1, 0), free)
        return buffers.inner(self.device, bra, absorbed).diagonal()

    def pin(self, site: int, pin: np.ndarray, scales: list[Array]) -> Array:
        """The tensor with its Pauli leg closed, and each other leg scaled by a vector."""
        tensor, row = self.tensors[site], self.device.to_device(pin[None].astype(self.dtype))
        pinned = buffers.multiply(self.device, row, tensor.reshape(4, -1), self.front).reshape(tensor.shape[1:])
        scale_legs(pinned, scales)
        return pinned

    def _cut_first(self, site: int, leg: int) -> list[int]:
        return [0, 1 + leg, *(axis for axis in range(1, self.tensors[site].ndim) if axis != 1 + leg)]


def tile_columns(rows: int, elements: int, tile: int) -> int:
    """The columns of one tile: enough for a fast product, and never a large part of a large tensor."""
    return max(_FEWEST_COLUMNS, min(tile, elements // 16) // rows)


def _around(tensor: Array, leg: int | None) -> Array:
    """A view as [Pauli, the leg, the legs before it, the legs after it]."""
    if leg is None:
        return tensor.reshape(4, 1, 1, -1)
    return tensor.reshape(4, prod(tensor.shape[1 : 1 + leg]), tensor.shape[1 + leg], -1).transpose(0, 2, 1, 3)
