"""The rules for a network's c and expectation, and their error bars. docs/accuracy.md states them.

Truncation is measured twice: by the distance from a coarser run, and by the amplitude that was discarded. A bar takes a
share of each, since the coarser run may lack the same part, and the fidelity misses what only matters round a loop.
"""

from typing import NamedTuple

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import largest, recent, rounding_error
from mpisim.engines.networks.bonds import GATE_RANK, holds_any_operator
from mpisim.engines.networks.measure.doubled.doubling import halves_cutoff
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.small_steps import lost_to_cutoff, lost_weight

_SHARE_OF_DISTANCE = 1 / 2  # from the coarser run, whose own error makes up most of it
_SHARE_IN_C = 1 / 10  # of the discarded amplitude, which must find its way back to the observable
_SHARE_IN_A_STATE = 1 / 2  # of the same, since a state sees a string of any length
_SHARE_OF_DOUBT = 1 / 2  # about the long loops, which is the distance from a coarser sketch
_ROUND_SHORT_LOOPS = 2  # times the truncation's error, where what was discarded comes back easily
_OF_A_DENSITY = 2  # times the same, since an observable's own few strings get no special care there
_OF_UNSEEN_LOSS = 4  # times the distance, where that alone shows a state what was dropped
_LEAST_USUAL_REWEIGHT = 0.15  # a state's bar was calibrated from here up. Below, even a bond's strings are hidden
_FAR_LONGER = 2  # sites. The shares above allow for a bond's term beside a site's
_LARGE_GRID = 16  # sites


class Estimate(NamedTuple):
    value: float
    error: float


def add_estimates(settings: NetworkSettings, table: Table, layer: int) -> None:
    """Fills in a layer's `c` and both error bars."""
    if settings.problem.has_state:
        table["expectation_error"][layer] = _expectation_error(settings, table, layer)
    if settings.problem.is_density:
        return
    if settings.measure == "bethe":
        table["c"][layer] = c_without_bar(settings, table, layer)
    else:
        table["c"][layer], table["c_error"][layer] = _best_c(settings, table, layer)


def _expectation_error(settings: NetworkSettings, table: Table, layer: int) -> float:
    """NaN where nothing measures it."""
    share = _OF_UNSEEN_LOSS if _noise_hides_loss(settings) else _SHARE_OF_DISTANCE
    moved = share * (table["expectation"][recent(layer)] - table["expectation_coarse"][recent(layer)])
    discarded = _size(settings) * _discarded_in_a_state(settings, table, layer)
    if settings.problem.is_density:
        moved, discarded = _OF_A_DENSITY * moved, _OF_A_DENSITY * discarded
    discarded += abs(settings.problem.scale) * _hidden_in_long_terms(settings, table, layer)
    error = _network_error(settings, table, layer, moved, discarded, table["expectation_change"], _size(settings))
    value = abs(table["expectation"][layer] - settings.problem.offset)
    rounding = value * rounding_error(settings, max(1, layer))  # a sum's value can far exceed its norm
    overshoot = value - settings.problem.largest("expectation")
    return float(error + rounding + _lost_in_grams(settings, layer) + np.maximum(0.0, overshoot))


def _lost_in_grams(settings: NetworkSettings, layer: int) -> float:
    """A Gram matrix blurs the states below the root of its rounding. Round a loop, a plain state can rest on those."""
    is_exposed = settings.problem.is_density and settings.reweight == 1 and settings.graph.has_loops
    if not (layer and is_exposed and settings.qr == "gram"):
        return 0.0
    return _size(settings) * float(np.finfo(settings.dtype).eps) ** 0.5


def _best_c(settings: NetworkSettings, table: Table, layer: int) -> Estimate:
    """The routes that apply are averaged by their errors, and the bar reaches across a trusted route's own."""
    routes, most = _routes(settings, table, layer), settings.problem.largest("c")
    if not routes:  # nothing measures the error, and all that is known is the range of C
        c = float(np.clip(c_without_bar(settings, table, layer), -most, most))
        return Estimate(c, most + abs(c))
    c = float(np.clip(_shares(routes) @ [route.value for route in routes.values()], -most, most))
    # Doubling corrects for plaquettes and a sketch of the rest. Off the plane, other loops are as short and as large.
    is_planar = settings.graph.cells is not None or not settings.graph.has_loops
    trusted = [route for name, route in routes.items() if name == "direct" or is_planar]
    return Estimate(c, min([most + abs(c), *(abs(c - route.value) + route.error for route in trusted)]))


def c_without_bar(settings: NetworkSettings, table: Table, layer: int) -> float:
    """A sum of strings has no Bethe estimate."""
    return float(table["c_bethe" if settings.problem.starts_as_one_string else "c_boundary"][layer])


def doubling_measures_truncation(settings: NetworkSettings) -> bool:
    """Doubled BP and Bethe have the same loop bias, so their difference is what truncation did, and no coarser run is
    needed. That fails on the smallest lattices, where a state can circle a loop unseen by BP.
    """
    is_large_grid = settings.graph.cells is not None and settings.graph.has_loops and settings.graph.size >= _LARGE_GRID
    return is_large_grid and bool(settings.doubling_chi) and not settings.problem.has_state


def rests_on_doubling(settings: NetworkSettings, table: Table, layer: int) -> bool:
    routes = _routes(settings, table, layer)
    return "doubled" in routes and bool(_shares(routes)[-1] > 0.5)


def _routes(settings: NetworkSettings, table: Table, layer: int) -> dict[str, Estimate]:
    """The direct one contracts the evolved operator. The doubled one needs far less χ, but misses long loops."""
    changes = table["boundary_change"] if _is_contracted(settings) else None
    routes = {
        "direct": Estimate(_direct_values(settings, table)[layer], direct_error(settings, table, layer, changes)),
        "doubled": _doubled(settings, table, layer),
    }
    return {name: route for name, route in routes.items() if np.isfinite(route).all()}


def direct_error(settings: NetworkSettings, table: Table, layer: int, changes: np.ndarray | None) -> float:
    """That of a coefficient of the evolved operator. `changes` is what the last step of its contraction did."""
    if doubling_measures_truncation(settings):
        moved = table["c_doubled_bp"][recent(layer)] - table["c_bethe"][recent(layer)]
    else:
        moved = _SHARE_OF_DISTANCE * (_direct_values(settings, table)[recent(layer)] - table["c_coarse"][recent(layer)])
    discarded = _discarded_in_c(settings, table, layer)
    has_odd_loops = settings.graph.has_loops and not settings.graph.sublattice  # such as triangles
    if has_odd_loops or _noise_hides_loss(settings):
        moved, discarded = _ROUND_SHORT_LOOPS * moved, _ROUND_SHORT_LOOPS * discarded
    discarded += _hidden_in_long_terms(settings, table, layer) + _taken_from_a_sum(settings, table, layer)
    return _network_error(settings, table, layer, moved, discarded, changes, _norm(settings, table, layer))


def _noise_hides_loss(settings: NetworkSettings) -> bool:
    """BP after noise gives a state that only circles a loop no weight, so the fidelity misses that it is dropped."""
    return settings.graph.has_loops and settings.circuit.is_noisy and settings.reweight == 1


def _discarded_in_c(settings: NetworkSettings, table: Table, layer: int) -> float:
    """What the discarded amplitude can do to a short string's coefficient.

    A reweighted norm falls as the strings grow, but that is no relief: in an echo they grow short again.
    """
    amplitude = _SHARE_IN_C * _discarded_amplitude(settings, table, layer)
    return amplitude * (_norm_left(table, layer) if settings.reweight == 1 else settings.reweight**-0.5)


def _taken_from_a_sum(settings: NetworkSettings, table: Table, layer: int) -> float:
    """Much of a sum can be conserved. Plain truncation takes its share of that part too, in the coarser run alike."""
    if len(settings.problem.terms) == 1 or settings.reweight < 1:
        return 0.0
    return lost_weight(settings, layer, table["fidelity"][layer]) * abs(float(_direct_values(settings, table)[layer]))


def _discarded_in_a_state(settings: NetworkSettings, table: Table, layer: int) -> float:
    """What it can do to an expectation. Reweighting hides √w on each site of a string, of which three are counted."""
    amplitude = _SHARE_IN_A_STATE * _discarded_amplitude(settings, table, layer)
    if settings.problem.is_density:
        return amplitude * max(1.0, _LEAST_USUAL_REWEIGHT / settings.reweight)
    left = _norm_left(table, layer)
    if settings.reweight < 1:  # a long string that grows short gains norm, and that is no further loss
        left = min(left, settings.reweight**-0.5)
    return max(amplitude * left * settings.reweight**-1.5, _discarded_in_c(settings, table, layer))


def _hidden_in_long_terms(settings: NetworkSettings, table: Table, layer: int) -> float:
    """What reweighting can have taken from the observable's long terms, as a share of its norm.

    A string of k sites counts wᵏ in the fidelity. Beside far shorter ones, such as a state has, it can go whole at next
    to no loss, and from the coarser run too.
    """
    if settings.reweight == 1:
        return 0.0
    terms = settings.problem.unit_terms
    lengths, sizes = np.array([len(string) for string in terms]), np.abs(list(terms.values()))
    shortest = 1 if settings.problem.is_density else lengths.min()
    is_long = lengths >= shortest + _FAR_LONGER
    below_cutoff = lost_to_cutoff(settings, layer, table["fidelity"][layer], settings.least_cutoff)
    amplitude = max(_discarded_amplitude(settings, table, layer), below_cutoff)
    seen = np.maximum(settings.reweight ** (lengths[is_long] / 2), np.finfo(float).tiny)
    return float(np.linalg.norm(sizes[is_long] * np.minimum(1, amplitude / seen)))


def _discarded_amplitude(settings: NetworkSettings, table: Table, layer: int) -> float:
    return float(np.sqrt(lost_weight(settings, layer, table["fidelity"][layer])))


def _norm_left(table: Table, layer: int) -> float:
    """The share of its first norm that the network still has. It counts as 1 in rows that an older version wrote."""
    return float(np.nan_to_num(table["network_norm"][layer] / table["network_norm"][0], nan=1.0))


def _is_contracted(settings: NetworkSettings) -> bool:
    return settings.graph.has_loops or not settings.traits.trusts_bethe_on_trees


def _direct_values(settings: NetworkSettings, table: Table) -> np.ndarray:
    return table["c_boundary" if _is_contracted(settings) else "c_bethe"]


def _norm(settings: NetworkSettings, table: Table, layer: int) -> float:
    """That of the operator, as far as the fidelity does not allow for it."""
    return 1.0 if settings.traits.keeps_scale else float(table["noise_norm"][layer])


def _shares(routes: dict[str, Estimate]) -> np.ndarray:
    errors = np.array([max(route.error, 1e-150) for route in routes.values()])
    return np.asarray(errors**-2 / (errors**-2).sum())


def _network_error(
    settings: NetworkSettings,
    table: Table,
    layer: int,
    moved: np.ndarray,
    discarded: float,
    changes: np.ndarray | None,
    size: float,
) -> float:
    """Adds up a bar. `moved` on the recent layers and `discarded` are the two measures of truncation.

    `changes` is what the contraction's last step did, and `size` the largest that the value can be.
    """
    if settings.chi < GATE_RANK:  # a single gate is cut, and the coarser run may lack just the same
        return np.nan
    if np.isnan(moved[-1]) or (changes is not None and np.isnan(changes[layer])):
        return np.nan
    contraction = 0.0 if changes is None else largest(changes[recent(layer)])
    fidelity = table["fidelity"][layer]
    breakdown = lost_weight(settings, layer, fidelity) ** 3  # it takes over once the operator is lost
    cutoff = cutoff_error(settings, layer, fidelity, settings.least_cutoff)
    truncation = min(largest(moved), size * _most_truncation(settings, table, layer)) + discarded
    return float(truncation + contraction + size * (breakdown + cutoff + rounding_error(settings, layer)))


def _most_truncation(settings: NetworkSettings, table: Table, layer: int) -> float:
    """A bound where χ cuts nothing. The coarser run is cut there all the same, so its distance says little."""
    if not holds_any_operator(settings) or settings.reweight < 1:
        return np.inf
    discarded = -np.log(max(table["fidelity"][layer], 1e-300))
    amplitude = np.sqrt(layer * len(settings.circuit.bond_gates) * discarded)  # if all that the cutoff took lines up
    return float(amplitude * 2 ** min(settings.graph.size / 2, 100))  # the norm of a state, beside that of a string


def _doubled(settings: NetworkSettings, table: Table, layer: int) -> Estimate:
    lately, value, fidelity = recent(layer), float(table["c_doubled"][layer]), table["doubling_fidelity"][layer]
    lost = lost_weight(settings, layer, fidelity)
    # The first states to go can line up with the other half's.
    cutoff = cutoff_error(settings, layer, fidelity, halves_cutoff(settings), share=1 / 2)
    relative = _SHARE_IN_C * np.sqrt(lost) + lost**3 + cutoff + rounding_error(settings, layer)
    truncation = _norm(settings, table, layer) * relative
    long, doubt = table["long_loops"], table["long_loops_error"]
    if not np.isfinite(long[layer] + doubt[layer]):  # no sketch: the long loops may well outweigh the plaquettes
        return Estimate(value, truncation + 3 * largest(table["c_doubled"][lately] - table["c_doubled_bp"][lately]))
    credible = long[layer] ** 2 / (long[layer] ** 2 + doubt[layer] ** 2) if long[layer] ** 2 else 0.0
    loops = _SHARE_OF_DOUBT * largest(doubt[lately] + np.abs(long[lately]) / 2)
    return Estimate(value + credible * long[layer], truncation + loops)


def cutoff_error(settings: NetworkSettings, layer: int, fidelity: float, cutoff: float, share: float = 1.0) -> float:
    """What the states below the cutoff can have taken, of which this share counts to first order."""
    below_cutoff = lost_to_cutoff(settings, layer, fidelity, cutoff)
    return share * below_cutoff + below_cutoff**2


def _size(settings: NetworkSettings) -> float:
    """What a relative loss is worth in an expectation.

    A state's loss grows with its sites. That of an evolving sum is the mean of its terms', which can all err in step.
    """
    problem = settings.problem
    return abs(problem.scale) if problem.is_density else problem.largest("expectation")
