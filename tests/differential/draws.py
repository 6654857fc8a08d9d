"""Whole problems, drawn at random on at most six sites."""

import math
from itertools import combinations
from random import Random

import networkx as nx

from tests.differential import manual
from tests.differential.case import Case
from tests.differential.reference import GATES

_LATTICES = [
    *("square:1x1", "square:1x2", "square:1x3", "square:4x1", "square:1x5", "square:1x6", "square:2x2", "square:2x3"),
    *("torus:1x2", "torus:1x3", "torus:1x4", "torus:5x1", "torus:2x2", "torus:2x3", "cylinder:3x1", "cylinder:4x1"),
    *("cylinder:2x2", "cylinder:3x2", "triangular:2x2", "triangular:2x3", "cubic:2x1x2", "honeycomb:1x1"),
]
_HAMILTONIANS = [
    [(1, "XX"), (1, "YY"), (0.5, "ZZ")],
    [(1, "XY"), (-1, "YX"), (0.3, "Z")],
    [(-1, "XX"), (0.7, "Z")],
    [(-1, "ZZ"), (-1, "X")],
    [(1, "ZZ")],
]
_DIRECTIONS = ["0.6/0/0.8", "0.36/-0.48/0.8", "0/1/0", "-0.8/0.6/0", "0/0/-1"]


def draw_case(random, most_steps):
    """The lattice, the evolution, the noise, the observable and the state are drawn in turn."""
    kind = random.choices(["named", "graph", "terms", "circuit"], [10, 4, 1, 3])[0]
    case = Case(given={"picture": random.choice(["heisenberg", "heisenberg", "schrodinger"])})
    if kind == "circuit":
        _draw_circuit(random, case)
    else:
        _draw_hamiltonian(random, case, kind)
        _draw_time(random, case, most_steps)
    lattice = manual.lattice_of(case)
    _draw_noise(random, case, lattice)
    _draw_observable(random, case, lattice)
    if random.random() < 0.7:
        case.given["state"] = _state(random, lattice)
    _draw_damping_and_scale(Random(str(case)), case)
    return case


def spread(random, low, high):
    """A number of three digits whose logarithm is uniform."""
    return float(f"{low * (high / low) ** random.random():.3g}")


def _weight(random):
    """One in eight is weak."""
    size = spread(random, 1e-4, 0.1) if random.random() < 1 / 8 else spread(random, 0.3, 2)
    return random.choice([-1, 1]) * size


def _letters(random, length):
    return "".join(random.choices("XYZ", k=length))


def _distinct(terms):
    return list({(letters, sites): (weight, letters, sites) for weight, letters, sites in terms}.values())


def _placed_term(random, lattice, weight):
    places = [*lattice.bonds, *((site,) for site in range(lattice.size))]
    sites = random.choice(places)
    return weight, _letters(random, len(sites)), sites


def _draw_circuit(random, case):
    case.qubits = random.randint(2, 5)
    names = random.choice([list(GATES), list(GATES), ["rz", "rxx"]])
    for name in random.choices(names, k=random.randint(2, 10)):
        qubits, angles, _ = GATES[name]
        drawn = [random.choice([_weight(random), _weight(random), math.pi / 2, -math.pi]) for _ in range(angles)]
        case.gates.append((name, drawn, random.sample(range(case.qubits), qubits)))
    case.given["steps"] = random.randint(1, 5)


def _graph(random):
    pairs = list(combinations(range(random.randint(2, 6)), 2))
    chosen = random.sample(pairs, random.randint(1, min(len(pairs), 6)))
    lines = [(*random.sample(pair, 2), random.choice([None, None, _weight(random)])) for pair in chosen]
    return lines + [(b, a, j) for a, b, j in lines if random.random() < 0.1]


def _draw_hamiltonian(random, case, kind):
    if kind == "named":
        case.lattice = random.choice(_LATTICES)
    else:
        case.graph = _graph(random)
    lattice, style = manual.lattice_of(case), random.choice(["ising", "ising", "known", "any"])
    if kind == "terms":
        case.graph = []
        case.hamiltonian = _distinct(_placed_term(random, lattice, _weight(random)) for _ in range(8))
    elif style == "known" and lattice.bonds:
        case.hamiltonian = [(weight, letters, ()) for weight, letters in random.choice(_HAMILTONIANS)]
    elif style == "any":
        everywhere = [(_weight(random), _letters(random, random.randint(1, 2)), ()) for _ in range(3)]
        placed = [_placed_term(random, lattice, _weight(random)) for _ in range(random.choice([0, 0, 3]))]
        case.hamiltonian = _distinct(everywhere[: random.randint(1, 3)] + placed)
    else:
        _draw_ising(random, case, lattice)
    if random.random() < 0.25:
        kinds = random.sample(["field", "coupling", "longitudinal"], random.randint(1, 2))
        case.disorder = {name: spread(random, 0.1, 3) for name in kinds}
        case.given["seed"] = random.randrange(1000)


def _draw_ising(random, case, lattice):
    if random.random() < 0.7:
        case.given["coupling"] = _weight(random)
    if random.random() < 0.15:
        case.given["site_fields"] = [_weight(random) for _ in range(lattice.size)]
    elif random.random() < 0.7:
        case.given["field"] = random.choice([0, *(_weight(random) for _ in range(9))])
    if random.random() < 0.25:
        case.given["longitudinal_field"] = _weight(random)


def _draw_time(random, case, most_steps):
    """Half of the steps are of an everyday size. A smaller one is taken more often."""
    dt = spread(random, 0.05, 1) if random.random() < 0.5 else spread(random, 1e-4, 0.05)
    steps = min(most_steps, math.ceil(spread(random, 0.3, 4) / dt))
    case.given |= {"dt": dt, "steps": steps, "order": random.randint(1, 2)}
    end = dt * steps
    for name in ("coupling_schedule", "field_schedule"):
        if random.random() < 0.15:
            case.given[name] = random.choice([f"t/{end}", f"sqrt(1 - t/{end})", "cos(2*t)", "1 + tanh(t - 0.5)"])


def _draw_noise(random, case, lattice):
    strongest = 1 / (3 + case.given["steps"])  # so that some signal is left
    for name in ("depolarizing", "dephasing"):
        if random.random() < 0.15:
            case.given[name] = spread(random, strongest / 100, strongest)
    if random.random() < 0.25:
        rates = [spread(random, strongest / 100, strongest / 2) for _ in range(3)]
        terms = [(rates[0], _letters(random, 1), ()), (rates[1], _letters(random, 2), ())]
        case.lindblad = random.sample([*terms, _placed_term(random, lattice, rates[2])], random.randint(1, 2))


def draw_damping(random, steps):
    """From next to nothing, to so much that the state has relaxed."""
    return spread(random, 0.01 / (3 + steps), min(0.9, 5 / (3 + steps)))


def _draw_damping_and_scale(random, case):
    """These have a stream of their own, so that a seed's problem and method are otherwise the same with and without."""
    if random.random() < 0.2:
        case.given["amplitude_damping"] = draw_damping(random, case.given["steps"])
    if random.random() < 0.2:
        case.given["noise_scale"] = random.choice([0, 2, spread(random, 0.1, 3), spread(random, 0.1, 3)])


def _draw_observable(random, case, lattice):
    kind = random.choice(["centre", "site", "string", "string", "sum", "mean"])
    if kind == "site":
        case.given["site"] = random.randrange(lattice.size)
    elif kind == "mean":
        case.given["observable"] = f"mean {_letters(random, 1)}"
    elif kind != "centre":
        for _ in range(1 if kind == "string" else random.randint(2, 3)):
            sites = tuple(sorted(random.sample(range(lattice.size), min(lattice.size, random.choice([1, 1, 2, 3])))))
            case.observable.append((random.choice([1, _weight(random)]), _letters(random, len(sites)), sites))
        constant = [(_weight(random), "", ())] if random.random() < 0.2 else []
        case.observable = _distinct(case.observable) + constant


def _state(random, lattice):
    patterns = ["+", "-", "wall-", *(["neel-"] if nx.is_bipartite(lattice.graph) else [])]
    return random.choice(
        [
            random.choice(patterns) + random.choice("xyz"),
            random.choice(patterns) + random.choice("xyz"),
            "".join(random.choices("01+-rl", k=lattice.size)),
            "bloch:" + ":".join(random.choices(_DIRECTIONS, k=random.choice([1, lattice.size]))),
        ]
    )
