"""The fixes that changed some runs' numbers, so that what was stored before them is never trusted in silence.

Each stored run and each checkpoint records the revision that computed it, and 0 stands for those that record none.
A fix that changes numbers adds an entry here, with a revision above that of the last release.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mpisim.engines.networks.small_steps import angle_range
from mpisim.engines.pauli.echoes import can_undo_itself, has_reversed, lost_beside_what_returned
from mpisim.run.description import is_network
from mpisim.run.result import Run
from mpisim.settings.config import Config
from mpisim.settings.mended import MENDED

_SMALL_ANGLE = 0.02


@dataclass(frozen=True)
class Correction:
    """One fix. A target's own settings are put to `affects` too, and it is also marked through its refinements."""

    revision: int  # the first that has the fix
    affects: Callable[[Config], bool]
    text: str  # a clause on what was wrong
    shows_in: Callable[[Run], bool] | None = None  # narrows `affects`, where a run's rows say more than its settings


def _truncates_small_gates(config: Config) -> bool:
    """Time doubling dropped any weak gate. Without it, the bar was too narrow only where all gates are weak."""
    if not is_network(config) or config.measure == "bethe":
        return False
    strongest, weakest = angle_range(config.problem)
    return 0 < (weakest if config.doubling_chi else strongest) < _SMALL_ANGLE


def _truncates_a_second_evolution(config: Config) -> bool:
    truncates = is_network(config) or bool(config.threshold)
    return truncates and config.problem.is_scheduled and bool(config.state) and config.picture == "heisenberg"


def _may_hide_an_echo(config: Config) -> bool:
    return bool(config.threshold) and (can_undo_itself(config.problem) or has_reversed(config.problem, config.steps))


def _lost_much(run: Run) -> bool:
    in_part = lost_beside_what_returned(run["fidelity"], run["c"]) > run["c_error"]
    return bool(((run["fidelity"] < 0.5) | in_part).any())


CORRECTIONS = [
    Correction(1, _truncates_small_gates, "truncation dropped gates of small angle, beyond the error bar"),
    *(Correction(1, was_wrong, clause) for was_wrong, clause in MENDED.items()),
    Correction(1, _truncates_a_second_evolution, "the bar of the expectation was not that of the state's evolution"),
    Correction(1, _may_hide_an_echo, "the bar left out the strings that an echo brings back", _lost_much),
]


def present_revision() -> int:
    """The revision that this code computes."""
    return max(correction.revision for correction in CORRECTIONS)


def corrections_since(revision: int, config: Config) -> list[Correction]:
    """The later fixes that may change a run with these settings."""
    return [correction for correction in CORRECTIONS if correction.revision > revision and correction.affects(config)]


def described(corrections: Iterable[Correction]) -> str:
    """What was wrong, with each fix named once."""
    return "; ".join(dict.fromkeys(correction.text for correction in corrections))
