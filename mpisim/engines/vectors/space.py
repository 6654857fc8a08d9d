"""All that an engine needs to evolve and measure state vectors."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.method import Cost
from mpisim.engines.vectors import plain
from mpisim.engines.vectors.moments import Moments
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis


class Space:
    """The state vectors of so many sites. A vector is a flat, contiguous device array, so a checkpoint can hold it."""

    def __init__(self, device: Device, sites: int, dtype: str | np.dtype) -> None:
        self.device, self.sites, self.dtype = device, sites, plain.complex_dtype(dtype)

    def product(self, spins: np.ndarray) -> Array:
        """The product state with these spins, given as [site, Pauli]."""
        vector = self.device.xp.empty(2**self.sites, self.dtype)
        densities = np.tensordot(spins, plain.PAULIS_IN_X_BASIS, 1)
        plain.fill_product(self.device, vector, np.linalg.eigh(densities)[1][:, :, -1])
        return vector

    def layer(self, circuit: Circuit) -> Callable[[Array], None]:
        """A function that does to |ψ⟩⟨ψ|, in place, what the circuit does to an operator."""
        gates = plain.StateLayer(self.device, circuit, self.sites, self.dtype)
        return lambda vector: gates.apply(vector, self._spares[0])

    def expectations(self, strings: Sequence[Paulis]) -> Callable[[Array], np.ndarray]:
        """A function that gives each string's expectation in a vector, on the host and in double precision."""
        moments = Moments(self.device, strings, self.sites, self.dtype)
        return lambda vector: moments.of(vector, self._spares)

    @cached_property
    def _spares(self) -> tuple[Array, Array]:
        return self.device.xp.empty(2**self.sites, self.dtype), self.device.xp.empty(2**self.sites, self.dtype)


def memory(sites: int, dtype: str, vectors: int = 1, threads: int = 1) -> int:
    """The bytes of a space with so many vectors, a layer and its expectations."""
    return int(plain.complex_dtype(dtype).itemsize * (vectors + 3) * 2**sites)


def cost(sites: int, circuit: Circuit) -> Cost:
    """That of one layer on one vector, with every site measured."""
    return Cost(2.0**sites * (4e-9 * sites + 1e-8 * len(circuit.stages)) + 1e-3, 10 * 2.0**sites)


def compiles(sites: int, device: type[Device]) -> bool:
    """Whether such a space loads Numba."""
    return False


def rounding_error(dtype: np.dtype, circuit: Circuit, sites: int, layer: int) -> float:
    """A bound on what rounding has done to a string's expectation by this layer."""
    return float(np.finfo(dtype).eps) * (max(sites, len(circuit.gates) / 5) * layer + (layer > 0) * 4)
