"""The dense engine's memory: site tensors and two workspaces, allocated once, and the passes between them."""

from math import prod

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.devices.kernels import scale_legs, view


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
        """Multiplies the Pauli leg, together with one bond's leg if given, by a matrix (new x old)."""
        tensor = self.tensors[site]
        axes = list(range(tensor.ndim)) if leg is None else self._cut_first(site, leg)
        source = buffers.permute(self.device, tensor, axes, self.front) if leg else tensor
        small = self.device.to_device(matrix.astype(self.dtype))
        product = buffers.multiply(self.device, small, source.reshape(matrix.shape[1], -1), self.back)
        shape = source.shape if leg is None else (4, -1, *source.shape[2:])
        self.tensors[site] = buffers.permute(
            self.device, product.reshape(shape), np.argsort(axes).tolist(), self._storage[site]
        )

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
        bra = buffers.permute(
            self.device, tensor.reshape(4, -1), (1, 0), self.back if len(arriving) % 2 else self.front
        )
        return buffers.inner(self.device, bra, absorbed).diagonal()

    def pin(self, site: int, pin: np.ndarray, scales: list[Array]) -> Array:
        """The tensor with its Pauli leg closed, and each other leg scaled by a vector."""
        tensor, row = self.tensors[site], self.device.to_device(pin[None].astype(self.dtype))
        pinned = buffers.multiply(self.device, row, tensor.reshape(4, -1), self.front).reshape(tensor.shape[1:])
        scale_legs(pinned, scales)
        return pinned

    def _cut_first(self, site: int, leg: int) -> list[int]:
        return [0, 1 + leg, *(axis for axis in range(1, self.tensors[site].ndim) if axis != 1 + leg)]
