"""Expectations from a state vector in this process, with none of a run's planning or records."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property

import numpy as np

from mpisim.api.estimator.cones import Cone
from mpisim.devices import Cpu
from mpisim.engines.vectors import space
from mpisim.model.dynamics import GateSequence
from mpisim.model.gates import Circuit
from mpisim.model.paulis import Paulis, renumbered_terms
from mpisim.model.states import along

_DTYPE = np.dtype("float64")
_WORTH_COMPILING = 0.03  # modelled seconds. NumPy needs some ten times as long, and loading Numba takes about that


class StateVector:
    """The state that a cone's gates make of |0…0⟩, on the cone's qubits alone."""

    def __init__(self, cone: Cone, repeats: int) -> None:
        self._cone, self._repeats = cone, repeats
        self._number = {qubit: index for index, qubit in enumerate(cone.qubits)}
        self._sites = len(cone.qubits)

    @cached_property
    def _layer(self) -> Circuit:
        return GateSequence(self._sites, renumbered_terms(self._cone.steps, self._number)).circuit(()).transposed

    @property
    def error(self) -> float:
        """A bound on the rounding error of a string's expectation."""
        return space.rounding_error(_DTYPE, self._layer, self._sites, max(1, self._repeats))

    @property
    def seconds(self) -> float:
        """The modelled time of the evolution."""
        return self._repeats * space.cost(self._sites, self._layer).seconds

    def expectations(self, strings: Sequence[Paulis], threads: int, alike: int) -> list[float]:
        """`alike` is the count of such vectors that will be wanted, which decides whether to load the compiler."""
        device = Cpu()
        compiles = space.compiles(self._sites, Cpu) and alike * self.seconds > _WORTH_COMPILING
        renumbered = [tuple((self._number[site], pauli) for site, pauli in string) for string in strings]
        with device.working(threads) if space.compiles(self._sites, Cpu) else nullcontext():
            vectors = space.Space(device, self._sites, _DTYPE, may_compile=compiles)
            state = vectors.product(np.tile(along("+z"), (self._sites, 1)))
            apply = vectors.layer(self._layer)
            for _ in range(self._repeats):
                apply(state)
            return list(vectors.expectations(renumbered)(state).tolist())
