"""Makes the runs that an Estimator's values need: in this process where that will do, and else as a sweep."""

import io
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from math import isnan
from typing import NamedTuple, TypeVar

from mpisim.api.estimator.settings import EstimatorSettings
from mpisim.api.single import run_alone
from mpisim.common.errors import InputError
from mpisim.ensemble.world import World
from mpisim.run.recorded import Status
from mpisim.run.result import Run
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_OPERATOR_SITES
from mpisim.settings.sweep_spec import Options

Item = TypeVar("Item")
Result = TypeVar("Result")


class Outcome(NamedTuple):
    value: float
    error: float
    note: str  # why it falls short, if it does
    row: int  # in the results file


def over_ranks(world: World, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The ranks take the items in turn, and each gets all results. If one fails, all raise, so that none waits."""
    if world.size == 1:
        return list(map(task, items))
    if not items:
        return []
    own: list[Result] | Exception
    try:
        own = list(map(task, items[world.rank :: world.size]))
    except Exception as error:
        own = error
    by_rank = world.share(world.gather(own))
    for failure in (found for found in by_rank if isinstance(found, Exception)):
        raise own if isinstance(own, Exception) else failure  # a rank's own has its traceback
    return [by_rank[index % world.size][index // world.size] for index in range(len(items))]


def make_runs(world: World, configs: list[Config], settings: EstimatorSettings, threads: int) -> dict[str, Outcome]:
    """The outcome of each run by its key, on every rank."""
    distinct = list({config.key: config for config in configs}.values())
    swept = [config for config in distinct if _needs_a_sweep(config, settings, world)]
    swept_keys = {config.key for config in swept}
    alone = [config for config in distinct if config.key not in swept_keys]
    outcomes = over_ranks(world, partial(_alone, device=settings.options.device, threads=threads), alone)
    if swept:
        sweep = _into_the_file if settings.keeps_file else _into_a_scratch_file
        outcomes += sweep(world, swept, settings.options)
    return {config.key: outcome for config, outcome in zip(alone + swept, outcomes, strict=True)}


def _needs_a_sweep(config: Config, settings: EstimatorSettings, world: World) -> bool:
    """Only a sweep writes a file, places runs on ranks, and lets them share an evolution."""
    if settings.keeps_file:
        return True
    gains = world.size > 1 or settings.places_runs or config.picture == "schrodinger"
    return gains and _used_qubits(config) > MAX_OPERATOR_SITES


def _used_qubits(config: Config) -> int:
    steps = StoredCircuit("", config.gates or "").steps()
    return len({site for step in steps for site in step.sites} | set(config.problem.observable_sites))


def _alone(config: Config, device: str, threads: int) -> Outcome:
    run, _ = run_alone(config, device, threads)
    return _outcome(run, config)


def _outcome(run: Run, config: Config) -> Outcome:
    value, error = run["expectation"][config.steps], run["expectation_error"][config.steps]
    if isnan(error):  # nothing measured it, but the true value lies in the observable's range
        error = abs(value) + sum(map(abs, config.problem.terms.values()))
    return Outcome(float(value), float(error), run.info.get("reason", ""), run.index)


def _into_the_file(world: World, configs: list[Config], options: Options) -> list[Outcome]:
    from mpisim.api.sweeps import sweep_of  # here, since it loads h5py

    results, rows = sweep_of(world, lambda: (configs, options))
    runs = [results[row] for row in rows]
    for run in runs:
        if run.status == Status.NO_DEVICE:
            raise InputError(f"a run fits no device: it {run.info['reason']}")
        if run.status == Status.FAILED:
            raise RuntimeError(f"a run failed: {run.info['reason']}")
        if run.status != Status.DONE:
            raise RuntimeError("the runs were stopped. With an output, the same call carries on from there")
    return list(map(_outcome, runs, configs))


def _into_a_scratch_file(world: World, configs: list[Config], options: Options) -> list[Outcome]:
    """With several ranks it lies in the working folder, since the nodes of a cluster do not share their /tmp."""
    from mpisim.ensemble.session import on_rank_0

    folder = on_rank_0(
        world, partial(tempfile.mkdtemp, prefix="mpisim-estimator-", dir="." if world.size > 1 else None)
    )
    options = replace(options, output=f"{world.share(folder)}/results.h5")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # they tell of a file that will be gone
            return _into_the_file(world, configs, options)
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
