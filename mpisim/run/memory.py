"""The memory model: the paper's closed form, and the peak of a run here."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpisim.devices import Cpu, Device
from mpisim.engines import engine_for
from mpisim.engines.networks.engine import default_doubling_chi
from mpisim.engines.networks.measure.doubled.doubling import half_config
from mpisim.engines.networks.measure.memory import bp_network_elements, measurement_bytes
from mpisim.run.evolutions import evolutions
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_CHI

NUMBA_BYTES = 110 * 10**6


def published_terms(config: Config) -> dict[str, int]:
    """The paper's three terms, for a Pauli leg of 4 and floats of 4 bytes. On a grid, the first is its M_ψ."""
    lattice, chi = config.graph, config.chi
    return {
        "state": 4 * 4 * sum(chi ** len(neighbours) for neighbours in lattice.neighbours),
        "messages": 4 * 2 * len(lattice.edges) * chi**2,
        "workspace": 4 * (4 * chi**3 * 4 * chi + 9 * (4 * chi) ** 2 + 8 * chi**2),
    }


def run_bytes(config: Config, device: type[Device], threads: int) -> int:
    """The peak of a run, if every bond grows as far as it can. On the host it is that of the whole process."""
    parts = evolutions(config)
    device = Cpu if engine_for(config).on_host else device
    held = sum(engine_for(p).memory(p, device, threads) + measurement_bytes(p, device, threads) for p in parts)
    records = (config.steps + 1) * (130 * config.graph.size + 2500) if device.kind == "cpu" else 0
    evolved = [*parts, *(half_config(part) for part in parts if part.doubling_chi)]
    compiles = any(engine_for(part).compiles(part, device) for part in evolved)
    return device.base_bytes + held + records + (NUMBA_BYTES if compiles else 0)


def retry_bytes(config: Config, device: type[Device]) -> int:
    return device.base_bytes + int(1.1 * bp_network_elements(config)) * np.dtype(config.dtype).itemsize


def run_cost(config: Config) -> float:
    """In flops, roughly."""
    flops = sum(engine_for(part).layer_flops(part) for part in evolutions(config))
    return flops * (config.steps + 1) * (2 if config.doubling_chi else 1)


def largest_chi(config: Config, budget: int, need: Callable[[Config], int]) -> int:
    """The largest χ at which this run needs at most `budget`, or 0."""
    follows_chi = config.doubling_chi == default_doubling_chi(config)

    def fits(chi: int) -> bool:
        trial = replace(config, chi=chi)
        return need(replace(trial, doubling_chi=default_doubling_chi(trial)) if follows_chi else trial) <= budget

    return _largest(fits, MAX_CHI)


def what_would_fit(config: Config, budget: int, need: Callable[[Config], int]) -> str:
    """A clause on the largest run of this kind that needs at most `budget`."""
    if config.chi:
        chi = largest_chi(config, budget, need)
        return f"; the largest χ that fits is {chi}" if chi else "; no χ fits"
    if config.max_terms:
        terms = _largest(lambda terms: need(replace(config, max_terms=terms)) <= budget, config.max_terms)
        return f"; the largest --max-terms that fits is {terms}" if terms else "; no table fits"
    return ""


def _largest(fits: Callable[[int], bool], most: int) -> int:
    return bisect_left(range(1, most + 1), True, key=lambda size: not fits(size))
