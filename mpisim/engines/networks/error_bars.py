"""The rules for a network's c and expectation, and their error bars. docs/accuracy.md states them."""

from typing import NamedTuple

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.bars import IN_A_STATE, largest, recent, rounding_error
from mpisim.engines.networks.bonds import holds_any_operator
from mpisim.engines.networks.measure.doubled.doubling import halves_cutoff
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.small_steps import lost_to_cutoff, lost_weight

_SHARE_OF_LOSS = 1 / 5  # of the amplitude that truncation took: a coarser run may lack the same part
GATE_RANK = 4  # of a two-site rotation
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
    moved = 2 * (table["expectation"][recent(layer)] - table["expectation_coarse"][recent(layer)])
    moved *= 1 if settings.problem.is_density else IN_A_STATE
    error = _network_error(settings, table, layer, moved, table["expectation_change"], _size(settings))
    if settings.problem.is_density and settings.reweight == 1:  # the plain norm does not spare the short strings
        error += _size(settings) * np.sqrt(lost_weight(settings, layer, table["fidelity"][layer]))
    overshoot = abs(table["expectation"][layer] - settings.problem.offset) - settings.problem.largest("expectation")
    return float(np.maximum(error, overshoot))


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
        moved = 2 * (_direct_values(settings, table)[recent(layer)] - table["c_coarse"][recent(layer)])
    return _network_error(settings, table, layer, moved, changes, _norm(settings, table, layer))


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
    settings: NetworkSettings, table: Table, layer: int, moved: np.ndarray, changes: np.ndarray | None, size: float
) -> float:
    """`moved` is what truncation did on the recent layers, and `changes` what the contraction's last step did."""
    if settings.chi < GATE_RANK:  # a single gate is cut, and the coarser run may lack just the same
        return np.nan
    if np.isnan(moved[-1]) or (changes is not None and np.isnan(changes[layer])):
        return np.nan
    contraction = 0.0 if changes is None else largest(changes[recent(layer)])
    lost = truncation_error(settings, layer, table["fidelity"][layer], settings.least_cutoff)
    truncation = min(largest(moved), size * _most_truncation(settings, table, layer))
    return float(truncation + contraction + size * (lost + rounding_error(settings, layer)))


def _most_truncation(settings: NetworkSettings, table: Table, layer: int) -> float:
    """A bound where χ cuts nothing. The coarser run is cut there all the same, so its distance says little."""
    if not holds_any_operator(settings) or settings.reweight < 1:
        return np.inf
    discarded = -np.log(max(table["fidelity"][layer], 1e-300))
    amplitude = np.sqrt(layer * len(settings.circuit.bond_gates) * discarded)  # if all that the cutoff took lines up
    return float(amplitude * 2 ** min(settings.graph.size / 2, 100))  # the norm of a state, beside that of a string


def _doubled(settings: NetworkSettings, table: Table, layer: int) -> Estimate:
    lately, value = recent(layer), float(table["c_doubled"][layer])
    # The first states to go can line up with the other half's.
    lost = truncation_error(
        settings, layer, table["doubling_fidelity"][layer], halves_cutoff(settings), share_of_cutoff=1 / 2
    )
    truncation = _norm(settings, table, layer) * (lost + rounding_error(settings, layer))
    long, doubt = table["long_loops"], table["long_loops_error"]
    if not np.isfinite(long[layer] + doubt[layer]):  # no sketch: the long loops may well outweigh the plaquettes
        return Estimate(value, truncation + 3 * largest(table["c_doubled"][lately] - table["c_doubled_bp"][lately]))
    credible = long[layer] ** 2 / (long[layer] ** 2 + doubt[layer] ** 2) if long[layer] ** 2 else 0.0
    return Estimate(value + credible * long[layer], truncation + largest(doubt[lately] + np.abs(long[lately]) / 2))


def truncation_error(
    settings: NetworkSettings, layer: int, fidelity: float, cutoff: float, share_of_cutoff: float = 1.0
) -> float:
    """What the fidelity says of the error. The higher powers take over once the operator is lost."""
    lost, below_cutoff = lost_weight(settings, layer, fidelity), lost_to_cutoff(settings, layer, fidelity, cutoff)
    return float(_SHARE_OF_LOSS * np.sqrt(lost) + lost**3 + share_of_cutoff * below_cutoff + below_cutoff**2)


def _size(settings: NetworkSettings) -> float:
    return abs(settings.problem.scale)
