"""The rules for c, expectation and their error bars. docs/accuracy.md states them, and shows how often they hold.

A bar rests on how far the value has moved since a coarser run. No rule looks at a later layer, so lengthening a run
changes none of its rows.
"""

from typing import NamedTuple

import numpy as np

from mpisim.common.quantities import Table
from mpisim.engines.networks.bonds import holds_any_operator
from mpisim.engines.networks.measure.doubled.doubling import halves_cutoff
from mpisim.engines.networks.small_steps import lost_to_cutoff, lost_weight
from mpisim.settings.config import Config

_SHARE_OF_LOSS = 1 / 5  # of the amplitude that truncation took: a coarser run may lack the same part
_SHARE_OF_CHANGE = 3 / 4  # the error of c falls with the threshold, so that the change overstates it
_GATE_RANK = 4  # of a two-site rotation
_LARGE_GRID = 16  # sites
_IN_A_STATE = 2  # a state adds up the strings that an operator lacks, where the trace averages them


class Estimate(NamedTuple):
    value: float
    error: float


def pauli_error(config: Config, table: Table, name: str, layer: int) -> float:
    """For `c` or `expectation`. The error is noisy in the threshold, so that two tables alone can agree by chance."""
    fine, coarse, coarsest = (table[name + ending][_recent(layer)] for ending in ("", "_coarse", "_coarsest"))
    change = _largest(np.abs(fine - coarse) + np.abs(coarse - coarsest) / 2)
    lost = np.sqrt(1 - table["fidelity"][layer])
    may_be_lost = np.hypot(lost, np.sqrt(np.finfo(config.dtype).eps)) if layer else 0.0  # the norm is rounded too
    # All three tables may lack the same string, which can be nearly as large as the smallest that they create.
    smallest = 4 * table["terms"][layer] ** -0.5 if table["table_full"][layer] else config.threshold
    unseen = min(may_be_lost, max(smallest / 4, smallest**2)) + rounding_error(config, layer)
    unseen += lost**2 * _returning_share(config)
    if name == "c":
        return float(_SHARE_OF_CHANGE * change + unseen)
    return float(_IN_A_STATE * change + _size(config) * (unseen + lost / 20))


def network_expectation_error(config: Config, table: Table, layer: int) -> float:
    """NaN where nothing measures it."""
    if config.problem.is_density and config.chi < _GATE_RANK:  # the first gate is cut, and the coarser run agrees
        return np.nan
    moved = 2 * (table["expectation"][_recent(layer)] - table["expectation_coarse"][_recent(layer)])
    moved *= 1 if config.problem.is_density else _IN_A_STATE
    error = _network_error(config, table, layer, moved, table["expectation_change"], _size(config))
    if config.problem.is_density and config.reweight == 1:  # the plain norm does not spare the short strings
        error += _size(config) * np.sqrt(lost_weight(config, layer, table["fidelity"][layer]))
    overshoot = abs(table["expectation"][layer] - config.problem.offset) - config.problem.largest("expectation")
    return float(np.maximum(error, overshoot))


def network_c(config: Config, table: Table, layer: int) -> Estimate:
    """The routes that apply are averaged by their errors, and the bar reaches across a trusted route's own."""
    routes = _routes(config, table, layer)
    if not routes:  # nothing measures the error, and all that is known is |C| ≤ 1
        c = float(np.clip(c_without_bar(config, table, layer), -1, 1))
        return Estimate(c, 1 + abs(c))
    c = float(np.clip(_shares(routes) @ [route.value for route in routes.values()], -1, 1))
    # Doubling corrects for plaquettes and a sketch of the rest. Off the plane, other loops are as short and as large.
    is_planar = config.graph.cells is not None or not config.graph.has_loops
    trusted = [route for name, route in routes.items() if name == "direct" or is_planar]
    return Estimate(c, min([1 + abs(c), *(abs(c - route.value) + route.error for route in trusted)]))


def c_without_bar(config: Config, table: Table, layer: int) -> float:
    """A sum of strings has no Bethe estimate."""
    return float(table["c_bethe" if config.problem.starts_as_one_string else "c_boundary"][layer])


def doubling_measures_truncation(config: Config) -> bool:
    """Doubled BP and Bethe have the same loop bias, so their difference is what truncation did, and no coarser run is
    needed. That fails on the smallest lattices, where a state can circle a loop unseen by BP.
    """
    is_large_grid = config.graph.cells is not None and config.graph.has_loops and config.graph.size >= _LARGE_GRID
    return is_large_grid and bool(config.doubling_chi) and not config.state


def rests_on_doubling(config: Config, table: Table, layer: int) -> bool:
    routes = _routes(config, table, layer)
    return "doubled" in routes and bool(_shares(routes)[-1] > 0.5)


def rounding_error(config: Config, layer: int) -> float:
    operations = max(config.graph.size, len(config.problem.circuit.gates) / 5) * layer
    return 4 * float(np.finfo(config.dtype).eps) * float(np.sqrt(1 + operations))


def _returning_share(config: Config) -> float:
    """On a finite lattice some of the discarded weight would have come back, and every threshold misses it alike."""
    coupled_sites = sum(map(bool, config.graph.neighbours))
    return float(2 ** (-coupled_sites / 2) / 4)


def _routes(config: Config, table: Table, layer: int) -> dict[str, Estimate]:
    """The direct one contracts the evolved operator. The doubled one needs far less χ, but misses long loops."""
    norm = float(table["noise_norm"][layer]) if config.is_papers_kind else 1.0
    is_contracted = config.graph.has_loops or not config.is_papers_kind  # on a tree, BP is exact
    values, changes = (table["c_boundary"], table["boundary_change"]) if is_contracted else (table["c_bethe"], None)
    if doubling_measures_truncation(config):
        moved = table["c_doubled_bp"][_recent(layer)] - table["c_bethe"][_recent(layer)]
    else:
        moved = 2 * (values[_recent(layer)] - table["c_coarse"][_recent(layer)])
    routes = {"direct": Estimate(values[layer], _network_error(config, table, layer, moved, changes, norm))}
    routes["doubled"] = _doubled(config, table, layer, norm)
    return {name: route for name, route in routes.items() if np.isfinite(route).all()}


def _shares(routes: dict[str, Estimate]) -> np.ndarray:
    errors = np.array([max(route.error, 1e-150) for route in routes.values()])
    return np.asarray(errors**-2 / (errors**-2).sum())


def _network_error(
    config: Config, table: Table, layer: int, moved: np.ndarray, changes: np.ndarray | None, size: float
) -> float:
    """`moved` is what truncation did on the recent layers, and `changes` what the contraction's last step did."""
    if config.chi == 1 or np.isnan(moved[-1]) or (changes is not None and np.isnan(changes[layer])):
        return np.nan
    contraction = 0.0 if changes is None else _largest(changes[_recent(layer)])
    lost = _loss(config, layer, table["fidelity"][layer], config.least_cutoff)
    truncation = min(_largest(moved), size * _most_truncation(config, table, layer))
    return float(truncation + contraction + size * (lost + rounding_error(config, layer)))


def _most_truncation(config: Config, table: Table, layer: int) -> float:
    """A bound where χ cuts nothing. The coarser run is cut there all the same, so its distance says little."""
    if not holds_any_operator(config) or config.reweight < 1:
        return np.inf
    discarded = -np.log(max(table["fidelity"][layer], 1e-300))
    amplitude = np.sqrt(
        layer * len(config.problem.circuit.bond_gates) * discarded
    )  # if all that the cutoff took lines up
    return float(amplitude * 2 ** min(config.graph.size / 2, 100))  # the norm of a state, beside that of a string


def _doubled(config: Config, table: Table, layer: int, norm: float) -> Estimate:
    recent, value = _recent(layer), float(table["c_doubled"][layer])
    # The first states to go can line up with the other half's.
    lost = _loss(config, layer, table["doubling_fidelity"][layer], halves_cutoff(config), share_of_cutoff=1 / 2)
    truncation = norm * (lost + rounding_error(config, layer))
    long, doubt = table["long_loops"], table["long_loops_error"]
    if not np.isfinite(long[layer] + doubt[layer]):  # no sketch: the long loops may well outweigh the plaquettes
        return Estimate(value, truncation + 3 * _largest(table["c_doubled"][recent] - table["c_doubled_bp"][recent]))
    credible = long[layer] ** 2 / (long[layer] ** 2 + doubt[layer] ** 2) if long[layer] ** 2 else 0.0
    return Estimate(value + credible * long[layer], truncation + _largest(doubt[recent] + np.abs(long[recent]) / 2))


def _loss(config: Config, layer: int, fidelity: float, cutoff: float, share_of_cutoff: float = 1.0) -> float:
    """What the fidelity says of the error. The higher powers take over once the operator is lost."""
    lost, below_cutoff = lost_weight(config, layer, fidelity), lost_to_cutoff(config, layer, fidelity, cutoff)
    return float(_SHARE_OF_LOSS * np.sqrt(lost) + lost**3 + share_of_cutoff * below_cutoff + below_cutoff**2)


def _size(config: Config) -> float:
    return abs(config.problem.scale)


def _recent(layer: int) -> slice:
    """The second half of the time so far, since a difference can pass through zero while the error does not."""
    return slice(layer // 2, layer + 1)


def _largest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(np.abs(values), initial=np.nan))
