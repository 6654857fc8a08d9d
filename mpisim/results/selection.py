"""Which runs have given settings, and which of them a user most likely means."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.results.standing import standing_runs
from mpisim.run.methods import check_engine
from mpisim.run.result import Run
from mpisim.settings.circuits import ParameterizedCircuit, StoredCircuit, read_circuit
from mpisim.settings.circuits.parameters import parse_parameters
from mpisim.settings.config import Config
from mpisim.settings.declaration import read_settings
from mpisim.settings.graphs import Graph, read_graph
from mpisim.settings.graphs.graph import tuple_name
from mpisim.settings.resolve import RUN_SETTINGS, lattice_name


def selected(runs: Sequence[Run], settings: dict[str, Any]) -> list[Run]:
    """The runs with these settings, in the file's order. Those of a file's earlier content, or replaced, come last."""
    current = standing_runs(runs)
    of_other_content: set[Run] = set()
    for name, values in read_settings(settings, RUN_SETTINGS).items():
        for engine in values if name == "engine" else ():
            check_engine(engine)
        contents = [_present_content(name, value) for value in values]
        present = {run for run in runs if any(_matches(run.config, name, content) for content in contents)}
        named = {run for run in runs if any(_matches(run.config, name, value) for value in values)}
        of_other_content |= named - present
        runs = [run for run in runs if run in present or run in named]
    replaced = {run for run in runs if run.correction and run.config.key in current}
    return sorted(runs, key=lambda run: (run in of_other_content, run in replaced))


def _present_content(name: str, value: Any) -> Any:
    """What the file of a circuit or a graph holds now. Any other value, or a file that cannot be read, stays."""
    is_path = isinstance(value, str) and (name == "circuit" or (name == "lattice" and not lattice_name(value)))
    with suppress(InputError, OSError):
        if is_path and (path := Path(value).expanduser()).is_file():
            return _CircuitContent(path) if name == "circuit" else read_graph(path)
    return _CircuitContent(value) if isinstance(value, ParameterizedCircuit) else value


class _CircuitContent:
    """A circuit that is read once for each set of values that the runs give its parameters."""

    def __init__(self, source: Path | ParameterizedCircuit) -> None:
        self._source = source
        self.gates = cache(self._gates)

    def _gates(self, parameters: str | None) -> str:
        with suppress(InputError):
            return read_circuit(self._source, parameters).text
        return ""


def _matches(config: Config, name: str, value: Any) -> bool:
    if isinstance(value, Graph):
        return config.edges in (value.edges, value.directed_edges)
    if isinstance(value, _CircuitContent):
        return bool(config.gates) and config.gates == value.gates(config.parameters)
    if isinstance(value, StoredCircuit):
        return config.gates == value.text
    if name == "circuit":
        return isinstance(value, str) and config.circuit == Path(value).name
    if name == "parameters" and value:
        return _has_values(config, value)
    if name == "lattice":
        lattice, size = lattice_name(value) or (Path(value).name, None)
        return config.lattice == lattice and size in (None, config.grid)
    if name == "site" and config.site is not None:
        return _is_the_site(config, value)
    stored = config.dt * config.steps if name == "total_time" else getattr(config, name)
    if isinstance(value, float) and isinstance(stored, float):
        return bool(np.isclose(stored, value, rtol=1e-9, atol=0))
    return bool(stored == value)


def _has_values(config: Config, wanted: str) -> bool:
    """Some of a circuit's parameters are enough to select by."""
    stored = parse_parameters(config.parameters)
    pairs = parse_parameters(wanted).items()
    return all(name in stored and isclose(stored[name], value, rel_tol=1e-9) for name, value in pairs)


def _is_the_site(config: Config, site: str | tuple[int, ...]) -> bool:
    """A sweep also takes a site by its number or its name, though a run stores it in one way."""
    name = site if isinstance(site, str) else tuple_name(site)
    if config.site_names and name in config.site_names:
        return config.observable == f"Z{config.site_names.index(name)}"
    is_number = isinstance(site, tuple) and len(site) == 1
    return config.observable == f"Z{site[0]}" if is_number else config.site == site
