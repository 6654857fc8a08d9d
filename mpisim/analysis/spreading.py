"""Measures of how far the operator has spread, from n(r,t)."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.choice import warn_of_outdated, without_superseded
from mpisim.common.errors import InputError
from mpisim.common.text import Row
from mpisim.model.gates import Rotation
from mpisim.run.labels import run_labels
from mpisim.run.result import Run

FRONT_WEIGHT = 0.05  # the front has reached a site once n(r,t) is this large


def has_weights(run: Run, quantity: str = "weight") -> bool:
    if quantity not in ("weight", "weight_corrected"):
        raise InputError(f"quantity: the weight map is weight or weight_corrected, and not {quantity}")
    return run.layers > 0 and bool(np.isfinite(run[quantity]).all())


def best_weights(runs: Sequence[Run]) -> str:
    return "weight_corrected" if all(has_weights(run, "weight_corrected") for run in runs) else "weight"


def weights_of(run: Run, quantity: str = "weight") -> np.ndarray:
    if not has_weights(run, quantity):
        cause = "it has no finished layer" if not run.layers else "its engine or --measure does not give it"
        raise InputError(f"run {run.index} has no {quantity}: {cause}")
    warn_of_outdated([run])
    return run[quantity]


def weight_bars(run: Run, quantity: str) -> np.ndarray:
    """The error bars of either map, NaN where there are none. That of `weight` reaches across the corrected map's."""
    return run["weight_corrected_error"] + np.abs(run[quantity] - run["weight_corrected"])


def spreading(run: Run, quantity: str = "weight") -> dict[str, np.ndarray]:
    """At each layer, with p = n/Σn: the mean graph distance `r_l1` from the observable, the RMS Euclidean distance
    `r_l2` (of the graph distance off the square lattice), the entropy of p over log(sites) `s_frac`, and
    `c4_deviation`, the largest change of n under a quarter turn (NaN unless the grid is a square).
    """
    weights, lattice = weights_of(run, quantity), run.config.graph
    shares = weights / weights.sum(axis=1, keepdims=True)
    steps = graph_distances(run)
    squares, deviation = steps**2, np.full(run.layers, np.nan)
    if run.config.is_square_grid:
        cells = np.array(lattice.cells)
        sources = cells[list(run.config.problem.observable_sites)]
        squares = ((cells[:, None] - sources) ** 2).sum(axis=2).min(axis=1)
        rows, columns = cells[-1] + 1
        if rows == columns:
            maps = weights.reshape(-1, rows, columns)
            deviation = np.abs(maps - np.rot90(maps, axes=(1, 2))).max(axis=(1, 2))
    entropy = -np.sum(shares * np.log(np.where(shares > 0, shares, 1)), axis=1)
    found = {"time": run["time"], "r_l1": shares @ steps, "r_l2": np.sqrt(shares @ squares)}
    return found | {"s_frac": entropy / np.log(max(2, lattice.size)) + 0.0, "c4_deviation": deviation}


def front(runs: Sequence[Run], quantity: str = "weight") -> list[Row]:
    """For each run with weights: the front's velocity, n*, and the last radii.

    The velocity is the slope of graph distance against the time at which some site that far away reaches
    FRONT_WEIGHT. `n_star` is the paper's d_max/(2|J|dt); `n_star_measured` is the layer at which d_max is reached.
    `velocity_error` carries the bars of n(r,t) through the fit. It does not cover the choice of FRONT_WEIGHT.
    """
    rows = []
    runs = without_superseded(run for run in runs if has_weights(run, quantity))
    for run, label in zip(runs, run_labels(runs)):
        config, farthest, reached = run.config, int(graph_distances(run).max()), front_arrivals(run, quantity)
        velocity, velocity_error = front_velocity(run, quantity)
        angle = max(
            (abs(gate.angle) for gate in config.problem.circuit.bond_gates if isinstance(gate, Rotation)), default=0.0
        )
        row: Row = {"run": run.index, "settings": label, "velocity": velocity, "velocity_error": velocity_error}
        row["d_max"] = farthest
        row["n_star"] = farthest / angle if angle else np.nan
        row["n_star_measured"] = int(np.ceil(reached[farthest])) if farthest in reached else None
        measures = spreading(run, quantity)
        row |= {"t": measures["time"][-1], **{name: measures[name][-1] for name in ("r_l1", "r_l2", "s_frac")}}
        rows.append(row | {"c4_deviation": measures["c4_deviation"][-1]})
    return rows


def front_arrivals(run: Run, quantity: str, bars: float = 0.0) -> dict[int, float]:
    """For each graph distance that the front has reached, the layer at which it did, with n moved by so many bars."""
    weights = run[quantity] + bars * weight_bars(run, quantity) if bars else run[quantity]
    steps = graph_distances(run)
    arrivals = {d: _arrival(weights[:, steps == d].max(axis=1)) for d in range(1, int(steps.max()) + 1)}
    return {distance: layer for distance, layer in arrivals.items() if layer is not None}


def arrival_errors(run: Run, quantity: str) -> np.ndarray:
    """In layers, for each of `front_arrivals`. Within its bar the front may not have come yet; then its lead counts."""
    reached, earliest, latest = (front_arrivals(run, quantity, bars) for bars in (0, 1, -1))
    leads = np.array([layer - earliest.get(distance, np.nan) for distance, layer in reached.items()])
    lags = np.array([latest.get(distance, run.layers - 1) - layer for distance, layer in reached.items()])
    errors = np.asarray(np.maximum(leads, lags))
    if run.config.continuous:  # then the front has a true time of arrival, also between two rows
        fronts = {distance: run[quantity][:, graph_distances(run) == distance].max(axis=1) for distance in reached}
        errors += [_interpolation_error(fronts[distance], layer) for distance, layer in reached.items()]
    return errors


def _interpolation_error(weights: np.ndarray, arrival: float) -> float:
    """In layers: twice the most by which a parabola of the curvature nearby leaves its chord, and at most one."""
    after = int(np.ceil(arrival))
    bends = np.abs(np.diff(weights[max(0, after - 2) : after + 2], 2))
    return min(1.0, float(bends.max() / (4 * (weights[after] - weights[after - 1])))) if bends.size else 1.0


def front_velocity(run: Run, quantity: str) -> tuple[float, float]:
    """The velocity and its error. The arrivals' errors need not be independent, so their effects add up."""
    reached = front_arrivals(run, quantity)
    distances, layers = list(reached), np.array(list(reached.values()))
    if len(set(layers)) < 2 or not run.config.dt:
        return np.nan, np.nan

    def slope(arrivals: np.ndarray) -> float:
        return float(np.polyfit(abs(run.config.dt) * arrivals, distances, 1)[0])

    errors = arrival_errors(run, quantity)
    if not np.isfinite(errors).all():
        return slope(layers), np.nan
    return slope(layers), sum(abs(slope(layers + shift) - slope(layers)) for shift in np.diag(errors))


def difference_field(first: Run, second: Run, quantity: str = "weight") -> np.ndarray:
    """Δn[layer, site], the first run's n(r,t) minus the second's, on the layers that both have."""
    if not comparable(first, second):
        raise InputError(
            f"runs {first.index} and {second.index} differ in lattice or dt, so their n(r,t) cannot be subtracted"
        )
    layers = min(first.layers, second.layers)
    return weights_of(first, quantity)[:layers] - weights_of(second, quantity)[:layers]


def comparable(first: Run, second: Run) -> bool:
    a, b = first.config, second.config
    return (a.graph.size, a.graph.edges, a.dt) == (b.graph.size, b.graph.edges, b.dt)


def graph_distances(run: Run) -> np.ndarray:
    """0 for a site that the operator cannot reach, which never has weight."""
    found = run.config.graph.distances(*run.config.problem.observable_sites)
    return np.array([found.get(site, 0) for site in range(run.config.graph.size)])


def _arrival(weights: np.ndarray) -> float | None:
    """The layer, interpolated, at which the weight first reaches FRONT_WEIGHT."""
    layer = int((weights >= FRONT_WEIGHT).argmax())
    if layer == 0:
        return None
    return layer - 1 + float((FRONT_WEIGHT - weights[layer - 1]) / (weights[layer] - weights[layer - 1]))
