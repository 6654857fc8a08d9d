"""The loops that Numba compiles for a CPU. They share one folder, since their cache is named after it."""

import sys
from functools import cache


@cache
def loops_work() -> bool:
    """Whether this Numba compiles them rightly. They use its inner parts, which a new release may change."""
    try:
        from mpisim.engines.networks.kernels.loops.trial import try_vector_loops

        try_vector_loops()
    except Exception as error:
        cause = repr(error)[:200]
        print(f"warning: Numba cannot compile the fast loops ({cause}), so slower ones are used", file=sys.stderr)
        return False
    return True
