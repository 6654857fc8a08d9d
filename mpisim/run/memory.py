"""The memory model: the paper's closed form, and the peak of a run here."""

from bisect import bisect_left
from collections.abc import Callable, Collection
from dataclasses import replace

from mpisim.devices import Cpu, Device
from mpisim.engines.method import COMPILER_BYTES
from mpisim.engines.team import Division
from mpisim.run.methods import evolutions, method_of
from mpisim.settings.config import Config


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
    methods = evolutions(config)
    device = Cpu if methods[0].on_host else device
    held = sum(method.memory(device, threads) for method in methods)
    records = record_bytes(config) if device.kind == "cpu" else 0
    compiles = any(method.compiles(device) for method in methods)
    return device.base_bytes + held + records + (COMPILER_BYTES if compiles else 0)


def host_bytes_beside_gpu(config: Config, threads: int) -> int:
    """What a run on a GPU adds to its process."""
    methods = evolutions(config)
    held = sum(method.host_memory(threads) for method in methods)
    compiles = any(method.compiles(Cpu) for method in methods)
    return held + record_bytes(config) + (COMPILER_BYTES if compiles else 0)


def record_bytes(config: Config) -> int:
    return (config.steps + 1) * (130 * config.graph.size + 2500)


def division_of(config: Config, kinds: Collection[type[Device]], threads: int) -> Division:
    """For a run whose method spreads, on devices of these kinds."""
    return method_of(config).division({kind: run_bytes(config, kind, threads) for kind in kinds}, threads)


def devices_needed(config: Config, budget: int, kinds: Collection[type[Device]], threads: int) -> int | None:
    """The fewest of this size that hold the run. None if no number of them does."""
    if max(run_bytes(config, kind, threads) for kind in kinds) <= budget:
        return 1
    return division_of(config, kinds, threads).fewest(budget) if method_of(config).spreads else None


def largest_size(config: Config, budget: int, need: Callable[[Config], int]) -> int:
    """The largest χ, or whatever else sets this run's size, at which it needs at most `budget`. 0 if there is none."""
    size = method_of(config).size()
    assert size is not None
    sizes = range(1, size.most + 1)
    return bisect_left(sizes, True, key=lambda trial: need(replace(config, **size.changes(trial))) > budget)


def what_would_fit(config: Config, budget: int, need: Callable[[Config], int]) -> str:
    """A clause on the largest run of this kind that needs at most `budget`."""
    if (size := method_of(config).size()) is None:
        return ""
    largest = largest_size(config, budget, need)
    return f"; the largest {size.name} that fits is {largest}" if largest else f"; no {size.name} fits"
