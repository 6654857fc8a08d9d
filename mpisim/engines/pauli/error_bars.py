"""The error bar of the pauli engine: what its riders and coarser tables show, and what they all miss alike."""

from math import hypot

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import largest, recent, rounding_error
from mpisim.engines.pauli.absorption import shear_shares
from mpisim.engines.pauli.echoes import lost_before_an_echo, lost_beside_what_returned
from mpisim.engines.pauli.passes import SHEARS, Kind, as_passes
from mpisim.engines.pauli.settings import PauliSettings

_SHARE_OF_CHANGE = {"c": 0.55, "expectation": 0.7}
# A state adds up the strings that an operator lacks, where the trace averages them.
_SHARE_WITHOUT_RIDERS = {"c": 0.75, "expectation": 2}
_UNSEEN_LOSS = float(np.finfo(np.float32).eps) ** 0.5  # absorption's factors are float32, whatever the amplitudes are


def pauli_error(settings: PauliSettings, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`."""
    return _usual_error(settings, table, name, layer) + _echo(settings, table, name, layer)


def _echo(settings: PauliSettings, table: Table, name: str, layer: int) -> float:
    """The coarser tables show a small loss. This takes over as all of them lose the operator, up to its whole range."""
    problem = settings.problem
    if not (lost := lost_before_an_echo(problem, table, layer)):
        return 0.0
    whole = problem.largest(name) * lost**3
    if problem.is_density:
        return whole
    c = table["c"][layer] / max(float(table["noise_norm"][layer]), 1e-30)
    part = float(lost_beside_what_returned(table["fidelity"][layer], c))
    # A state reads the lost part by its norm. Half of that keeps it within two bars.
    return max(whole, part if name == "c" else abs(problem.scale) * part**0.5 / 2)


def _usual_error(settings: PauliSettings, table: Table, name: str, layer: int) -> float:
    lost = float(np.sqrt(1 - table["fidelity"][layer]))  # the norm of what was discarded, as a share
    unseen = _missing_string(settings, table, name, layer, lost) + rounding_error(settings, layer)
    if name == "c":
        returning = lost**2 * _random_overlap(settings) / 8  # on a finite lattice, some of it would have come back
        pairs = _weight_of_all_terms(settings) ** 2  # C of a sum adds up each pair of terms, which can all err in step
        return _change(table, name, layer) + _drift(table, layer) + unseen + pairs * returning
    scale = abs(settings.problem.scale)
    if settings.problem.is_density:  # the value is then read off a few strings, as `c` is
        return _change(table, name, layer) + scale * (unseen + lost / 20)
    # A state adds up the discarded strings: those in step with the value in proportion to it, and the rest at random.
    in_step = lost * largest(table[name][recent(layer)] - settings.problem.offset) / 4
    at_random = scale * lost * (max(1, int(table["terms"][layer])) ** -0.5 + _random_overlap(settings) ** 0.5 / 8)
    return _change(table, name, layer) + scale * unseen + in_step + at_random


def _change(table: Table, name: str, layer: int) -> float:
    """Two tables alone can agree by chance, since the error is noisy in the threshold.

    So the change before the last counts too, at the half that should be left of it. The riders show what all tables
    share: how much the value depends on the absorption. A run from a checkpoint of format 2 has no riders.
    """
    endings = ("", "_coarse", "_coarsest", "_absorption_change")
    fine, coarse, coarsest, absorbed = (table[name + ending][recent(layer)] for ending in endings)
    if np.isnan(absorbed).any():
        return _SHARE_WITHOUT_RIDERS[name] * largest(np.abs(fine - coarse) + np.abs(coarse - coarsest) / 2)
    return _SHARE_OF_CHANGE[name] * hypot(largest(absorbed), largest(fine - coarse), largest(coarse - coarsest) / 2)


def _drift(table: Table, layer: int) -> float:
    """Where both halvings of the threshold moved C(t) the same way on average, the next will do so again."""
    fine, coarse, coarsest = (table[name][recent(layer)].mean() for name in ("c", "c_coarse", "c_coarsest"))
    last, before = fine - coarse, coarse - coarsest
    return float(min(abs(last), abs(before))) if last * before > 0 else 0.0


def _missing_string(settings: PauliSettings, table: Table, name: str, layer: int, lost: float) -> float:
    """All the tables may lack the same string, which can be nearly as large as the smallest that they create."""
    norm = settings.first_square**0.5
    may_be_lost = norm * hypot(lost, _UNSEEN_LOSS) if layer else 0.0
    is_full = table["table_full"][layer]
    smallest = 4 * norm * float(table["terms"][layer] ** -0.5) if is_full else settings.threshold
    # It counts whole in a state, and where quarter turns drop what is measured.
    whole = settings.threshold if name != "c" or _has_quarter_turns(settings) else 0.0
    in_part = _weight_of_all_terms(settings) * smallest / (4 if is_full else 6)  # in a sum, each term may lack its own
    missing = max(in_part, smallest**2, whole)
    return min(may_be_lost, missing) + _lost_to_shears(settings, layer, missing)


def _lost_to_shears(settings: PauliSettings, layer: int, missing: float) -> float:
    """What damping would have given to partners that no table has, of about the size `missing`.

    That costs no norm, so the fidelity does not show it. It adds up from layer to layer, until the parent has decayed.
    """
    passes = as_passes(settings.circuit)
    if not (gamma := max((max(one.strengths) for one in passes if one.kind in SHEARS), default=0.0)):
        return 0.0
    drops_small = _has_quarter_turns(settings)  # then a partner has one layer to build up
    share = gamma if drops_small else float(shear_shares(np.array(gamma)))
    return min(1.0, missing / share) * min(1.0, gamma * layer)


def _weight_of_all_terms(settings: PauliSettings) -> float:
    """Over the observable's norm: √n for n equal terms."""
    return sum(map(abs, settings.problem.unit_terms.values()))


def _has_quarter_turns(settings: PauliSettings) -> bool:
    return any(one.kind == Kind.QUARTER_TURNS for one in as_passes(settings.circuit))


def _random_overlap(settings: PauliSettings) -> float:
    """The overlap of two random states of the coupled sites. It measures how small the lattice is."""
    coupled_sites = sum(map(bool, settings.graph.neighbours))
    return float(2 ** (-coupled_sites / 2))
