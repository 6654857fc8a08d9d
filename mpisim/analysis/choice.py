"""Which runs a figure or an average stands on.

A target's refinements are steps towards its answer, and no results of their own. An outdated run is one whose numbers a
later version has corrected. It gives way to its recomputed twin, and is never used without a warning.
"""

import warnings
from collections.abc import Iterable, Sequence

from mpisim.run.result import Run


class OutdatedWarning(UserWarning):
    """A result rests on a stored run whose numbers a later version has corrected."""


def chosen(runs: Iterable[Run], refinements: bool = False) -> list[Run]:
    """The runs to compute with. It warns of those among them that are outdated."""
    kept = without_superseded(runs)
    if not refinements:
        kept = without_refinements(kept)
    warn_of_outdated(kept)
    return kept


def without_refinements(runs: Sequence[Run]) -> list[Run]:
    """Leaves out a target's refinements. Whoever selects nothing else means them, so then they stay."""
    return [run for run in runs if not run.is_refinement] or list(runs)


def without_superseded(runs: Iterable[Run]) -> list[Run]:
    """Leaves out each outdated run whose recomputation is among `runs`, and has begun."""
    runs = list(runs)
    recomputed = {run.config.key for run in runs if run.layers and not run.correction}
    return [run for run in runs if not (run.correction and run.config.key in recomputed)]


def warn_of_outdated(runs: Iterable[Run]) -> None:
    for correction in dict.fromkeys(run.correction for run in runs if run.correction and run.layers):
        text = f"this uses outdated runs, whose numbers a later version corrects: {correction.rstrip('.')}"
        warnings.warn(f"{text}. Run their sweep again to compute them anew", OutdatedWarning, stacklevel=3)
