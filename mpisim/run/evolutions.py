"""What a run has to evolve. It is nearly always one operator, and the run's own settings say which."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpisim.model.probes import Values
from mpisim.model.noise import noise_after_layer
from mpisim.model.paulis import Term
from mpisim.settings import operators, states
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.config import Config


def evolutions(config: Config) -> list[Config]:
    """Under a schedule, C(t) comes from the observable and ⟨O(t)⟩ from the state, each evolved forward in time."""
    if config.problem.is_scheduled and config.state and config.picture == "heisenberg":
        density = replace(config, picture="schrodinger")
        if config.engine == "parity":  # which cannot hold a state
            density = replace(density, engine="dense", qr="gram")
        return [replace(config, state=None), density]
    return [_without_idle_qubits(config) if used_qubits(config) else config]


def used_qubits(config: Config) -> list[int] | None:
    """For an exact run of a circuit that leaves some qubits alone, the others."""
    if config.engine != "exact" or not config.gates:
        return None
    used = sorted({*_touched(config.gates), *config.problem.observable_sites})
    return used if len(used) < config.graph.size else None


def with_idle_qubits(config: Config, row: Values, layer: int) -> Values:
    """Puts them back into a row's quantities. Only a spin of theirs is not 0, and only noise changes it."""
    if (used := used_qubits(config)) is None:
        return row
    idle = np.zeros((config.graph.size, 4))
    if config.problem.is_density:
        idle = config.problem.spins.copy()
        for gate in noise_after_layer(config.problem.noise, [0]):
            idle *= gate.matrix.diagonal() ** layer
    whole: Values = {}
    for name in (name for name, value in row.items() if np.ndim(value)):
        full = idle[:, "_xyz".index(name[-1])].copy() if name.startswith("spin") else np.zeros(len(idle))
        full[used] = row[name]
        whole[name] = full
    return row | whole


@lru_cache(maxsize=16)
def _touched(gates: str) -> set[int]:
    return {site for step in StoredCircuit("", gates).steps() for site in step.sites}


@lru_cache(maxsize=16)
def _without_idle_qubits(config: Config) -> Config:
    used = used_qubits(config) or []
    number = {site: index for index, site in enumerate(used)}

    def renumbered(terms: Iterable[Term]) -> list[Term]:
        kept = (term for term in terms if number.keys() >= set(term.sites))
        return [term._replace(sites=tuple(number[site] for site in term.sites)) for term in kept]

    def respelled(text: str | None) -> str | None:
        terms = renumbered(operators.parse(text or ""))
        return operators.spell(terms) if terms else None

    circuit = StoredCircuit.of("", len(used), renumbered(StoredCircuit("", str(config.gates)).steps()))
    state = states.state(config.problem.spins[used, 1:]) if config.state else None
    observable, lindblad = str(respelled(config.observable)), respelled(config.lindblad)
    return replace(config, gates=circuit.text, observable=observable, lindblad=lindblad, state=state)
