"""What a run will take, in seconds of one core of about 2 GHz. It is a model, so that no choice depends on a clock."""

from math import prod

from mpisim.engines.exact.states import random_vectors
from mpisim.engines.networks.bonds import gates_per_bond, site_shapes
from mpisim.engines.pauli.capacity import capacities
from mpisim.engines.pauli.passes import Kind, as_passes
from mpisim.run.evolutions import evolutions
from mpisim.settings.config import Config

_FLOPS = 2e10


def seconds(config: Config, terms: float | None = None) -> float:
    """`terms` is the size that a pauli run's table is expected to reach."""
    return (config.steps + 1) * sum(_layer_seconds(part, terms) for part in evolutions(config))


def _layer_seconds(config: Config, terms: float | None) -> float:
    size, bond_gates = config.graph.size, len(config.problem.circuit.bond_gates)
    if config.engine == "exact" and config.samples:
        vectors = random_vectors(config) + bool(config.state)
        return vectors * (2.0 ** min(size, 100) * (4e-9 * size + 1e-8 * len(config.problem.circuit.stages)) + 1e-3)
    if config.engine == "exact":
        return 4.0**size * 4e-9 * (bond_gates + 4) + 2e-3
    if config.engine == "pauli":
        passes = as_passes(config.problem.circuit)
        is_rewired = config.problem.is_scheduled or any(one.kind == Kind.QUARTER_TURNS for one in passes)
        strings = min(capacities(config)[0].rows, terms or config.max_terms / 2)
        return len(passes) * (strings * (8e-7 if is_rewired or len(passes) > 8 else 6e-8) + 1e-3)

    total, repeats = 0.0, gates_per_bond(config)
    for shape in site_shapes(config).values():
        flops = prod(shape) * sum(shape) * (3 if config.engine == "parity" else 150) + 3000 * sum(n**3 for n in shape)
        measuring = 4e-3 * len(shape) ** 1.5 + 2e-7 * prod(min(length, 24) for length in shape)
        total += repeats * (2e-3 + flops / _FLOPS) + measuring
    return total + 2e-3 * min(size, len(site_shapes(config)) * len(config.orbits.group))  # rows of a boundary MPS
