"""A circuit's idle qubits are left out, since each would double the cost, and are put back into each row."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain

import numpy as np

from mpisim.devices import Array
from mpisim.engines.base import Engine, EngineSettings, SavedArrays
from mpisim.model.dynamics import GateSequence
from mpisim.model.lattice import Lattice
from mpisim.model.noise import noise_after_layer
from mpisim.model.paulis import renumbered_terms
from mpisim.model.probes import Values
from mpisim.model.problem import Problem


@lru_cache(maxsize=16)
def without_idle_qubits(problem: Problem) -> tuple[Problem, list[int]]:
    """The problem on the qubits that a gate or the observable uses, and those qubits."""
    if not isinstance(problem.dynamics, GateSequence):
        return problem, list(problem.graph.sites)
    used = sorted({*(site for step in problem.dynamics.steps for site in step.sites), *problem.observable_sites})
    if len(used) == problem.graph.size:
        return problem, used
    number = {site: index for index, site in enumerate(used)}
    smaller = replace(
        problem,
        graph=Lattice(len(used), tuple((number[a], number[b]) for a, b in problem.graph.edges)),
        dynamics=GateSequence(len(used), renumbered_terms(problem.dynamics.steps, number)),
        noise=tuple(channel.renumbered(number) for channel in problem.noise),
        terms={tuple((number[site], p) for site, p in string): weight for string, weight in problem.terms.items()},
        spins=problem.spins[used] if problem.has_state else problem.spins,
    )
    return smaller, used


class WithIdleQubits(Engine):
    """An engine on the used qubits, seen as one on all of them."""

    def __init__(self, settings: EngineSettings, inner: Engine) -> None:
        super().__init__(settings, inner.device)
        self._inner = inner

    def step(self) -> None:
        self._inner.step()

    def save(self) -> Iterator[tuple[str, Array]]:
        return self._inner.save()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        self._inner.load(saved, prefix)

    def observe(self) -> Values:
        return self._on_all_qubits(self._inner.observe())

    def observer(self, settings: EngineSettings) -> Callable[[], Values]:
        observe = self._inner.observer(replace(settings, problem=without_idle_qubits(settings.problem)[0]))
        return lambda: self._on_all_qubits(observe())

    def _on_all_qubits(self, row: Values) -> Values:
        """Of an idle qubit's quantities only its spin is not 0, and only noise changes that."""
        _, used = without_idle_qubits(self.problem)
        layer = np.eye(4)  # on an operator, so that it acts on a state's row from the right
        for gate in chain(*noise_after_layer(self.problem.noise, [0])):
            layer = gate.matrix @ layer
        spins = self.problem.spins @ np.linalg.matrix_power(layer, self._inner.layer)
        for name in [name for name, value in row.items() if np.ndim(value)]:
            is_spin = name.startswith("spin")
            whole = spins[:, "_xyz".index(name[-1])].copy() if is_spin else np.zeros(self.problem.graph.size)
            whole[used] = row[name]
            row[name] = whole
        return row
