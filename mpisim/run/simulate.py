"""One run in the calling process."""

import warnings
from typing import Any

from mpisim.common.errors import InputError, NumericalError
from mpisim.common.text import format_bytes
from mpisim.devices import Device, open_device
from mpisim.devices.cpu import default_threads
from mpisim.engines import holder
from mpisim.measure.bethe.propagation import retry
from mpisim.run.configure import one_run
from mpisim.run.memory import run_bytes, what_would_fit
from mpisim.run.record import Record, needs_retries
from mpisim.run.result import Run
from mpisim.run.simulation import Simulation
from mpisim.run.target.refinement import refine, refine_here
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import OPTION_SETTINGS


def simulate(
    grid: str | None = None,
    chi: int | None = None,
    *,
    device: str = "auto",
    threads: int | None = None,
    **settings: Any,
) -> Run:
    """Runs one configuration in this process, without MPI or files.

    Args:
        grid: rows x columns, such as "5x5". Leave it out for `lattice=` or `circuit=`.
        chi: the largest bond dimension. Leave it out for `target_error=` or `threshold=`.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.
        threads: the most threads to use; by default all cores, up to 16.
        settings: any of the sweep's flags, with `_` for `-` and one value each.

    Returns:
        The run. Bad input raises `InputError`, and what is only doubtful gives a warning.

    >>> run = simulate("3x3", chi=16, steps=5)
    >>> round(float(run["c"][5]), 4)
    0.1754
    """
    sweep = one_run({"grid": grid, "chi": chi, **settings})
    (config,) = sweep.configs
    for doubt in sweep.doubts:
        warnings.warn(doubt, stacklevel=2)
    chosen = open_device(*OPTION_SETTINGS["device"].read("device", device))
    if chosen.notice:
        warnings.warn(chosen.notice, stacklevel=2)
    (count,) = OPTION_SETTINGS["threads"].read("threads", default_threads() if threads is None else threads)
    try:
        return _to_target(config, chosen, count) if config.target_error else _if_it_fits(config, chosen, count)
    finally:
        if chosen.kind == "gpu":
            chosen.release()


def _if_it_fits(config: Config, device: Device, threads: int) -> Run:
    memory = holder(config, device)

    def need(trial: Config) -> int:
        return run_bytes(trial, type(device), threads)

    if need(config) > (free := memory.free_bytes()):
        lack = f"this run needs {format_bytes(need(config))}, and {memory.name} has {format_bytes(free)} free"
        raise InputError(lack + what_would_fit(config, free, need))
    return run_config(config, device, threads)


def _to_target(goal: Config, device: Device, threads: int) -> Run:
    failures = []

    def attempt(config: Config) -> Run | None:
        try:
            return _if_it_fits(config, device, threads)
        except (InputError, NumericalError, MemoryError) as error:
            failures.append(error)
            return None

    answer = refine_here(refine(goal), attempt)
    if answer.table is None:
        raise failures[0]
    if answer.note:
        warnings.warn(answer.note, stacklevel=3)
    return Run(goal, answer.table, info={"device": device.name, "reason": answer.note})


def run_config(config: Config, device: Device, threads: int) -> Run:
    """Retries are made on the spot."""
    record = Record(config, rank=0)
    with device.working(threads):
        simulation = Simulation(config, device)
        while not simulation.finished:
            row = simulation.advance()
            record.add_layer(row)
            if needs_retries(config, row):
                network = simulation.bp_network()
                for slot, damping in enumerate(config.retry_damping, start=1):
                    record.add_attempt(record.layers - 1, slot, retry(network, damping), rank=0)
    return Run(config, record.table, info={"device": device.name})
