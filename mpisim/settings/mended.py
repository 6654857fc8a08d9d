"""Which problems version 0.2 and earlier computed wrongly, so that their stored runs can be told from sound ones.

A layer is judged by building it as those versions did, and comparing it with today's up to gates that commute.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from mpisim.model.gates import Gate, Noise, Rotation, sites_of
from mpisim.model.hamiltonian import bonds_of, ended_gates
from mpisim.model.noise import Lindblad, noise_after_gate
from mpisim.model.paulis import has_direction
from mpisim.settings import operators
from mpisim.settings.config import Config


def had_groups_in_reverse(config: Config) -> bool:
    """At order 1, the groups after the first reached the state last to first."""
    if not _is_first_order(config):
        return False
    old, new = ([gate for gate in gates if isinstance(gate, Rotation)] for gates in _layers(config))
    return _causal_order(old) != _causal_order(new)


def had_misplaced_noise(config: Config) -> bool:
    """At order 1, a bond could get a second dose of Lindblad noise, or get its dose on the wrong side of a gate."""
    if not _is_first_order(config) or not config.lindblad:
        return False
    old, new = _layers(config)
    if had_groups_in_reverse(config):  # which already says that the order was wrong
        return Counter(old) != Counter(new)
    return _causal_order(old) != _causal_order(new)


def had_wrapped_bonds_reversed(config: Config) -> bool:
    """On a torus or cylinder, the bonds that wrap round pointed from their lower site."""
    graph = config.graph
    if not any(graph.periodic):
        return False
    terms = operators.parse(config.hamiltonian or "")
    in_terms = has_direction(terms) and bool(graph.backward or graph.doubled)
    bonds = {edge for group in config.problem.energy.groups for edge in bonds_of(group)}
    in_noise = has_direction(operators.parse(config.lindblad or "")) and not bonds.isdisjoint(graph.backward)
    return in_terms or in_noise


def may_have_had_bonds_reversed(config: Config) -> bool:
    """A graph's bonds all pointed from their lower site. How its file wrote them was not stored."""
    texts = (config.hamiltonian, config.lindblad) if config.edges and config.lattice != "terms" else ()
    return any(has_direction(operators.parse(text or "")) for text in texts)


# Each fault's test of whether it reached a problem, with a clause that tells the user what was wrong.
MENDED = {
    had_groups_in_reverse: "at --order 1, the groups of terms after the first reached the state in reverse",
    had_misplaced_noise: "at --order 1, some bonds got their Lindblad noise twice, or at the wrong point",
    had_wrapped_bonds_reversed: "terms such as XY were reversed on the bonds that wrap round the lattice",
    may_have_had_bonds_reversed: (
        "terms such as XY were reversed on any bond that the graph wrote with its higher site first"
    ),
}


def _is_first_order(config: Config) -> bool:
    """Whether the run takes first-order steps of a user's Hamiltonian. The Ising model's were always right."""
    return config.order == 1 and bool(config.hamiltonian)


def _layers(config: Config) -> tuple[list[Gate], list[Gate]]:
    """The old first-order layer and today's, without the noise at their end and without gates that do nothing."""
    energy = config.problem.energy
    noise = tuple(channel for channel in config.problem.noise if isinstance(channel, Lindblad))
    first, between, last = energy.parts
    groups = [first, *between, last, first]
    old: list[Gate] = []
    for index, (group, ended) in enumerate(zip(groups, ended_gates(groups))):
        old += [gate for edge in ended for gate in noise_after_gate(noise, edge)]
        old += [Rotation(string, -2 * energy.terms[string] * config.dt) for string in group if index]
    return _acting(old), _acting(energy.layer(config.dt, 1, noise).gates)


def _acting(gates: Iterable[Gate]) -> list[Gate]:
    return [gate for gate in gates if not isinstance(gate, Rotation) or gate.angle]


def _causal_order(gates: Iterable[Gate]) -> Counter[tuple[Gate, frozenset[tuple[Gate, int]]]]:
    """Each gate with the earlier ones that it does not commute with. Swapping two that commute leaves this as it is."""
    found: Counter[tuple[Gate, frozenset[tuple[Gate, int]]]] = Counter()
    earlier: dict[int, Counter[Gate]] = defaultdict(Counter)
    for gate in gates:
        nearby = (item for site in sites_of(gate) for item in earlier[site].items())
        found[gate, frozenset((other, count) for other, count in nearby if not _commute(gate, other))] += 1
        for site in sites_of(gate):
            earlier[site][gate] += 1
    return found


def _commute(first: Gate, second: Gate) -> bool:
    if isinstance(first, Noise) and isinstance(second, Noise):
        return True
    letters = dict(first.paulis)
    return sum(letters.get(site, pauli) != pauli for site, pauli in second.paulis) % 2 == 0
