"""State vectors. The states (1 ± O)ψ for random ψ stand for O, so run backwards in time they give O(t)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod
from typing import Any

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.engines.exact import old_checkpoints
from mpisim.engines.exact.sampling import STANDARD_ERRORS, apply_string, fill_with_phases, squared_norm
from mpisim.engines.exact.weights import sampled_weights
from mpisim.engines.vectors.space import Space, rounding_error
from mpisim.model.paulis import Paulis
from mpisim.model.probes import ConnectedProbes, Values
from mpisim.model.problem import Problem

SMALL_VECTOR = 2**18  # threads share out vectors up to this size, and the tiles of each larger one


@dataclass(frozen=True)
class ExactSettings(EngineSettings):
    samples: int
    weight_samples: int


def random_vectors(settings: ExactSettings) -> int:
    """For one string, 1 + O alone does. A sum needs 1 - O beside it."""
    return 0 if settings.problem.is_density else settings.samples * min(2, len(settings.problem.terms))


class StateEngine(Engine):
    def __init__(self, settings: ExactSettings, device: Device) -> None:
        super().__init__(settings, device)
        self.settings = settings
        self.sites, self._space = settings.graph.size, Space(device, settings.graph.size, settings.dtype)
        self._samples_run_forward = False  # only in a checkpoint of format 1; they then give C(t) alone
        self._expectations = lru_cache(8)(self._space.expectations)
        self._prepared = lru_cache(2)(self._space.layer)
        self._measured: dict[tuple[Paulis, ...], np.ndarray] = {}  # in the present layer's state
        count = random_vectors(settings) + settings.problem.has_state
        self.states = device.xp.empty((count, 2**self.sites), self._space.dtype)
        self._sample_weights = self._draw_samples() if random_vectors(settings) else np.empty(0)
        if settings.problem.has_state:
            self._space.product(self.problem.spins, out=self.states[-1])

    def step(self) -> None:
        layer = self.circuit_at(self.layer + 1)
        if random_vectors(self.settings):
            self._each_sample(self._prepared(layer.transposed if self._samples_run_forward else layer))
        if self.settings.problem.has_state:
            self._prepared(layer if self.problem.runs_forward else layer.transposed)(self.states[-1])
        self._measured.clear()
        self.layer += 1

    def observe(self) -> Values:
        values = self._of_samples() if random_vectors(self.settings) else {}
        if self.settings.weight_samples:
            values |= sampled_weights(self.problem, self._space, self.layer, self.settings.weight_samples)
        return values | self._of_state(self.problem) if self.problem.has_state else values

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        return partial(self._of_state, settings.problem)

    def _of_samples(self) -> Values:
        probes = self.problem.probes
        values = probes.values(self._sample_weights @ self._each_sample(self._expectations(tuple(probes.strings))))
        values = {"c": values["c"]} if self._samples_run_forward else values
        return values | {"c_error": STANDARD_ERRORS * self._sampling_error(float(values["c"])) + self._rounding}

    def _of_state(self, problem: Problem) -> Values:
        """The spins, the pairs and the observable are measured apart, so that none's rounding depends on another."""
        values: Values = {"expectation_error": self._rounding * problem.largest("expectation")}
        means: dict[Paulis, float] = {}
        if problem.is_density:
            local = problem.probes.local_strings
            means = self._means(string for string in local if len(string) == 1)
            means |= self._means(string for string in local if len(string) > 1)
            values |= problem.probes.local_values(np.array([means[string] for string in local]))
        means |= self._means(string for string in problem.terms if string not in means)
        values["expectation"] = sum(weight * means[string] for string, weight in problem.terms.items())
        if "connected" in values:
            values["connected_error"] = np.full(self.sites, ConnectedProbes.error_gain * self._rounding)
        return values

    def _means(self, wanted: Iterable[Paulis]) -> dict[Paulis, float]:
        """At t = 0 they are products of spins, without any rounding."""
        strings = tuple(wanted)
        if not self.layer or not strings:
            return {string: prod(self.problem.spins[factor] for factor in string) for string in strings}
        if strings not in self._measured:
            self._measured[strings] = self._expectations(strings)(self.states[-1])
        return dict(zip(strings, self._measured[strings].tolist()))

    @property
    def _rounding(self) -> float:
        return rounding_error(self.dtype, self.circuit, self.sites, self.layer)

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
        if f"{prefix}paulis" in saved:
            vector = old_checkpoints.vector_of(saved.read(f"{prefix}paulis"), self.sites)
            self.states[0] = self.device.to_device(vector.astype(self.states.dtype))
            return
        saved.read_into(f"{prefix}states", self.states, self.device)
        if f"{prefix}samples_run_forward" in saved:
            self._samples_run_forward = bool(saved.read(f"{prefix}samples_run_forward"))
        else:
            self._samples_run_forward = True
            old_checkpoints.finish_layer(self, self.states, self._space)

    def _each_sample(self, task: Callable[[Array], Any]) -> list[Any]:
        samples = self.states[: random_vectors(self.settings)]
        return list(map(task, samples)) if 2**self.sites > SMALL_VECTOR else self.device.map(task, samples)

    def _draw_samples(self) -> np.ndarray:
        """Returns the weight of each vector's expectations in a coefficient of O(t)."""
        random, weights = np.random.default_rng(0), []
        start, image = self.device.xp.empty((2, 2**self.sites), self._space.dtype)
        signs = (1, -1)[: min(2, len(self.problem.terms))]
        for index in range(0, random_vectors(self.settings), len(signs)):
            fill_with_phases(self.device, start, random)
            for state, sign in zip(self.states[index:], signs):
                self.device.xp.copyto(state, start)
                for string, weight in self.problem.unit_terms.items():
                    apply_string(self.device, string, start, image)
                    image *= sign * weight
                    state += image
                norm = squared_norm(self.device, state)
                weights.append(1.0 if len(signs) == 1 else sign * norm / (4 * len(state)))
        return np.array(weights) / self.settings.samples
