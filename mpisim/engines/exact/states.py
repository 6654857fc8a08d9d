"""State vectors. The states (1 ± O)ψ for random ψ stand for O, so run backwards in time they give O(t)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.devices.buffers import tiles
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.exact import old_checkpoints
from mpisim.engines.vectors import plain as vectors
from mpisim.engines.vectors.moments import Moments
from mpisim.engines.vectors.space import rounding_error
from mpisim.model.paulis import Paulis
from mpisim.model.probes import ConnectedProbes, Values

STANDARD_ERRORS = 3  # in an error bar; a run's layers all err the same way, so two would often fail
SMALL_VECTOR = 2**18  # threads share out vectors up to this size, and the products on each larger one


@dataclass(frozen=True)
class ExactSettings(EngineSettings):
    samples: int


def random_vectors(settings: ExactSettings) -> int:
    """For one string, 1 + O alone does. A sum needs 1 - O beside it."""
    return 0 if settings.problem.is_density else settings.samples * min(2, len(settings.problem.terms))


class StateEngine(Engine):
    def __init__(self, settings: ExactSettings, device: Device) -> None:
        super().__init__(settings, device)
        self.settings = settings
        self.sites, self._complex = settings.graph.size, vectors.complex_dtype(settings.dtype)
        self._samples_run_forward = False  # only in a checkpoint of format 1; they then give C(t) alone
        self._moments = Moments(device, self.problem.probes.strings, self.sites, self._complex)
        self._state_layer = lru_cache(2)(lambda layer: vectors.StateLayer(device, layer, self.sites, self._complex))
        self._spares = self._two_vectors()
        self.states = device.xp.empty(
            (random_vectors(settings) + settings.problem.has_state, 2**self.sites), self._complex
        )
        self._sample_weights = self._draw_samples()
        if settings.problem.has_state:
            densities = np.tensordot(self.problem.spins, vectors.PAULIS_IN_X_BASIS, 1)
            vectors.fill_product(device, self.states[-1], np.linalg.eigh(densities)[1][:, :, -1])

    def step(self) -> None:
        layer = self.circuit_at(self.layer + 1)
        if random_vectors(self.settings):
            gates = self._state_layer(layer.transposed if self._samples_run_forward else layer)
            self._each_sample(lambda state, spares: gates.apply(state, spares[0]))
        if self.settings.problem.has_state:
            forward = layer if self.problem.runs_forward else layer.transposed
            self._state_layer(forward).apply(self.states[-1], self._spares[0])
        self.layer += 1

    def observe(self) -> Values:
        problem, rounding = self.problem, rounding_error(self.dtype, self.circuit, self.sites, self.layer)
        values: Values = {}
        if random_vectors(self.settings):
            values = problem.probes.values(self._sample_weights @ self._each_sample(self._moments.of))
            values = {"c": values["c"]} if self._samples_run_forward else values
            values["c_error"] = STANDARD_ERRORS * self._sampling_error(float(values["c"])) + rounding
        if problem.has_state:
            means, weights = self._moments.of(self.states[-1], self._spares), np.array(list(problem.terms.values()))
            if problem.is_density:
                values |= problem.probes.values(means)
            else:
                values["expectation"] = means[: len(weights)] @ weights
            values["expectation_error"] = rounding * np.abs(weights).sum()
        if "connected" in values:
            values["connected_error"] = np.full(self.sites, ConnectedProbes.error_gain * rounding)
        return values

    def _sampling_error(self, c: float) -> float:
        """Random states in d dimensions give a normalised trace to ⟨O⁴⟩/d in variance, less C² if O² = 1."""
        variance = max(0.0, 1 - c**2) if len(self.problem.terms) == 1 else 3.0
        return float(np.sqrt(variance / (self.settings.samples * 2 ** (self.sites - 1))))

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "states", self.states
        yield "samples_run_forward", np.array(int(self._samples_run_forward))

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        saved.read_into(f"{prefix}states", self.states, self.device)
        if f"{prefix}samples_run_forward" in saved:
            self._samples_run_forward = bool(saved.read(f"{prefix}samples_run_forward"))
        else:
            self._samples_run_forward = True
            old_checkpoints.finish_layer(self, self.states, self._spares[0])

    def _each_sample(self, task: Callable[[Array, tuple[Array, Array]], Array]) -> list[Array]:
        samples = self.states[: random_vectors(self.settings)]
        if 2**self.sites > SMALL_VECTOR or len(samples) == 1:
            return [task(state, self._spares) for state in samples]
        return self.device.map(lambda state: task(state, self._two_vectors()), samples)

    def _two_vectors(self) -> tuple[Array, Array]:
        first, second = (self.device.xp.empty(2**self.sites, self._complex) for _ in range(2))
        return first, second

    def _draw_samples(self) -> np.ndarray:
        """Returns the weight of each vector's expectations in a coefficient of O(t)."""
        random, weights = np.random.default_rng(0), []
        start, image = self._spares
        signs = (1, -1)[: min(2, len(self.problem.terms))]
        for index in range(0, random_vectors(self.settings), len(signs)):
            for tile in tiles(len(start), 1, 2**16):
                turns = random.random(tile.stop - tile.start, np.float32)
                start[tile] = self.device.to_device(np.exp(-2j * np.pi * turns).astype(self._complex))
            for state, sign in zip(self.states[index:], signs):
                self.device.xp.copyto(state, start)
                for string, weight in self.problem.unit_terms.items():
                    self._apply_string(string, start, image)
                    image *= sign * weight
                    state += image
                norm = self.device.to_host(buffers.inner(self.device, state[:, None], state[:, None]))[0, 0].real
                weights.append(1.0 if len(signs) == 1 else sign * norm / (4 * len(state)))
        return np.array(weights) / self.settings.samples

    def _apply_string(self, string: Paulis, state: Array, out: Array) -> None:
        """Each Pauli has one entry in a row, so it is a flip of the site's index and a factor on each half."""
        matrices = {site: vectors.PAULIS_IN_X_BASIS[pauli] for site, pauli in string}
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
