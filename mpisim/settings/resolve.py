"""From checked single settings to a model: its lattice, its time step and its observable."""

import os
import re
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError
from mpisim.model.catalogue import FIXED, SIZED, named_lattice
from mpisim.settings import values
from mpisim.settings.config import Config
from mpisim.settings.declaration import Setting, settings_of
from mpisim.settings.graphs import Graph, read_graph
from mpisim.settings.graphs.graph import tuple_name
from mpisim.settings.limits import MAX_SITES

RUN_SETTINGS = settings_of(Config) | {
    "total_time": Setting(values.real(), "sets dt to this time over the steps", swept=True, commas="list or decimal")
}

Graphs = dict[str | Graph, Graph]  # by the path or the object that the user gave


def resolve(given: dict[str, Any], graphs: Graphs) -> Config:
    """The run's model in full, and its method as it was given. `graphs` gains those that are read."""
    chosen = given | _lattice(given, graphs) | _time_step(given)
    chosen.pop("total_time", None)
    config = Config(**chosen)
    return replace(config, **_observable(config))


def lattice_name(text: str) -> tuple[str, str | None] | None:
    """The name and size in 'honeycomb:2x3' or 'eagle', or None if the text must be a path."""
    match = re.fullmatch(r"([a-z_ -]+?)(?:[\s:_=-]*(\d+\s*[x×*]\s*\d+))?", values.plain(text).lower())
    name = re.sub(r"heavy.?hex", "heavy-hex", match[1]) if match else ""
    if not match or (name not in SIZED and name not in FIXED):
        return None
    return name, values.grid(match[2]) if match[2] else None


def _lattice(given: dict[str, Any], graphs: Graphs) -> dict[str, Any]:
    """A lattice that brings its own size ignores `grid`, so that it can share a sweep with grids."""
    text = given.get("lattice", Config.lattice)
    named = None if isinstance(text, Graph) else lattice_name(text)
    if named is None:
        if text not in graphs:
            graphs[text] = text if isinstance(text, Graph) else _read_lattice_file(text)
        graph = graphs[text]
        label = Path(graph.name).name.encode(errors="replace").decode()
        return {"lattice": label, "grid": None, "edges": graph.edges, "site_names": graph.site_names}
    name, size = named
    if name in FIXED:
        if size:
            raise InputError(f"lattice: {name} has a fixed size")
        return {"lattice": name, "grid": None}
    if not size and "grid" not in given:
        raise InputError(f"grid is missing: give the size of the {name} lattice, such as --grid 4x4")
    grid = size or given["grid"]
    cells = prod(map(int, grid.split("x")))
    if cells > MAX_SITES or named_lattice(name, grid).size > MAX_SITES:
        raise InputError(f"the {name} lattice {grid} has more than the limit of {MAX_SITES:,} sites")
    return {"lattice": name, "grid": grid}


def _read_lattice_file(text: str) -> Graph:
    path, names = Path(text).expanduser(), [*SIZED, *FIXED]
    if not os.path.exists(path):
        raise InputError(f"lattice: {text!r} is no file, nor {', '.join(names)}{values.nearest(text, names)}")
    return read_graph(path)


def _time_step(given: dict[str, Any]) -> dict[str, Any]:
    if "total_time" not in given:
        return {}
    if "dt" in given:
        raise InputError("give dt or total_time, not both")
    steps = given.get("steps", Config.steps)
    if steps == 0:
        raise InputError("total_time needs at least one step")
    return {"dt": given["total_time"] / steps}


def _observable(config: Config) -> dict[str, Any]:
    """Both spellings of where the operator starts. `site` is set only for a single Z."""
    graph = config.graph
    if config.observable and config.site is not None:
        raise InputError("give site or observable, not both")
    observable = config.observable or f"Z{_site_number(config)}"
    last = int(observable.split()[-1][1:])
    if last >= graph.size:
        raise InputError(
            f"observable: site {last} is off {config.lattice_label}, whose sites are 0 to {graph.size - 1}"
        )
    site = graph.cells[last] if graph.cells and config.lattice == "square" else (last,)
    return {"observable": observable, "site": site if observable == f"Z{last}" else None}


def _site_number(config: Config) -> int:
    site, label, size = config.site, config.lattice_label, config.graph.size
    if site is not None and config.site_names:
        name = site if isinstance(site, str) else tuple_name(site)
        if name in config.site_names:
            return config.site_names.index(name)
    if isinstance(site, str):
        raise InputError(f"site: {site!r} is not row,column, a site's number, or the name of a site of {label}")
    if config.lattice != "square" or config.edges:
        if site is not None and (len(site) != 1 or not 0 <= site[0] < size):
            raise InputError(
                f"site: {','.join(map(str, site))} is off {label}, whose sites are numbered 0 to {size - 1}"
            )
        return config.graph.centre if site is None else site[0]
    rows, columns = map(int, label.split("x"))
    if site is None:
        site = ((rows - 1) // 2, (columns - 1) // 2)
    if len(site) != 2:
        raise InputError(f"site: on a grid, write row,column (such as 1,2), not {','.join(map(str, site))}")
    if not (0 <= site[0] < rows and 0 <= site[1] < columns):
        raise InputError(f"site: {site[0]},{site[1]} is off the {label} grid; rows and columns count from 0")
    return site[0] * columns + site[1]
