"""What late times are for: C(r,t) by distance, the energy's spread, and its diffusion constant."""

from collections.abc import Sequence

import numpy as np

from mpisim.analysis.choice import warn_of_outdated, without_superseded
from mpisim.analysis.positions import site_positions
from mpisim.analysis.spreading import graph_distances
from mpisim.common.errors import InputError
from mpisim.common.text import Row
from mpisim.run.labels import run_labels
from mpisim.run.result import Run
from mpisim.settings.config import Config

NOT_DIFFUSIVE = "the spread is not linear in t, so this is no diffusion constant"
_LARGEST_DRIFT = 0.05  # beyond the Trotter step's own, which shows in the first layers
_EDGE_DENSITY = 0.05  # reflection slows the spread by the energy's density on the lattice's edge over its mean density
_FEWEST_LAYERS = 6


def correlation_profile(run: Run) -> dict[str, np.ndarray]:
    """C(r,t) averaged over the sites at each graph distance from the observable.

    Returns `time`, `distance`, and as [layer, distance] `correlation` and the mean of its bars, `error`.
    """
    if not np.isfinite(run["correlation"]).any():
        raise InputError(f"run {run.index} has no correlation: it needs a one-site observable, and not --measure bethe")
    warn_of_outdated([run])
    found = run.config.graph.distances(*run.config.problem.observable_sites)
    sites, steps = np.array(list(found)), np.array(list(found.values()))
    distances = np.arange(steps.max() + 1)

    def means(name: str) -> np.ndarray:
        return np.column_stack([run[name][:, sites[steps == distance]].mean(axis=1) for distance in distances])

    by_distance = {"correlation": means("correlation"), "error": means("correlation_error")}
    return {"time": run["time"], "distance": distances, **by_distance}


def has_energy(run: Run) -> bool:
    return bool(np.isfinite(run["energy_drift"]).any())


def energy_spread(run: Run) -> dict[str, np.ndarray]:
    """How far the observable's share of the energy has spread, at each layer.

    Returns `time`; `variance`, the mean squared distance of `energy_density` from the observable, in bonds squared;
    and `edge_density`, its density on the lattice's edge over its mean. An edge list has no geometry, so there the
    distance is the graph's and the edge is the farthest sites.
    """
    if not has_energy(run):
        cause = "it needs an observable that is a term of the Hamiltonian, no noise, and not --measure bethe"
        raise InputError(f"run {run.index} has no energy density: {cause}")
    warn_of_outdated([run])
    shares = run["energy_density"] / run["energy_density"].sum(axis=1, keepdims=True)
    squares, edge = _geometry(run)
    edge_density = shares[:, edge].mean(axis=1) * len(edge)
    return {"time": run["time"], "variance": shares @ squares, "edge_density": edge_density}


def diffusion(runs: Sequence[Run], window: Sequence[float] | None = None) -> list[Row]:
    """For each run with an energy density, D from a line through variance = 2·d·D·t + constant, in d dimensions.

    `window` is the first and the last time of the fit. By default it ends before the energy drifts or reaches the
    lattice's edge, and starts at a third of that time. `diffusion_error` adds how much the slopes of the window's two
    halves differ, and what the energy that drifted could have carried. `note` says why a fit is missing or in doubt.
    """
    if window is not None and (len(window) != 2 or not window[0] < window[1]):
        raise InputError("window: give the fit's first and last time, such as 3 10")
    runs = without_superseded(filter(has_energy, runs))
    return [{"run": run.index, "settings": label} | _fit(run, window) for run, label in zip(runs, run_labels(runs))]


def _fit(run: Run, window: Sequence[float] | None) -> Row:
    spread, dimensions = energy_spread(run), _dimensions(run.config)
    time, variance = np.abs(run["time"]), spread["variance"]
    sound_layers, limit = _sound_layers(run, spread["edge_density"])
    start, end = window or (time[sound_layers - 1] / 3, time[sound_layers - 1])
    layers = np.flatnonzero((time > start - 1e-9) & (time < end + 1e-9) & np.isfinite(variance))
    row: Row = {"diffusion": np.nan, "diffusion_error": np.nan, "dimensions": dimensions}
    row |= {"t_from": np.nan, "t_to": np.nan}
    if dimensions is None:
        return row | {"note": "this lattice has no geometry"}
    if len(layers) < _FEWEST_LAYERS or not run.config.dt:
        return row | {"note": f"too few layers: {limit}"}

    def slope(chosen: np.ndarray) -> float:
        return float(np.polyfit(time[chosen], variance[chosen], 1)[0])

    whole, (early, late) = slope(layers), map(slope, np.array_split(layers, 2))
    # Energy is lost or gained mostly at the front, about twice as far out as the mean.
    drifted = 4 * np.ptp(run["energy_drift"][layers]) * variance[layers[-1]] / np.ptp(time[layers])
    row |= {"diffusion": whole / (2 * dimensions), "diffusion_error": (abs(late - early) + drifted) / (2 * dimensions)}
    notes = [limit] if layers[-1] >= sound_layers or (window is None and sound_layers < run.layers) else []
    if abs(late - early) > abs(whole) / 5:
        notes.insert(0, NOT_DIFFUSIVE)
    return row | {"t_from": time[layers[0]], "t_to": time[layers[-1]], "note": "; ".join(notes)}


def _sound_layers(run: Run, edge_density: np.ndarray) -> tuple[int, str]:
    """How many layers come before the first that spoils a fit, and what ends them."""
    drift = run["energy_drift"]
    spoilers = {
        "the energy density ends": np.isnan(drift),
        "the energy reaches the lattice's edge": np.abs(edge_density) > _EDGE_DENSITY,
        "the energy drifts": np.abs(drift) > _LARGEST_DRIFT + np.abs(np.nan_to_num(drift[:5])).max(),
    }
    found = [(int(hit.argmax()), text) for text, hit in spoilers.items() if hit.any()]
    if not found:
        return run.layers, "the run ends"
    layer, text = min(found)
    return max(1, layer), f"{text} at t={run['time'][layer]:.4g}"


def _dimensions(config: Config) -> int | None:
    coordinates = config.graph.coordinates()
    return None if coordinates is None else max(1, int(np.count_nonzero(np.ptp(coordinates, axis=0))))


def _geometry(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Each site's squared distance from the observable, and whether it is on the edge."""
    config = run.config
    graph, sources, coordinates = config.graph, list(config.problem.observable_sites), config.graph.coordinates()
    if coordinates is None:
        steps = graph_distances(run)
        return steps**2.0, steps == steps.max()
    if graph.shape and any(graph.periodic):  # the observable goes to the middle, so that the edge is the far side
        centred = (coordinates - coordinates[sources[0]] + np.array(graph.shape) // 2) % graph.shape
        coordinates = np.where(graph.periodic, centred, coordinates)
    points = coordinates if config.lattice in ("torus", "cylinder", "cubic") else site_positions(config)
    at_an_end = (coordinates == coordinates.min(axis=0)) | (coordinates == coordinates.max(axis=0))
    edge = at_an_end[:, np.ptp(coordinates, axis=0) > 0].any(axis=1) | (graph.size == 1)
    return ((points - points[sources].mean(axis=0)) ** 2).sum(axis=1), edge
