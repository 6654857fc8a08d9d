"""State vectors. C(t) is ⟨O⟩ at time t, averaged over random states that start with O = +1."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.devices.kernels import tiles
from mpisim.engines.base import Engine, SavedArrays, Values
from mpisim.engines.exact import vectors
from mpisim.engines.exact.rounds import as_rounds
from mpisim.model.gates import Circuit, Rotation
from mpisim.model.paulis import Z, state_vector
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_EXACT_SITES, MAX_OPERATOR_SITES

_AMPLITUDES_LOG2 = 24  # the default sample, which gives a standard error of at most 3.5e-4
_SMALL_VECTOR = 2**18  # threads share out vectors up to this size, and the products on each larger one


class StateEngine(Engine):
    settings = ("dtype", "samples")

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.sites, self._complex = config.graph.size, vectors.complex_dtype(config.dtype)
        self._program = self._compile(self.circuit.transposed)
        self._spare = device.xp.empty(2**self.sites, self._complex)
        self.states = device.xp.empty((config.samples + bool(config.state), 2**self.sites), self._complex)
        random = np.random.default_rng(0)
        for state in self.states[: config.samples]:
            for tile in tiles(len(state), 1, 2**16):
                turns = random.random(tile.stop - tile.start, np.float32)
                state[tile] = device.to_device(np.exp(2j * np.pi * turns).astype(self._complex))
            state += self._apply_observable(state, self._spare)
        if config.state:
            self._fill_product_state(self.states[-1], config.state)

    @classmethod
    def refusal(cls, config: Config) -> str | None:
        size, label = config.graph.size, config.lattice_label
        if size > MAX_EXACT_SITES:
            return f"the exact engine's limit is {MAX_EXACT_SITES} sites, and {label} has {size}"
        if config.circuit.is_noisy:
            return f"the exact engine takes noise on up to {MAX_OPERATOR_SITES} sites; {label} has {size}"
        return None

    @classmethod
    def with_defaults(cls, config: Config) -> Config:
        return replace(config, samples=config.samples or 2 ** max(0, _AMPLITUDES_LOG2 - config.graph.size))

    @staticmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        size, itemsize = 2**config.graph.size, vectors.complex_dtype(config.dtype).itemsize
        scratch = threads * (min(size, _SMALL_VECTOR) + min(size, device.tile, 2**22))
        return itemsize * ((config.samples + bool(config.state) + 2) * size + scratch)

    @staticmethod
    def layer_flops(config: Config) -> float:
        return 60.0 * config.graph.size * (config.samples + 1) * 2**config.graph.size

    def step(self) -> None:
        self._each_state(self._program.apply)
        self.layer += 1

    def observe(self) -> Values:
        def mean(state: Array, spare: Array) -> Array:
            column = state[:, None]
            norm = buffers.inner(self.device, column, column)
            return (buffers.inner(self.device, column, self._apply_observable(state, spare)[:, None]) / norm).real

        means, samples = np.ravel(self.device.all_to_host(self._each_state(mean))), self.config.samples
        c, rounding = float(means[:samples].mean()), vectors.rounding_error(self.dtype, self.sites, self.layer)
        # A random state of dimension d gives the normalised trace of an operator with O² = 1 to (1 - C²)/d in variance.
        values: Values = {"c": c, "c_error": np.sqrt(max(0.0, 1 - c**2) / (samples * 2 ** (self.sites - 1))) + rounding}
        if self.config.state:
            values |= {"expectation": float(means[-1]), "expectation_error": rounding}
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "states", self.states
        yield "whole_layers", np.array(1)

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        saved.read_into(f"{prefix}states", self.states, self.device)
        if f"{prefix}whole_layers" not in saved and self.layer and set(self.start.values()) == {Z}:
            self._finish_layer()

    def _finish_layer(self) -> None:
        """Format 1 saved the states of an observable of Z alone without their last field rotation."""
        owed: dict[int, Rotation] = {}
        for gate in self.circuit.gates:
            if isinstance(gate, Rotation) and gate.paulis[0][1] == Z:
                owed.setdefault(gate.paulis[0][0], gate.transposed())
        groups = vectors.grouped(self.device, [vectors.state_matrix([gate]) for gate in owed.values()], self._complex)
        self._each_state(lambda state, spare: vectors.apply_groups(self.device, state, groups, spare))

    def _each_state(self, task: Callable[[Array, Array], Array]) -> list[Array]:
        if self._spare.size > _SMALL_VECTOR or len(self.states) == 1:
            return [task(state, self._spare) for state in self.states]
        return self.device.map(lambda state: task(state, self.device.xp.empty_like(state)), self.states)

    def _compile(self, circuit: Circuit) -> vectors.Program:
        """ψ -> U†ψ, which does to |ψ⟩⟨ψ| what the circuit does to an operator. Its transpose goes forward in time."""
        rounds = as_rounds(circuit.gates)
        singles = [[vectors.state_matrix(one.singles[site]) for site in range(self.sites)] for one in rounds]
        return vectors.Program(self.device, rounds, singles, -np.outer([1, -1], [1, -1]), self._complex)

    def _apply_observable(self, state: Array, out: Array) -> Array:
        """Each Pauli has one entry in a row, so it is a flip of the site's index and a factor on each half."""
        matrices = {site: vectors.PAULIS_IN_X_BASIS[pauli] for site, pauli in sorted(self.start.items())}
        shape, place, last = [], [], -1
        for site, matrix in matrices.items():
            shape += [2 ** (site - last - 1), 2]
            place += [slice(None), slice(None, None, 1 if matrix[0, 0] else -1)]
            last = site
        self.device.xp.copyto(out.reshape(*shape, -1), state.reshape(*shape, -1)[tuple(place)])
        for site, matrix in matrices.items():
            for row, factor in enumerate(matrix.sum(axis=1).tolist()):
                if factor != 1:
                    out.reshape(2**site, 2, -1)[:, row] *= factor
        return out

    def _fill_product_state(self, state: Array, name: str) -> None:
        density = np.tensordot(state_vector(name), vectors.PAULIS_IN_X_BASIS, 1) / 2
        up, down = np.linalg.eigh(density)[1][:, -1].tolist()
        state[:1] = 1
        for site in range(self.sites):
            self.device.xp.multiply(state[: 2**site], down, out=state[2**site : 2 ** (site + 1)])
            state[: 2**site] *= up
