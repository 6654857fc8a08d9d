"""Runs many configurations into one results file: mpirun -n 8 python -m mpisim.sweep [SWEEP.toml] [flags]

A flag marked + takes several values, and the sweep is their product. With no arguments it runs a demo.
Exit codes: 0 all done; 1 a run failed or fits no device; 2 bad input, nothing started; 75 stopped and resumable.
"""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code, and leaves the process running."""
    return _sweep(arguments, [])


def run_as_program(arguments: Sequence[str] | None = None) -> int:
    caught: list[str] = []
    for number in _SIGNALS:  # once the sweep is over, a late signal must not change its exit code
        signal.signal(number, lambda *_: caught.append("signal received"))
    code = _sweep(arguments, caught)
    if caught and code:
        from mpisim.ensemble.world import insist_on_exit_code

        insist_on_exit_code(code)
    return code


def _sweep(arguments: Sequence[str] | None, caught: list[str]) -> int:
    started = time.monotonic()
    # The imports take a second, in which a signal must not kill the job. MPI may then put in handlers of its own.
    with _catching_signals(caught):
        from mpisim.cli.arguments import parse_sweep
        from mpisim.ensemble.session import on_every_rank, on_rank_0, run_sweep
        from mpisim.ensemble.world import World

        def sweep(world: World) -> int:
            with _catching_signals(caught):
                parsed = on_rank_0(world, lambda: parse_sweep(arguments, __doc__))
                if (options := world.share(parsed and parsed[1])) is None:
                    return 0  # --help

                def stop_cause() -> str:
                    late = options.time_limit is not None and time.monotonic() - started > options.time_limit
                    return caught[0] if caught else "time limit reached" if late else ""

                return run_sweep(world, parsed[0] if parsed else [], options, stop_cause)

        return on_every_rank(sweep)


@contextmanager
def _catching_signals(caught: list[str]) -> Iterator[None]:
    def note(number: int, frame: object) -> None:
        caught.append(f"{signal.Signals(number).name} received")

    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
