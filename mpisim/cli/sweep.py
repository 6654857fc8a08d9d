"""Runs many configurations into one results file: mpirun -n 8 python -m mpisim.sweep [SWEEP.toml] [flags]

A flag marked + takes several values, and the sweep is their product. With no arguments it runs a demo.
Exit codes: 0 all done; 1 a run failed or fits no device; 2 bad input, nothing started; 75 stopped and resumable.
"""

import atexit
import gc
import time
from collections.abc import Sequence

from mpisim.cli.terminal import survive_any_encoding
from mpisim.ensemble.signals import Signals


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a sweep and returns its exit code. It leaves the process running."""
    return _sweep(arguments, Signals())


def run_as_program(arguments: Sequence[str] | None = None) -> int:
    """Runs a sweep as a whole process, and returns the code with which this rank must exit."""
    signals = Signals()
    signals.catch_for_good()  # once the sweep is over, a late signal must not change its exit code
    code = _sweep(arguments, signals)
    atexit.register(gc.freeze)  # else Python's exit searches all its objects for garbage, several times over
    from mpisim.ensemble.world import exit_code_for_launcher

    return exit_code_for_launcher(code, was_signalled=bool(signals.cause))


def _sweep(arguments: Sequence[str] | None, signals: Signals) -> int:
    started = time.monotonic()
    survive_any_encoding()
    # The imports take a second, in which a signal must not kill the job. MPI may then put in handlers of its own.
    with signals.caught():
        from mpisim.cli.arguments import parse_sweep
        from mpisim.ensemble.session import on_every_rank, on_rank_0, run_sweep
        from mpisim.ensemble.world import World

        def sweep(world: World) -> int:
            with signals.caught():
                parsed = on_rank_0(world, lambda: parse_sweep(arguments, __doc__), signals)
                if (options := world.share(parsed and parsed[1])) is None:
                    return 0  # --help
                return run_sweep(world, parsed[0] if parsed else [], options, signals, started).exit_code

        return on_every_rank(sweep)
