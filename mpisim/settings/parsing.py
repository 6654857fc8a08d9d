"""From the texts and numbers that a run stores, to the `Problem` that they stand for."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from mpisim.model.averages import AVERAGES
from mpisim.model.catalogue import named_lattice
from mpisim.model.dynamics import GateSequence, TrotterStep
from mpisim.model.hamiltonian import Hamiltonian, ising_terms, placed_terms
from mpisim.model.lattice import Lattice
from mpisim.model.noise import AmplitudeDamping, Channel, Channels, Dephasing, Depolarizing, Lindblad
from mpisim.model.paulis import PauliSum, has_direction, placed
from mpisim.model.problem import NO_STATE, Problem
from mpisim.settings import operators, states
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.disorder import with_disorder
from mpisim.settings.graphs import lattice_from_edges
from mpisim.settings.schedules import factor_at

Model = Any  # a `Config` whose settings of the method are at their defaults


def _lindblad(text: str, graph: Lattice) -> Lindblad:
    generators = operators.parse(text)
    return Lindblad(generators, graph.backward if has_direction(generators) else frozenset())


# Each setting of noise, with the channel that its value gives on a lattice. They act in this order.
NOISE_CHANNELS: dict[str, Callable[[Any, Lattice], Channel]] = {
    "depolarizing": lambda probability, graph: Depolarizing(probability),
    "dephasing": lambda probability, graph: Dephasing(probability),
    "lindblad": _lindblad,
    "amplitude_damping": lambda probability, graph: AmplitudeDamping(probability),
}


def parse_graph(model: Model) -> Lattice:
    if model.gates:
        return StoredCircuit(model.lattice, model.gates).lattice
    return lattice_from_edges(model.edges) if model.edges else named_lattice(model.lattice, model.grid)


@lru_cache(maxsize=32)  # runs that differ only in their method share one, with all that it has worked out
def parse_problem(model: Model) -> Problem:
    graph = parse_graph(model)
    noise = _noise(model, graph)
    terms = _observable(model.observable, graph)
    offset = terms.pop((), 0.0)
    spins = states.spins(model.state, graph) if model.state else NO_STATE
    dynamics = _dynamics(model, graph)
    return Problem(model.lattice_label, graph, dynamics, noise, terms, offset, spins, model.picture, model.connected)


def _noise(model: Model, graph: Lattice) -> Channels:
    values = {name: getattr(model, name) for name in NOISE_CHANNELS}
    channels = tuple(NOISE_CHANNELS[name](value, graph) for name, value in values.items() if value)
    if model.noise_scale == 1:  # to repeat them once would round their probabilities
        return channels
    return tuple(channel.repeated(model.noise_scale) for channel in channels) if model.noise_scale else ()


def _observable(text: str, graph: Lattice) -> PauliSum:
    kind, _, letters = text.partition(" ")
    if kind in AVERAGES:
        return AVERAGES[kind](letters, graph)
    return {placed(letters, sites): weight for weight, letters, sites in operators.parse(text)}


def _dynamics(model: Model, graph: Lattice) -> TrotterStep | GateSequence:
    if model.gates:
        return GateSequence(graph.size, tuple(StoredCircuit(model.lattice, model.gates).steps()))
    is_ising = not model.hamiltonian
    terms = _ising_terms(model, graph) if is_ising else placed_terms(graph, operators.parse(model.hamiltonian))
    if model.disorder:
        terms = with_disorder(terms, graph, model.disorder, model.seed, is_ising)
    couplings, fields = model.coupling_schedule, model.field_schedule
    schedules = (partial(factor_at, couplings), partial(factor_at, fields)) if couplings or fields else None
    return TrotterStep(Hamiltonian(graph, terms), model.dt, model.order, is_ising, schedules)


def _ising_terms(model: Model, graph: Lattice) -> PauliSum:
    own = {a: g for a, b, g in model.edges or () if a == b and g is not None}
    longitudinal = [own.get(site, model.longitudinal_field) for site in graph.sites]
    return ising_terms(graph, model.coupling, model.site_fields or [model.field] * graph.size, longitudinal)
