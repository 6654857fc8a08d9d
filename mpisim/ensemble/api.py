"""A sweep from Python."""

import os
import time
from typing import Any

from mpisim.common.errors import Stopped
from mpisim.ensemble import session
from mpisim.ensemble.signals import Signals
from mpisim.ensemble.summary import print_reading
from mpisim.ensemble.world import join_world
from mpisim.results.reader import Results, open_results
from mpisim.run.configure import expand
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
    """
    started, signals = time.monotonic(), Signals()

    def read() -> tuple[list[Config], Options]:
        group, options = read_settings_of_a_sweep({"output": os.fspath(output), **settings})
        sweep = expand([group])
        print_reading(sweep)
        return sweep.configs, options

    world = join_world()
    with signals.caught():
        try:
            parsed = session.on_rank_0(world, read, signals)
            options = world.share(parsed and parsed[1])
            session.run_sweep(world, parsed[0] if parsed else [], options, signals, started)
        except Stopped as cause:
            raise KeyboardInterrupt(str(cause)) from None
    if options.dry_run:
        return Results([], {}, {})
    results: Results = world.share(session.on_rank_0(world, lambda: open_results(os.path.expanduser(options.output))))
    return results
