"""The model on 2^N x 2^N matrices, written from its definition. It shares no code with the engines."""

from functools import cache, reduce

import numpy as np

PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def string(sites, factors):
    return _product("".join(factors.get(site, "I") for site in range(sites)))


@cache
def _product(letters):
    return reduce(np.kron, [PAULI[letter] for letter in letters])


def exp_i(hermitian):
    values, vectors = np.linalg.eigh(hermitian)
    return vectors * np.exp(1j * values) @ vectors.conj().T


def evolve(config):
    """Each quantity at each layer. On a state, a layer is the unitary and then the noise."""
    sites, dt = config.graph.size, config.dt
    couplings = config.graph.couplings or [None] * len(config.graph.edges)
    x_part = config.longitudinal_field * sum(string(sites, {site: "X"}) for site in range(sites))
    for (a, b), coupling in zip(config.graph.edges, couplings):
        x_part = x_part + (config.coupling if coupling is None else coupling) * string(sites, {a: "X", b: "X"})
    half_field = exp_i(config.field * dt / 2 * sum(string(sites, {site: "Z"}) for site in range(sites)))
    layer = (
        half_field @ exp_i(dt * x_part) @ half_field
        if config.order == 2
        else exp_i(dt * x_part) @ half_field @ half_field
    )

    def twirl(matrix, site, letters):
        paulis = [string(sites, {site: letter}) for letter in letters]
        return sum(pauli @ matrix @ pauli for pauli in paulis) / len(letters)

    def noise(matrix):
        for site in range(sites):
            matrix = (1 - config.depolarizing) * matrix + config.depolarizing * twirl(matrix, site, "IXYZ")
            matrix = (1 - config.dephasing) * matrix + config.dephasing * twirl(matrix, site, "Z")
        return matrix

    sign, axis = config.state or "+z"
    density = reduce(np.kron, [(PAULI["I"] + int(sign + "1") * PAULI[axis.upper()]) / 2] * sites)
    start = operator = string(sites, {int(factor[1:]): factor[0] for factor in config.observable.split()})
    hamiltonian = -x_part - config.field * sum(string(sites, {site: "Z"}) for site in range(sites))
    energy = np.trace(start @ hamiltonian).real
    conserved = abs(energy) > 0 and not (config.depolarizing or config.dephasing)
    letters = [factor[0] for factor in config.observable.split()]
    late = {"correlation": [], "energy_drift": []}
    rows = []
    for _ in range(config.steps + 1):
        weight = [
            1 - (np.linalg.norm(twirl(operator, s, "IXYZ")) / np.linalg.norm(operator)) ** 2 for s in range(sites)
        ]
        rows.append((np.trace(start @ operator).real / 2**sites, np.trace(density @ start).real, weight))
        moved = [np.trace(string(sites, {s: letters[0]}) @ operator).real / 2**sites for s in range(sites)]
        late["correlation"].append(moved if len(letters) == 1 else [np.nan] * sites)
        late["energy_drift"].append(np.trace(hamiltonian @ operator).real / energy - 1 if conserved else np.nan)
        operator, density = layer.conj().T @ noise(operator) @ layer, noise(layer @ density @ layer.conj().T)
    columns = dict(zip(("c", "expectation", "weight"), zip(*rows))) | late
    return {name: np.array(column) for name, column in columns.items()}
