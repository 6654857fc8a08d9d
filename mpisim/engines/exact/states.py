"""State vectors. Random states with O = +1 stand for 1 + O, so run backwards in time they give O(t)'s coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.kernels import tiles
from mpisim.engines.base import Engine, SavedArrays, Values
from mpisim.engines.exact import vectors
from mpisim.engines.exact.moments import Moments
from mpisim.model.gates import Circuit, Gate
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
        self._samples_run_forward = False  # only in a checkpoint of format 1; they then give C(t) alone
        self._moments = Moments(device, [config.paulis, *self.probes.strings], self.sites, self._complex)
        self._spares = self._two_vectors()
        self.states = device.xp.empty((config.samples + bool(config.state), 2**self.sites), self._complex)
        random = np.random.default_rng(0)
        for state in self.states[: config.samples]:
            for tile in tiles(len(state), 1, 2**16):
                turns = random.random(tile.stop - tile.start, np.float32)
                state[tile] = device.to_device(np.exp(-2j * np.pi * turns).astype(self._complex))
            state += self._apply_observable(state, self._spares[0])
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
        scratch = threads * 2 * min(size, _SMALL_VECTOR)
        return itemsize * ((config.samples + 2 * bool(config.state) + 3) * size + scratch)

    @staticmethod
    def layer_flops(config: Config) -> float:
        return 60.0 * config.graph.size * (config.samples + 1) * 2**config.graph.size

    def step(self) -> None:
        of_samples = self._forward if self._samples_run_forward else self._backward
        self._each_sample(lambda state, spares: of_samples.apply(state, spares[0]))
        if self.config.state:
            self._forward.apply(self.states[-1], self._spares[0])
        self.layer += 1

    def observe(self) -> Values:
        means = np.mean(self._each_sample(self._moments.of), axis=0)
        c, rounding = float(means[0]), vectors.rounding_error(self.dtype, self.sites, self.layer)
        # A random state of dimension d gives the normalised trace of an operator with O² = 1 to (1 - C²)/d in variance.
        sampling = np.sqrt(max(0.0, 1 - c**2) / (self.config.samples * 2 ** (self.sites - 1)))
        values: Values = {"c": c, "c_error": sampling + rounding}
        if not self._samples_run_forward:
            values |= self.probes.values(means[1:])
        if self.config.state:
            values |= {"expectation": self._moments.of(self.states[-1], self._spares)[0], "expectation_error": rounding}
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "states", self.states
        yield "samples_run_forward", np.array(int(self._samples_run_forward))

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        saved.read_into(f"{prefix}states", self.states, self.device)
        is_format_1 = f"{prefix}samples_run_forward" not in saved
        self._samples_run_forward = is_format_1 or bool(saved.read(f"{prefix}samples_run_forward"))
        if is_format_1 and self.layer and set(self.start.values()) == {Z}:
            self._finish_layer()

    @cached_property
    def _backward(self) -> vectors.Program:
        return vectors.Program(self.device, self.circuit, self.sites, self._complex)

    @cached_property
    def _forward(self) -> vectors.Program:
        return vectors.Program(self.device, self.circuit.transposed, self.sites, self._complex)

    def _finish_layer(self) -> None:
        """Format 1 saved the states of an observable of Z alone without their last field rotation."""
        owed: dict[int, list[Gate]] = {}
        for gate in self.circuit.gates:
            (site, pauli), *_ = gate.paulis
            if pauli == Z:
                owed.setdefault(site, [gate.transposed()])
        groups = vectors.site_gates(self.device, owed, self.sites, self._complex)
        for state in self.states:
            vectors.apply_groups(self.device, state, groups, self._spares[0])

    def _each_sample(self, task: Callable[[Array, tuple[Array, Array]], Array]) -> list[Array]:
        samples = self.states[: self.config.samples]
        if 2**self.sites > _SMALL_VECTOR or len(samples) == 1:
            return [task(state, self._spares) for state in samples]
        return self.device.map(lambda state: task(state, self._two_vectors()), samples)

    def _two_vectors(self) -> tuple[Array, Array]:
        first, second = (self.device.xp.empty(2**self.sites, self._complex) for _ in range(2))
        return first, second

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
