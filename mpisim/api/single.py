"""One run in the calling process."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from traceback import clear_frames
from typing import Any

from mpisim.common.errors import InputError
from mpisim.common.text import format_bytes
from mpisim.devices import Cpu, Device, open_device
from mpisim.devices.cpu import default_threads
from mpisim.engines.team import Store
from mpisim.refine import pursue
from mpisim.request.configure import one_run
from mpisim.results.same_model import model_key
from mpisim.run.cost import choose_venue
from mpisim.run.loop import run_config
from mpisim.run.memory import run_bytes, what_would_fit
from mpisim.run.result import Run
from mpisim.run.sizing import USABLE_SHARE, sized, sizing_notice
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
        device: "cpu", "gpu", or "auto" for a GPU if there is one and the run is large enough to gain from it.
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
    (option,) = OPTION_SETTINGS["device"].read("device", device)
    (count,) = OPTION_SETTINGS["threads"].read("threads", default_threads() if threads is None else threads)
    run, notes = run_alone(config, option, count)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return run


def run_alone(config: Config, device: str, threads: int) -> tuple[Run, list[str]]:
    """Makes a checked run. Returns it with the notes on where a target falls short."""
    chosen = open_device(device)
    if chosen.notice:
        warnings.warn(chosen.notice, stacklevel=3)
    config = _sized_to_memory(config, chosen, threads)
    run_here = partial(_where_it_fits, device=chosen, option=device, threads=threads, stores=defaultdict(Store))
    try:
        return _to_target(config, run_here) if config.target_error else (run_here(config), [])
    finally:
        if chosen.kind == "gpu":
            chosen.release()


def _sized_to_memory(config: Config, device: Device, threads: int) -> Config:
    def fits(trial: Config, share: float = 1.0) -> bool:
        return run_bytes(trial, type(device), threads) <= share * device.free_bytes()

    run = sized(config, fits, partial(fits, share=USABLE_SHARE))
    if run != config and not fits(config):
        warnings.warn(sizing_notice(config, run), stacklevel=4)
    return run


def _where_it_fits(config: Config, device: Device, option: str, threads: int, stores: dict[str, Store]) -> Run:
    if device.kind == "gpu":
        fits_host = run_bytes(config, Cpu, threads) <= device.host.free_bytes()
        device = device.host if choose_venue(config, option, fits_host).on_host else device

    def need(trial: Config) -> int:
        return run_bytes(trial, type(device), threads)

    if need(config) > (free := device.free_bytes()):
        lack = f"this run needs {format_bytes(need(config))}, and {device.name} has {format_bytes(free)} free"
        raise InputError(lack + what_would_fit(config, free, need))
    return run_config(config, device, threads, stores[model_key(config)])


def _to_target(goal: Config, run_here: Callable[[Config], Run]) -> tuple[Run, list[str]]:
    failures: list[Exception] = []
    notes: list[str] = []
    devices: set[str] = set()

    def attempt(config: Config) -> Run | None:
        try:
            run = run_here(config)
        except Exception as error:  # as in a sweep, the other methods go on
            clear_frames(error.__traceback__)  # which would keep the run's tensors
            failures.append(error)
            notes.append(f"a refinement on the {config.engine} engine failed: {type(error).__name__}: {error}")
            return None
        devices.add(run.info["device"])
        return run

    answer = pursue(goal).meet(attempt)
    if answer.table is None:
        raise failures[0]
    notes = [answer.note, *notes] if answer.note else notes
    return Run(goal, answer.table, info={"device": ", ".join(sorted(devices)), "reason": "; ".join(notes)}), notes
