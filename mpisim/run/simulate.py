"""One run in the calling process."""

import warnings
from typing import Any

from mpisim.common.errors import InputError
from mpisim.common.text import format_bytes
from mpisim.devices import Cpu, Device, open_device
from mpisim.devices.cpu import thread_limit
from mpisim.engines import engine_for
from mpisim.measure.bethe.propagation import retry
from mpisim.run.configure import one_run
from mpisim.run.memory import run_bytes, what_would_fit
from mpisim.run.record import Record, needs_retries
from mpisim.run.result import Run
from mpisim.run.simulation import Simulation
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
    """Runs one configuration, without MPI or files. The settings are the sweep's flags, with `_` for `-`.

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
    (count,) = OPTION_SETTINGS["threads"].read(
        "threads", min(thread_limit(), Cpu.splits) if threads is None else threads
    )
    holder = Cpu() if engine_for(config).on_host else chosen

    def need(trial: Config) -> int:
        return run_bytes(trial, type(chosen), count)

    if need(config) > (free := holder.free_bytes()):
        lack = f"this run needs {format_bytes(need(config))}, and {holder.name} has {format_bytes(free)} free"
        raise InputError(lack + what_would_fit(config, free, need))
    try:
        return run_config(config, chosen, count)
    finally:
        if chosen.kind == "gpu":
            chosen.release()


def run_config(config: Config, device: Device, threads: int) -> Run:
    """Retries are made on the spot."""
    record = Record(config, rank=0)
    with device.working(threads):
        simulation = Simulation(config, device)
        while not simulation.finished:
            record.add_layer(row := simulation.advance())
            for slot, damping in enumerate(config.retry_damping if needs_retries(config, row) else (), start=1):
                record.add_attempt(record.layers - 1, slot, retry(device, simulation.bp_network(), damping), rank=0)
    return Run(config, record.table, info={"device": device.name})
