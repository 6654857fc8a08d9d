"""A sweep from Python."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpisim.common.errors import Stopped
from mpisim.ensemble import session
from mpisim.ensemble.signals import Signals
from mpisim.ensemble.summary import print_reading
from mpisim.ensemble.world import World, join_world
from mpisim.request.configure import expand
from mpisim.results.reader import Results, open_results
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import Options, read_settings_of_a_sweep


def run_sweep(output: str | os.PathLike = "results.h5", **settings: Any) -> Results:
    """Runs a sweep into a results file, as `python -m mpisim.sweep` does. Under mpirun, every rank must call it.

    Args:
        output: the results file. One that exists is resumed or extended.
        settings: the sweep's flags, with `_` for `-`. A list gives several values, and the sweep is their product.

    Returns:
        On every rank, all runs of the file. One that failed or was stopped says so in its `status`.

    Raises:
        InputError: before any work, if a setting or the output cannot be used.
        KeyboardInterrupt: after Ctrl-C, once every run has saved. SIGTERM likewise takes its usual effect then.
    """

    def read() -> tuple[list[Config], Options]:
        group, options = read_settings_of_a_sweep({"output": os.fspath(output), **settings})
        sweep = expand([group])
        print_reading(sweep)
        return sweep.configs, options

    results, _ = sweep_of(join_world(), read)
    return results


def sweep_of(world: World, read: Callable[[], tuple[list[Config], Options]]) -> tuple[Results, list[int]]:
    """Runs what rank 0 reads. Every rank gets the file's runs, and the row of each run that was asked for."""
    started, signals = time.monotonic(), Signals()
    with _stoppable(world, signals):
        parsed = session.on_rank_0(world, read, signals)
        options = world.share(parsed and parsed[1])
        outcome = session.run_sweep(world, parsed[0] if parsed else [], options, signals, started)
    if options.dry_run:
        return Results([], {}, {}), []
    results: Results = world.share(session.on_rank_0(world, lambda: open_results(os.path.expanduser(options.output))))
    return results, outcome.rows


@contextmanager
def _stoppable(world: World, signals: Signals) -> Iterator[None]:
    """Holds signals back until the sweep has saved. Then every rank gets them, so that none is left to wait."""
    early_cause = ""
    try:
        with signals.caught():
            try:
                yield
            except Stopped as cause:
                early_cause = str(cause)
            signals.received.update(*world.share(world.gather(set(signals.received))))
            world.meet()  # a launcher ends all ranks when the first one dies
    finally:
        signals.pass_on()
    if early_cause:  # there may be no file to return
        raise KeyboardInterrupt(early_cause)
