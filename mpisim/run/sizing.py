"""Fits a size that nobody chose, such as the pauli engine's cap, to the memory that there is.

The result is an ordinary setting of the run, and so part of its key: no stored run means more than it says.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace

from mpisim.engines.method import OpenSize, Size
from mpisim.run.methods import method_of
from mpisim.run.recorded import Recorded, Status
from mpisim.settings.config import Config

Fits = Callable[[Config], bool]

USABLE_SHARE = 0.8  # of the free memory, which moves
# Few and far apart, so that a little more or less memory seldom makes another run.
_STEPS = [digit * 10**power for power in range(4, 12) for digit in (2, 3, 5, 7, 10, 15)]


def open_size(config: Config) -> Size | None:
    """The run's size, if it was left to its default."""
    size = None if config.target_error else method_of(config).size()
    return size if size and all(isinstance(getattr(config, name), OpenSize) for name in size.changes(1)) else None


def sized(config: Config, fits: Fits, fits_with_ease: Fits, started: Iterable[Recorded] = ()) -> Config:
    """The run at the size that it wants, or else at the largest that fits with ease.

    Its default stays where no larger one does. So that a command resumes, a run among `started` of about that size
    is taken instead. A finished one needs no memory, and may have any size that it never reached.
    """
    size = open_size(config)
    if size is None:
        return config

    def at(value: int) -> Config:
        return replace(config, **size.changes(value))

    default, stored = size.most, {run.config.key: run for run in started}
    if config.key in stored or (size.wanted <= default and fits(config)):
        return config
    steps = [*(step for step in _STEPS if step < size.wanted), size.wanted]
    easy = steps[: bisect_left(steps, True, key=lambda step: not fits_with_ease(at(step)))]
    chosen = max([*easy, default if fits(config) else 0])

    def serves(step: int) -> bool:
        run, is_large_enough = stored.get(at(step).key), 2 * step >= chosen
        if run is None:
            return False
        if run.status == Status.DONE and run.layers > config.steps:
            return is_large_enough or not (run["table_full"] == 1).any()
        return is_large_enough and fits(at(step))

    return at(next(filter(serves, reversed(steps)), chosen or default))


def sizing_notice(asked: Config, run: Config) -> str:
    """Says which size the memory gave a run."""
    size, chosen = method_of(asked).size(), method_of(run).size()
    assert size and chosen
    if chosen.most == size.wanted:
        return f"{size.name} is {chosen.most:,}, which the memory allows"
    return f"{size.name} is {chosen.most:,} to suit the memory, where the run might use {size.wanted:,}"
