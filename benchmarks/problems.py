"""Random problems whose exact answers are cheap, each from its seed."""

import numpy as np

from mpisim.request.configure import make_config

LATTICES = (
    *("square:2x2", "square:2x3", "square:3x3", "square:2x4", "square:2x5", "square:1x8"),
    *("triangular:2x3", "triangular:3x3", "triangular:2x4", "torus:3x3", "torus:1x7", "cylinder:3x3", "cylinder:4x2"),
    *("cubic:2x2x2", "honeycomb:1x2", "heavy-hex:1x1"),
)
LARGER_LATTICES = (
    *("square:4x4", "square:4x4", "square:4x5", "square:3x5", "square:3x6", "square:2x8", "square:1x18"),
    *("triangular:4x4", "triangular:3x5", "torus:4x4", "cylinder:4x4", "cubic:2x2x4", "honeycomb:2x2"),
)


def problem(seed: int) -> dict:
    """Up to 12 sites: weak and strong fields, other Hamiltonians, disorder, circuits, noise and states."""
    random = np.random.default_rng(seed)
    lattice = str(random.choice(LATTICES))
    graph = make_config(lattice=lattice, engine="exact").graph
    kind = random.choice(["ising", "tilted", "xxz", "circuit"], p=[0.55, 0.15, 0.1, 0.2])
    model: dict = {"observable": f"{random.choice(list('ZZZX'))}{random.integers(graph.size)}"}
    if kind == "circuit":
        model |= {"circuit": _circuit(random, graph), "steps": int(random.integers(4, 9))}
    else:
        longest = 9 if graph.size > 10 else 19
        model |= {
            "lattice": lattice,
            "dt": float(random.choice([0.1, 0.15, 0.2])),
            "steps": random.integers(7, longest),
        }
        field = round(float(np.exp(random.uniform(np.log(0.3), np.log(3.5)))), 2)
        if kind == "xxz":
            model["hamiltonian"] = f"0.5 XX + 0.5 YY + {random.uniform(0.1, 1):.2f} ZZ + {field / 2} X"
        else:
            model |= {"field": field, "longitudinal_field": round(random.uniform(0.2, 1), 2) * (kind == "tilted")}
    if random.random() < 0.3:
        model[str(random.choice(["dephasing", "depolarizing"]))] = round(float(10 ** random.uniform(-2.5, -0.7)), 4)
    if random.random() < 0.6:
        pattern = "".join(random.choice(list("01+r"), graph.size))
        model["state"] = str(random.choice(["+z", "+z", "+x", pattern]))
    if kind != "circuit" and random.random() < 0.2:
        model |= {"disorder": round(random.uniform(0.3, 3), 2), "seed": seed}
    return model


def larger_problem(seed: int) -> dict:
    """15 to 20 sites, for longer and always with a state. State vectors can take no noise."""
    random = np.random.default_rng([seed, 2])
    lattice = str(random.choice(LARGER_LATTICES))
    graph = make_config(lattice=lattice, engine="exact").graph
    kind = random.choice(["ising", "tilted", "xxz", "circuit"], p=[0.5, 0.2, 0.15, 0.15])
    pattern = "".join(random.choice(list("01+r"), graph.size))
    model: dict = {"state": str(random.choice(["+z", "+z", "+x", pattern]))}
    model["observable"] = f"{random.choice(list('ZZZX'))}{random.choice([graph.centre, random.integers(graph.size)])}"
    if kind == "circuit":
        return model | {"circuit": _circuit(random, graph), "steps": int(random.integers(5, 12))}
    model |= {"lattice": lattice, "dt": float(random.choice([0.05, 0.1, 0.1, 0.15])), "steps": random.integers(12, 36)}
    field = round(float(np.exp(random.uniform(np.log(0.4), np.log(3.5)))), 2)
    if kind == "xxz":
        model["hamiltonian"] = f"0.5 XX + 0.5 YY + {random.uniform(0.1, 1):.2f} ZZ" + f" + {field / 2} X" * (seed % 2)
    else:
        model |= {"field": field, "longitudinal_field": round(random.uniform(0.2, 1), 2) * (kind == "tilted")}
    if random.random() < 0.25:
        model |= {"disorder": round(random.uniform(0.3, 3), 2), "seed": seed}
    return model


def unusual_problem(seed: int) -> dict:
    """Up to 10 sites, with what the others lack: Y and sums as observables, very strong fields, and schedules."""
    random = np.random.default_rng([seed, 3])
    lattice = str(random.choice(LATTICES[:-1]))
    site = random.integers(make_config(lattice=lattice, engine="exact").graph.size)
    model: dict = {"lattice": lattice, "dt": float(random.choice([0.05, 0.1, 0.2])), "steps": random.integers(10, 25)}
    model["observable"] = str(random.choice([f"Y{site}", f"Z{site}", "mean Z", "mean X", "mean XX"]))
    model["field"] = round(float(np.exp(random.uniform(np.log(0.3), np.log(0.8 / model["dt"])))), 2)
    model |= {"longitudinal_field": float(random.choice([0, 0.3])), "state": str(random.choice(["+z", "+x"]))}
    if random.random() < 0.2:
        model["field_schedule"] = str(random.choice(["cos(2*t)", "t"]))
    return model


def coarse_network(method: str, seed: int, model: dict) -> dict:
    """The settings of a "plain" or "reweighted" network that is coarse enough to err."""
    random = np.random.default_rng([seed, 1])
    degree = make_config(**model, engine="exact").graph.max_degree
    chosen: dict = {"chi": int(random.choice([4, 6] if degree > 4 else [4, 8, 12] if degree == 4 else [4, 8, 16, 32]))}
    if method == "reweighted":
        chosen["reweight"] = float(random.choice([0.15, 0.3, 0.6]))
    if "state" in model and random.random() < 0.3:
        chosen["picture"] = "schrodinger"
    return chosen


def _circuit(random: np.random.Generator, graph: object) -> object:
    from qiskit import QuantumCircuit

    circuit, strength = QuantumCircuit(graph.size), random.uniform(0.2, 1.0)
    for site in range(graph.size):
        circuit.rx(random.uniform(-1, 1), site)
        circuit.rz(random.uniform(-1, 1), site)
    for colour in graph.colour_classes:
        for index in colour:
            getattr(circuit, random.choice(["rzz", "rzz", "rxx", "ryy"]))(
                strength * random.uniform(0.5, 1), *graph.edges[index]
            )
    return circuit
