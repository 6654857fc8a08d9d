"""All that an engine needs to evolve and measure state vectors.

A vector is held in the X basis, with site 0 as the highest bit of an index. `fusion.py` turns a layer into few
operations, and `passes.py` groups those for the cache. Then `plain.py`, `compiled.py` or `gpu.py` carries them out.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import ModuleType

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.method import Cost
from mpisim.engines.vectors import fusion, gpu, plain
from mpisim.engines.vectors.fusion import PAULIS_IN_X_BASIS
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis

MOST_PLAIN_SITES = 12
_TILE_BYTES = 3 * 10**5  # for each thread
_TABLE_BYTES = 3 * 10**6  # of the passes
_SECONDS_FOR_AN_AMPLITUDE, _SECONDS_FOR_A_CALL = 3e-10, 1e-5  # of a 2x2 matrix, or of one site's spin
_FLOPS_IN_A_PASS = 100  # for an amplitude


class Space:
    """The state vectors of so many sites. A vector is a flat, contiguous device array, so a checkpoint can hold it."""

    def __init__(self, device: Device, sites: int, dtype: str | np.dtype, may_compile: bool = True) -> None:
        """Without `may_compile`, a CPU uses plain NumPy however many the sites."""
        self.device, self.sites, self.dtype = device, sites, complex_dtype(dtype)
        self._kernels = _kernels(sites, type(device), may_compile)

    def product(self, spins: np.ndarray, out: Array | None = None) -> Array:
        """The product state with these spins, given as [site, Pauli]."""
        vector = self.device.xp.empty(2**self.sites, self.dtype) if out is None else out
        densities = np.tensordot(spins, PAULIS_IN_X_BASIS, 1)
        fill_product(self.device, vector, np.linalg.eigh(densities)[1][:, :, -1])
        return vector

    def layer(self, circuit: Circuit) -> Callable[[Array], None]:
        """A function that does to |ψ⟩⟨ψ|, in place, what the circuit does to an operator. Threads may share it."""
        return self._kernels.layer(self.device, fusion.fused(circuit.gates, self.sites), self.sites, self.dtype)

    def expectations(self, strings: Sequence[Paulis]) -> Callable[[Array], np.ndarray]:
        """A function that gives each string's expectation in a vector, on the host and in double precision."""
        masks = [fusion.masks_of(string, self.sites) for string in [*strings, ()]]
        overlaps = self._kernels.overlaps(self.device, masks, self.sites, self.dtype)

        def measure(vector: Array) -> np.ndarray:
            found = overlaps(vector)
            return found[:-1] / found[-1]

        return measure


def _kernels(sites: int, device: type[Device], may_compile: bool) -> ModuleType:
    if not (may_compile and compiles(sites, device)):
        return gpu if device.kind == "gpu" else plain
    from mpisim.engines.vectors import compiled  # here, since it loads Numba

    return compiled


def complex_dtype(dtype: str | np.dtype) -> np.dtype:
    return np.result_type(dtype, np.complex64)


def fill_product(device: Device, vector: Array, factors: np.ndarray) -> None:
    """The Kronecker product of a vector for each site."""
    vector[:1] = 1
    filled = 1
    for first, *others in reversed(factors.tolist()):
        for index, factor in enumerate(others, start=1):
            device.xp.multiply(vector[:filled], factor, out=vector[index * filled : (index + 1) * filled])
        vector[:filled] *= first
        filled *= factors.shape[1]


def memory(sites: int, dtype: str, vectors: int = 1, threads: int = 1) -> int:
    """The bytes of a space with so many vectors, a layer and its expectations."""
    return int(complex_dtype(dtype).itemsize * vectors * 2**sites) + threads * _TILE_BYTES + _TABLE_BYTES


def cost(sites: int, circuit: Circuit) -> Cost:
    """That of one layer on one vector, with every site measured."""
    work = _work(circuit) + sites
    seconds = work * (_SECONDS_FOR_AN_AMPLITUDE * 2.0**sites + _SECONDS_FOR_A_CALL)
    return Cost(seconds, _FLOPS_IN_A_PASS * 2.0**sites)


@lru_cache(maxsize=64)
def _work(circuit: Circuit) -> int:
    return fusion.work(circuit.gates)


def compiles(sites: int, device: type[Device]) -> bool:
    """Whether such a space loads Numba."""
    return device.kind == "cpu" and sites > MOST_PLAIN_SITES


def rounding_error(dtype: np.dtype, circuit: Circuit, sites: int, layer: int) -> float:
    """A bound on what rounding has done to a string's expectation by this layer."""
    return float(np.finfo(dtype).eps) * (max(sites, len(circuit.gates) / 5) * layer + (layer > 0) * 4)
