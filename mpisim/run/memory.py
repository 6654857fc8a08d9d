"""The memory model: the paper's closed form, and the peak of a run here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpisim.devices import Device
from mpisim.engines import engine_for
from mpisim.engines.network import default_doubling_chi
from mpisim.measure.memory import bp_network_elements, measurement_bytes
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_CHI


def published_terms(config: Config) -> dict[str, int]:
    """The paper's three terms, for a Pauli leg of 4 and floats of 4 bytes. On a grid, the first is its M_ψ."""
    lattice, chi = config.graph, config.chi
    return {
        "state": 4 * 4 * sum(chi ** len(neighbours) for neighbours in lattice.neighbours),
        "messages": 4 * 2 * len(lattice.edges) * chi**2,
        "workspace": 4 * (4 * chi**3 * 4 * chi + 9 * (4 * chi) ** 2 + 8 * chi**2),
    }


def run_bytes(config: Config, device: type[Device], threads: int) -> int:
    """The peak of a run, if every bond grows as far as it can. On a CPU it is that of the whole process."""
    engine = engine_for(config).memory(config, device, threads)
    records = (config.steps + 1) * (48 * config.graph.size + 2500) if device.kind == "cpu" else 0
    return device.base_bytes + engine + measurement_bytes(config, device, threads) + records


def retry_bytes(config: Config, device: type[Device]) -> int:
    return device.base_bytes + int(1.1 * bp_network_elements(config)) * np.dtype(config.dtype).itemsize


def run_cost(config: Config) -> float:
    """In flops, roughly."""
    return engine_for(config).layer_flops(config) * (config.steps + 1) * (2 if config.doubling_chi else 1)


def largest_chi(config: Config, budget: int, need: Callable[[Config], int]) -> int:
    """The largest χ at which this run needs at most `budget`, or 0."""
    follows_chi = config.doubling_chi == default_doubling_chi(config)
    fits, too_large = 0, MAX_CHI + 1
    while too_large - fits > 1:
        trial = replace(config, chi=(fits + too_large) // 2)
        if need(replace(trial, doubling_chi=default_doubling_chi(trial)) if follows_chi else trial) <= budget:
            fits = trial.chi
        else:
            too_large = trial.chi
    return fits
