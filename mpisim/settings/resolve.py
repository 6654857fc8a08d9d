"""From checked single settings to a model: its lattice, its time step and its observable."""

import os
import re
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.model.catalogue import FIXED, SIZED, named_lattice
from mpisim.model.paulis import has_direction
from mpisim.settings import operators, states, values
from mpisim.settings.circuits import StoredCircuit, read_circuit
from mpisim.settings.circuits.checks import checked_for_run
from mpisim.settings.config import Config
from mpisim.settings.declaration import Setting, settings_of
from mpisim.settings.graphs import Graph, read_graph
from mpisim.settings.graphs.graph import tuple_name
from mpisim.settings.limits import MAX_SITES
from mpisim.settings.site_fields import FieldMap
from mpisim.settings.sites import OneOfTwo

RUN_SETTINGS = settings_of(Config) | {
    "total_time": Setting(values.real(), "sets dt to this time over the steps", swept=True, commas="list or decimal")
}

Inputs = dict[object, Graph | StoredCircuit]  # by the path or the object that the user gave, and any parameters

_ISING = ("coupling", "field", "longitudinal_field", "site_fields")
_SCHEDULES = ("coupling_schedule", "field_schedule")
OF_A_HAMILTONIAN = (*_ISING, "hamiltonian", "dt", "total_time", "order", "disorder", *_SCHEDULES)


def resolve(given: dict[str, Any], inputs: Inputs) -> Config:
    """The run's model in full, and its method as it was given. `inputs` gains the files that are read."""
    if "circuit" in given:
        chosen = given | _circuit(given, inputs)
    elif given.get("parameters"):
        raise InputError("parameters are those of a circuit, so give one with --circuit")
    else:
        chosen = given | _lattice(given, inputs) | _time_step(given)
    chosen.pop("total_time", None)
    if not chosen.get("disorder"):
        chosen.pop("seed", None)
    config = Config(**chosen)
    _check_model(config, given)
    config = replace(config, **_observable(config))
    if config.state:
        states.spins(config.state, config.graph)
    if config.connected:
        _check_connected(config)
    if isinstance(circuit := inputs.get(_circuit_source(given)), StoredCircuit):
        inputs[_circuit_source(given)] = checked_for_run(circuit, config, given)
    return config


def _circuit_source(given: dict[str, Any]) -> tuple[Any, str | None]:
    return given.get("circuit"), given.get("parameters")


def _circuit(given: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    if clashing := [name for name in (*OF_A_HAMILTONIAN, "grid", "lattice") if name in given]:
        raise InputError(f"{clashing[0]} has no effect on a circuit, which brings its own gates and graph")
    source = _circuit_source(given)
    if source not in inputs:
        inputs[source] = read_circuit(*source)
    stored = inputs[source]
    assert isinstance(stored, StoredCircuit)
    steps = given.get("steps", 1)
    return {"circuit": stored.name, "lattice": stored.name, "gates": stored.text, "dt": 1.0, "steps": steps}


def _check_model(config: Config, given: dict[str, Any]) -> None:
    graph, label = config.graph, config.lattice_label
    if config.hamiltonian and (clashing := [name for name in _ISING if name in given]):
        raise InputError(f"{clashing[0]} belongs to the Ising model, and has no effect beside hamiltonian")
    if config.site_fields and "field" in given:
        raise InputError("give field or site_fields, not both")
    if config.site_fields and len(config.site_fields) != graph.size:
        raise InputError(f"site_fields: {len(config.site_fields)} are given, and {label} has {graph.size} sites")
    if isinstance(config.site_fields, FieldMap):
        _check_rows_and_columns(config, config.site_fields.shape)
    for name in ("hamiltonian", "lindblad"):
        for term in (term for term in operators.parse(getattr(config, name) or "") if term.sites):
            on_graph = term.sites[-1] < graph.size and {*term.sites[1:]} <= {*graph.neighbours[term.sites[0]]}
            if not on_graph:
                raise InputError(f"{name}: the term {operators.spell([term])} is on no site or bond of {label}")
    problem = config.problem
    for layer in range(config.steps if problem.is_scheduled else 0):
        problem.factors(layer + 1)


def _check_rows_and_columns(config: Config, written: tuple[int, ...]) -> None:
    """A table that is transposed has the right count of fields, but would put them on the wrong sites."""
    shape = _shape(config) or ()
    if len(shape) == len(written) and min(shape) > 1 and shape != written:
        table = "x".join(map(str, written))
        raise InputError(f"site_fields: the table is {table}, and the lattice is {config.lattice_label}")


def _check_connected(config: Config) -> None:
    if not config.state:
        raise InputError("connected: the correlations are those of a state, so give one, such as --state +z")
    if sum(map(len, config.problem.terms)) != 1:
        raise InputError(f"connected: the observable must be one Pauli on one site, and not {config.observable}")


def lattice_name(text: str) -> tuple[str, str | None] | None:
    """The name and size in 'honeycomb:2x3' or 'eagle', or None if the text must be a path."""
    if ring := re.fullmatch(r"ring\s*:\s*([1-9]\d{0,11})", values.plain(text).lower()):
        return "ring", ring[1]
    match = re.fullmatch(r"([a-z_ -]+?)(?:[\s:_=-]*(\d+(?:\s*[x×*]\s*\d+)+))?", values.plain(text).lower())
    name = re.sub(r"heavy.?hex", "heavy-hex", match[1]) if match else ""
    if not match or name == "ring" or (name not in SIZED and name not in FIXED):  # a bare ring may be a file
        return None
    return name, values.box(match[2]) if match[2] else None


def _lattice(given: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """The settings that name the lattice. One with its own size ignores `grid`, so it can share a sweep with grids."""
    terms = operators.parse(given.get("hamiltonian", ""))
    if terms and all(term.sites for term in terms) and not given.keys() & {"grid", "lattice"}:
        last = max(term.sites[-1] for term in terms)
        if last >= MAX_SITES:
            raise InputError(f"hamiltonian: site {last} is beyond the limit of {MAX_SITES:,} sites")
        bonds = {(term.sites[0], term.sites[1]) for term in terms if len(term.sites) == 2}
        edges = tuple((a, b, None) for a, b in sorted({*bonds, (last, last)}))
        return {"lattice": "terms", "grid": None, "edges": edges}
    text = given.get("lattice", Config.lattice)
    named = None if isinstance(text, Graph) else lattice_name(text)
    if named is None:
        if text not in inputs:
            inputs[text] = text if isinstance(text, Graph) else _read_lattice_file(text)
        graph = inputs[text]
        assert isinstance(graph, Graph)
        label = Path(graph.name).name.encode(errors="replace").decode()
        # Directions are stored only where they matter, so that they rename no other run.
        is_directed = has_direction(terms) or has_direction(operators.parse(given.get("lindblad", "")))
        is_directed |= bool(re.fullmatch(r"mean (.)(?!\1).", given.get("observable", "")))
        stored = graph.directed_edges if is_directed else graph.edges
        return {"lattice": label, "grid": None, "edges": stored, "site_names": graph.site_names}
    name, size = named
    if name in FIXED:
        if size:
            raise InputError(f"lattice: {name} has a fixed size")
        return {"lattice": name, "grid": None}
    if not size and "grid" not in given:
        raise InputError(f"grid is missing: give the size of the {name} lattice, such as --grid 4x4")
    grid = size or given["grid"]
    if (grid.count("x") == 2) != (name == "cubic"):
        example = "3x3x3" if name == "cubic" else "4x4"
        raise InputError(f"grid: the size of the {name} lattice is written as {example}, not {grid}")
    cells = prod(map(int, grid.split("x")))
    if cells > MAX_SITES or named_lattice(name, grid).size > MAX_SITES:
        raise InputError(f"the {name} lattice {grid} has more than the limit of {MAX_SITES:,} sites")
    return {"lattice": name, "grid": grid}


def _read_lattice_file(text: str) -> Graph:
    path, names = Path(text).expanduser(), [*SIZED, *FIXED]
    if not os.path.exists(path):
        if re.fullmatch(r"(?i)ring[\s:_=x\d-]*", text.strip()):
            raise InputError(f"lattice: {text!r} is no file; a ring is written with its count of sites, as ring:12")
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
    """Spells where the operator starts as `observable`, and also as `site` if it is a single Z."""
    graph = config.graph
    if config.observable and config.site is not None:
        raise InputError("give site or observable, not both")
    observable = config.observable or f"Z{_site_number(config)}"
    last = max(map(int, re.findall(r"[XYZ](\d+)", observable)), default=0)
    if last >= graph.size:
        raise InputError(
            f"observable: site {last} is off {config.lattice_label}, whose sites are 0 to {graph.size - 1}"
        )
    shape = _shape(config)
    site = tuple(map(int, np.unravel_index(last, shape))) if shape else (last,)
    return {"observable": observable, "site": site if observable == f"Z{last}" else None}


def _site_number(config: Config) -> int:
    site, label, size = config.site, config.lattice_label, config.graph.size
    if site is not None and config.site_names:
        name = site if isinstance(site, str) else tuple_name(site)
        if name in config.site_names:
            return config.site_names.index(name)
    if isinstance(site, str):
        raise InputError(f"site: {site!r} is not row,column, a site's number, or the name of a site of {label}")
    shape, text = _shape(config), ",".join(map(str, site or ()))
    if isinstance(site, OneOfTwo) and shape and config.is_square_grid:
        row, column = site.pair
        if row == column or _is_inside(site.pair, shape):
            raise InputError(f"site: {row} {column} could be one site or two; write row,column, such as 1,2, for each")
    if shape is None or (site is not None and len(site) == 1):
        if site is not None and (len(site) != 1 or not 0 <= site[0] < size):
            raise InputError(f"site: {text} is off {label}, whose sites are numbered 0 to {size - 1}")
        return config.graph.centre if site is None else site[0]
    site = site or tuple((length - 1) // 2 for length in shape)
    if len(site) != len(shape):
        form = "row,column (such as 1,2)" if len(shape) == 2 else "plane,row,column"
        raise InputError(f"site: on a grid, write {form}, not {text}")
    if not _is_inside(site, shape):
        raise InputError(f"site: {text} is off the {label} grid; rows and columns count from 0")
    return int(np.ravel_multi_index(site, shape))


def _is_inside(site: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return all(0 <= index < length for index, length in zip(site, shape))


def _shape(config: Config) -> tuple[int, ...] | None:
    """The lengths of the lattice's box, or None if its sites are not named by row and column."""
    if config.is_square_grid:
        return tuple(map(int, config.lattice_label.split("x")))
    return config.graph.shape
