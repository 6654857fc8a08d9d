"""n(r,t) from state vectors, as an out-of-time-order correlator.

A string that is not I at r anticommutes with two of the Paulis P there, so

    n(r,t) = Σ_P ‖[O(t), P_r]‖² / 8

and a random state ψ gives each norm as that of O(t)·P_r·ψ − P_r·O(t)·ψ. Every O(t) is t layers forward and t back, so
the map at layer t costs 6t layers for each site that the operator has reached.
"""

import numpy as np

from mpisim.devices import Array
from mpisim.engines.exact.sampling import STANDARD_ERRORS, apply_string, fill_with_phases, squared_norm
from mpisim.engines.vectors.space import Space
from mpisim.model.light_cone import light_cone
from mpisim.model.paulis import X, Y, Z
from mpisim.model.probes import Values
from mpisim.model.problem import Problem

WEIGHT_VECTORS = 5


def sampled_weights(problem: Problem, space: Space, layer: int, samples: int) -> Values:
    """The map with its bar. Every layer takes the same random states, and nothing is kept in between."""
    device, circuit = space.device, problem.circuit
    forward, backward = space.layer(circuit.transposed), space.layer(circuit)
    start, evolved, first, second, image = device.xp.empty((WEIGHT_VECTORS, 2**space.sites), space.dtype)

    def apply_operator(vector: Array, out: Array) -> None:
        """out = O(t)·vector, which is used up."""
        for _ in range(layer):
            forward(vector)
        out.fill(0)
        for string, weight in problem.unit_terms.items():
            apply_string(device, string, vector, image)
            image[...] *= weight
            out += image
        for _ in range(layer):
            backward(out)

    cone = light_cone(circuit, problem.observable_sites)
    reached = [site for site, first_layer in cone.sites.items() if first_layer <= layer]
    random, squares = np.random.default_rng(1), np.zeros(space.sites)
    for _ in range(samples):
        fill_with_phases(device, start, random)
        first[...] = start
        apply_operator(first, evolved)
        for site, pauli in ((site, pauli) for site in reached for pauli in (X, Y, Z)):
            apply_string(device, ((site, pauli),), start, first)
            apply_operator(first, second)
            apply_string(device, ((site, pauli),), evolved, first)
            second -= first
            squares[site] += squared_norm(device, second)
    amplitudes = samples * 2**space.sites
    weights = np.minimum(squares / (8 * amplitudes), 1)
    # For one string, the three commutators together have a variance of at most 3n/2 over the amplitudes. A sum has
    # a few times the fourth moment.
    variance = 1.5 * weights * min(3, len(problem.terms)) / amplitudes
    return {
        "weight": weights,
        "weight_corrected": weights,
        "weight_corrected_error": STANDARD_ERRORS * np.sqrt(variance),
    }
