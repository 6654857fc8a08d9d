"""Fits a size that nobody chose, such as the pauli engine's cap, to the memory that there is.

The result is an ordinary setting of the run, and so part of its key: no stored run means more than it says.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace

from mpisim.engines.method import OpenSize, Size
from mpisim.run.methods import method_of
from mpisim.settings.config import Config

Fits = Callable[[Config], bool]

USABLE_SHARE = 0.8  # of the free memory, which moves
# Few and far apart, so that a little more or less memory seldom makes another run.
_STEPS = [digit * 10**power for power in range(4, 12) for digit in (2, 3, 5, 7, 10, 15)]


def open_size(config: Config) -> Size | None:
    """The run's size, if it was left to its default."""
    size = None if config.target_error else method_of(config).size()
    return size if size and all(isinstance(getattr(config, name), OpenSize) for name in size.changes(1)) else None


def sized(config: Config, fits: Fits, fits_with_ease: Fits, started: Iterable[Config] = ()) -> Config:
    """The run at the size that it wants, or else at the largest that fits with ease.

    Its default stays where no larger one does. So that a command resumes, a run among `started` of about that size
    is taken instead.
    """
    size = open_size(config)
    if size is None:
        return config

    def at(value: int) -> Config:
        return replace(config, **size.changes(value))

    default, keys = size.most, {other.key for other in started}
    if config.key in keys or (size.wanted <= default and fits(config)):
        return config
    steps = [*(step for step in _STEPS if step < size.wanted), size.wanted]
    easy = steps[: bisect_left(steps, True, key=lambda step: not fits_with_ease(at(step)))]
    chosen = max([*easy, default if fits(config) else 0])
    resumable = (step for step in reversed(steps) if 2 * step >= chosen and at(step).key in keys and fits(at(step)))
    return at(next(resumable, chosen or default))


def sizing_notice(asked: Config, run: Config) -> str:
    """Says which size the memory gave a run."""
    size, chosen = method_of(asked).size(), method_of(run).size()
    assert size and chosen
    if chosen.most == size.wanted:
        return f"{size.name} is {chosen.most:,}, which the memory allows"
    return f"{size.name} is {chosen.most:,} to suit the memory, where the run might use {size.wanted:,}"
