"""At the cap the threshold is raised until the strings fit, so that it is not the first comers that get the room."""

from collections.abc import Callable

_STEPS_PER_OCTAVE = 4


def level_of(step: int) -> float:
    """The factor on the threshold."""
    return float(2 ** (step / _STEPS_PER_OCTAVE))


def least_step(fits: Callable[[float], bool], guess: int = 0) -> int:
    """The least step at whose level the strings fit, searched from a guess. Its level is the last that is tried."""
    too_low, enough = -1, None
    step, stride = guess, 1
    while True:
        if fits(level_of(step)):
            enough = step
        else:
            too_low = step
        if enough == too_low + 1:
            break
        if enough is None:
            step += stride
        else:
            step = max(0, step - stride) if too_low < 0 else (too_low + enough) // 2
        stride *= 2
    if step != enough:
        fits(level_of(too_low + 1))
    return too_low + 1
