"""Graphs from Python: networkx and its like, lists of pairs, matrices, and what JSON makes of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mpisim.common.errors import InputError
from mpisim.settings import values
from mpisim.settings.graphs.columns import coupling_attribute, find_columns, site_columns
from mpisim.settings.graphs.graph import Graph, GraphBuilder, is_numeric, listed
from mpisim.settings.limits import MAX_SITES

_EDGE_KEYS = ("coupling_map", "edges", "links", "couplers", "bonds", "J", "quadratic")
_FIELD_KEYS = ("h", "linear")
_DECLARING_KEYS = ("vertices", "sites", "n_sites")


def is_graph(given: Any) -> bool:
    """Whether this is one graph, and not a lattice's name or path, or a list of lattices."""
    if isinstance(given, list | tuple):
        return bool(given) and all(_is_bond(item) for item in given)
    if isinstance(given, np.ndarray):
        return given.ndim == 2
    return isinstance(given, Mapping | set) or any(hasattr(given, name) for name in ("edges", "get_edges", "columns"))


def as_graph(given: Any) -> Graph:
    builder = GraphBuilder("graph")
    add_object(builder, given)
    return builder.finish()


def add_object(builder: GraphBuilder, given: Any) -> None:
    if hasattr(given, "get_edges"):  # Qiskit's CouplingMap
        _add_bonds(builder, given.get_edges())
    elif hasattr(given, "adj") and hasattr(given, "edges") and hasattr(given, "graph"):  # networkx
        _add_sites(builder, given.nodes)
        _add_bonds(builder, given.edges(data=True))
    elif hasattr(given, "edge_list"):  # rustworkx
        _add_bonds(builder, given.weighted_edge_list())
    elif hasattr(given, "columns"):  # pandas
        _add_table(builder, list(map(str, given.columns)), given.itertuples(index=False))
    elif isinstance(given, Mapping):
        _add_mapping(builder, given)
    elif isinstance(given, tuple) and len(given) in (2, 3) and all(isinstance(part, Mapping) for part in given[:2]):
        _add_mapping(builder, {"h": given[0], "J": given[1]})  # dimod's to_ising
    elif isinstance(given, np.ndarray | list | tuple | set):
        rows = given.tolist() if isinstance(given, np.ndarray) else list(given)
        if not add_if_matrix(builder, rows):
            _add_bonds(builder, rows)
    else:
        raise InputError(f"{builder.name} holds a {type(given).__name__}, and no list of bonds")


def add_if_matrix(builder: GraphBuilder, rows: Sequence[Any]) -> bool:
    """Adds the rows as a matrix if they are square, and symmetric or triangular. 3 x 3 could be three bonds."""
    size = len(rows)
    if size < 3 or not all(isinstance(row, list | tuple) and len(row) == size for row in rows):
        return False
    if not all(is_numeric(cell) for row in rows for cell in row):
        return False
    matrix = np.array(rows, float)
    is_matrix = (matrix == matrix.T).all() or not np.tril(matrix, -1).any() or not np.triu(matrix, 1).any()
    if size == 3 and is_matrix and not matrix.diagonal().any():
        builder.doubts.append("it is read as a 3 x 3 matrix. If its rows are bonds, put the header i j J above them")
    elif size == 3:
        return False
    elif not is_matrix:
        raise InputError(f"{builder.name} is a square matrix, but neither symmetric nor triangular")
    add_matrix(builder, size, [(a, b, matrix[a, b]) for a, b in np.argwhere(matrix).tolist()])
    return True


def add_matrix(builder: GraphBuilder, size: int, entries: Sequence[tuple[Any, Any, Any]], first: int = 0) -> None:
    """Adds a matrix by its nonzero entries. If all are 1, it is an adjacency matrix. Bonds start at the lower site."""
    is_adjacency = all(value is None or float(value) == 1 for _, _, value in entries)
    kind = "an adjacency matrix, so the bonds take --coupling" if is_adjacency else "a matrix"
    builder.notes.append(f"it is {kind}")
    _add_sites(builder, range(first, first + size))
    for a, b, value in entries:
        builder.add(a, b, None if is_adjacency else value, f"entry ({a}, {b})")
    builder.has_directions = False


def _is_bond(item: Any) -> bool:
    if not isinstance(item, list | tuple | np.ndarray):
        return False
    # In a list of graphs, an item's own items are pairs. So are sites like (row, column), but they come as tuples.
    return not (isinstance(item, list) and any(isinstance(part, list | tuple) for part in item))


def _add_sites(builder: GraphBuilder, sites: Iterable[Any]) -> None:
    for site in sites:
        builder.add_site(site, f"site {site}")


def _add_bonds(builder: GraphBuilder, bonds: Iterable[Any]) -> None:
    ignored: set[str] = set()
    for number, bond in enumerate(bonds, start=1):
        place = f"item {number}"
        with builder.blaming(place):
            first, second, strength = _bond_parts(bond, ignored)
        builder.add(first, second, strength, place)
    note_ignored(builder, ignored)


def _bond_parts(bond: Any, ignored: set[str]) -> tuple[Any, Any, Any]:
    if isinstance(bond, Mapping):
        if _has_nested_ends(bond):
            first, second = bond["edge"]
            return first, second, coupling_attribute({key: bond[key] for key in bond if key != "edge"}, ignored)
        columns, cells = find_columns(list(map(str, bond))), list(bond.values())
        ignored.update(columns.ignored)
        coupling = None if columns.coupling is None else cells[columns.coupling]
        return cells[columns.first], cells[columns.second], coupling
    if not isinstance(bond, list | tuple | np.ndarray) or len(bond) not in (2, 3):
        raise InputError(f"expected two sites and optionally J, not {str(bond)[:60]}")
    strength = bond[2] if len(bond) == 3 else None
    return bond[0], bond[1], coupling_attribute(strength, ignored) if isinstance(strength, dict) else strength


def _has_nested_ends(bond: Any) -> bool:
    """CppSim writes a bond as {"edge": [[1], [2]], "coupling": 0.8}."""
    ends = bond.get("edge") if isinstance(bond, Mapping) else None
    return isinstance(ends, list | tuple) and len(ends) == 2 and site_columns(list(map(str, bond))) is None


def note_ignored(builder: GraphBuilder, names: Iterable[str]) -> None:
    if names := sorted(names):
        builder.notes.append(f"ignored, since it is neither a site nor J: {listed(names)}")


def _add_table(builder: GraphBuilder, names: list[str], rows: Iterable[Sequence[Any]]) -> None:
    _add_bonds(builder, (dict(zip(names, row)) for row in rows))


def _add_mapping(builder: GraphBuilder, given: Mapping) -> None:
    if "BINARY" in (given.get("variable_type"), given.get("vartype")):
        raise binary_model(builder)
    key = next((key for key in _EDGE_KEYS if key in given), None)
    if "quadratic_head" in given:  # dimod's to_serializable
        labels = given["variable_labels"]
        ends = zip(given["quadratic_head"], given["quadratic_tail"], given["quadratic_biases"])
        _add_bonds(builder, [(labels[a], labels[b], bias) for a, b, bias in ends])
        _add_fields(builder, dict(enumerate(given["linear_biases"])), labels)
    elif "adjacency" in given:  # networkx's adjacency_data
        for node, others in zip(given["nodes"], given["adjacency"]):
            builder.add_site(node["id"], "its nodes")
            _add_bonds(builder, [(node["id"], other.pop("id"), other) for other in map(dict, others)])
    elif key:
        _add_keyed(builder, given, key)
    elif all(isinstance(key, tuple) and len(key) == 2 and is_numeric(value) for key, value in given.items()):
        _add_bonds(builder, [(*ends, strength) for ends, strength in given.items()])  # {(i, j): J}
    elif 1 < len(given) <= 8 and not any(map(is_numeric, given)) and _are_columns(given):  # pandas' to_json
        columns = [list(column.values()) if isinstance(column, Mapping) else column for column in given.values()]
        _add_table(builder, list(map(str, given)), zip(*columns))
    else:
        raise InputError(f"{builder.name} holds no list of bonds under any of the keys {', '.join(_EDGE_KEYS)}")


def _add_keyed(builder: GraphBuilder, given: Mapping, key: str) -> None:
    """The bonds are under this key, and sites and fields may be under others."""
    bonds, used = given[key], {key, "nodes", *_FIELD_KEYS}
    _add_sites(builder, (node["id"] if isinstance(node, Mapping) else node for node in given.get("nodes", ())))
    add_object(builder, bonds)
    if isinstance(bonds, list) and any(map(_has_nested_ends, bonds)):
        used.update(_DECLARING_KEYS)
        for name in (name for name in _DECLARING_KEYS if name in given):
            _add_declared_sites(builder, name, given[name])
    for fields in (given[name] for name in _FIELD_KEYS if name in given):
        _add_fields(builder, fields if isinstance(fields, Mapping) else dict(enumerate(fields)))
    if unused := [name for name in given if name not in used]:
        builder.notes.append(f"these keys are not used: {listed(unused)}")


def _add_declared_sites(builder: GraphBuilder, key: str, declared: Any) -> None:
    """A list of sites, or their count. Counted sites start at 1, unless a bond names a site 0."""
    place, known = f"its {key}", builder.sites
    if not isinstance(declared, list | tuple):
        with builder.blaming(place):
            count = values.integer(1, MAX_SITES)(declared)
        if count == len(known):
            return
        first = 0 if known & {0, "(0)"} else 1
        are_nested = any(isinstance(site, str) for site in known)
        declared = [[number] if are_nested else number for number in range(first, first + count)]
    elif all(isinstance(site, str) and site.startswith("(") for site in known):
        declared = [site if isinstance(site, list | tuple) else [site] for site in declared]
    added = {builder.add_site(site, place) for site in declared}
    if strays := sorted(known - added, key=str):
        raise builder.error(place, f"it declares {len(added)} sites, and these are not among them: {listed(strays)}")


def _are_columns(given: Mapping) -> bool:
    columns = given.values()
    return all(isinstance(column, Mapping | list) for column in columns) and len(set(map(len, columns))) == 1


def _add_fields(builder: GraphBuilder, fields: Mapping, labels: Sequence[Any] | None = None) -> None:
    for key, strength in fields.items():
        site = labels[key] if labels else key
        builder.add(site, site, strength, f"the field of {site}")


def binary_model(builder: GraphBuilder) -> InputError:
    return InputError(f"{builder.name} is a model of variables 0 and 1; convert it to spins first")
