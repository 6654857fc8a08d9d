"""Random quenches on about 20 sites, each from its seed. Their exact answers take a second or two."""

import numpy as np

from mpisim.model.lattice import Lattice
from mpisim.request.configure import make_config

LATTICES = (
    *("square:4x5", "square:4x5", "square:3x6", "square:3x6", "square:2x9", "square:1x18", "square:1x19"),
    *("triangular:4x5", "triangular:3x6", "cubic:2x3x3", "honeycomb:2x2", "honeycomb:1x4", "heavy-hex:1x2"),
)
KINDS = ("ising", "ising", "tilted", "xxz", "xxz", "scheduled", "circuit", "circuit")


def quench(seed: int) -> dict:
    """Each runs on until the expansion is in trouble."""
    random = np.random.default_rng([seed, 26])
    lattice, kind = str(random.choice(LATTICES)), KINDS[seed % len(KINDS)]
    if kind in ("xxz", "circuit"):  # their gates cost more
        lattice = lattice.replace("4x5", "4x4").replace("heavy-hex:1x2", "square:1x17")
    graph = make_config(lattice=lattice, engine="exact").graph
    if kind == "circuit":
        graph = graph if lattice.startswith(("square", "triangular", "cubic")) else _grid("3x6")
        return {"circuit": _circuit(random, graph), "steps": 8, "state": _state(random, graph)}
    end = random.uniform(2, 5) / (graph.max_degree - 1) ** 1.2 * 1.5
    model = {"lattice": lattice, "steps": 12, "dt": round(end / 14, 3), "state": _state(random, graph)}
    model["order"] = int(random.choice([1, 2, 2]))
    field = round(float(np.exp(random.uniform(np.log(0.3), np.log(4)))), 2)
    if kind == "xxz":
        anisotropy, tilt = random.uniform(-1, 1.5), random.choice([0, 0, field / 2])
        model["hamiltonian"] = f"0.5 XX + 0.5 YY {anisotropy:+.2f} ZZ" + f" + {tilt} X" * bool(tilt)
    else:
        model |= {"coupling": 1, "field": field}
    if kind == "tilted":
        model["longitudinal_field"] = round(random.uniform(0.2, 1), 2)
    if kind == "scheduled":
        model[str(random.choice(["field_schedule", "coupling_schedule"]))] = str(
            random.choice(["cos(3*t)", f"2*t/{end:.2f}"])
        )
    if random.random() < 0.4:
        model |= {"disorder": f"{random.choice(['field', 'field', 'coupling'])}:{random.uniform(0.3, 3):.2f}"}
        model["seed"] = seed
    return model


def questions(seed: int, graph: Lattice) -> list[tuple[str, int]]:
    """Observables, each with a size of the boxes. The second is the first times its like on a neighbour."""
    random = np.random.default_rng([seed, 27])
    a, b = graph.edges[random.integers(len(graph.edges))]
    letter = random.choice(list("XZ"))
    observables = [f"{letter}{a}", f"{letter}{a} {letter}{b}"]
    observables += [f"{random.choice(list('XYZZ'))}{random.integers(graph.size)}" for _ in range(2)]
    asked = [(observable, int(random.choice([6, 9, 9, 12, 12, 12, 15]))) for observable in observables]
    return asked + [(f"mean {random.choice(list('XZ'))}", 9)] * (seed % 5 == 0)


def _grid(shape: str) -> Lattice:
    return make_config(grid=shape, engine="exact").graph


def _state(random: np.random.Generator, graph: Lattice) -> str:
    pattern = "".join(random.choice(list("01+r"), graph.size))
    one_flipped = "".join(random.permutation(["1", *"0" * (graph.size - 1)]))
    neel = "neel-z" if graph.sublattice else "+y"
    return str(random.choice(["+z", "+z", "+x", "+x", neel, neel, "wall-z", "bloch:0.6/0/0.8", pattern, one_flipped]))


def _circuit(random: np.random.Generator, graph: Lattice) -> object:
    """A kicked Ising model, or rotations by random angles."""
    from qiskit import QuantumCircuit

    circuit, strength = QuantumCircuit(graph.size), random.uniform(0.4, 2) / (graph.max_degree - 1)
    is_kicked, kick = random.random() < 0.4, random.uniform(0.2, np.pi / 2)
    for site in graph.sites:
        circuit.rx(kick if is_kicked else random.uniform(-1, 1), site)
        circuit.rz(0.2 if is_kicked else random.uniform(-1, 1), site)
    for edge in (graph.edges[index] for colour in graph.colour_classes for index in colour):
        gate = "rzz" if is_kicked else random.choice(["rzz", "rzz", "rxx", "ryy"])
        getattr(circuit, gate)(strength * (1 if is_kicked else random.uniform(0.5, 1)), *edge)
    return circuit


def large_quench(seed: int) -> tuple[dict, list[int]]:
    """A clean model far from any boundary, with three sizes of the boxes: two to test, and one to test them against."""
    random = np.random.default_rng([seed, 28])
    lattice = ("square:15x15", "square:1x60", "square:15x15", "triangular:15x15", "honeycomb:7x7")[seed % 5]
    degree = make_config(lattice=lattice, chi=2).graph.max_degree
    state = str(random.choice(["+z", "+x", "bloch:0.6/0/0.8"]))
    model = {"lattice": lattice, "state": state, "steps": 12, "dt": round(0.3 / (degree - 1) ** 1.2, 3)}
    model |= {"coupling": 1, "field": round(float(np.exp(random.uniform(np.log(0.3), np.log(4)))), 2)}
    model["longitudinal_field"] = float(random.choice([0, 0, 0.5]))
    centre = make_config(lattice=lattice, chi=2).graph.centre
    return model | {"observable": f"{'Z' if state == '+z' else random.choice(list('XYZ'))}{centre}"}, [6, 9, 16]
