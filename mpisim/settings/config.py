"""The settings of one run, each declared once."""

import hashlib
import json
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mpisim.model.catalogue import named_lattice
from mpisim.model.gates import Circuit
from mpisim.model.ising import Ising, trotter_layer
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import Paulis
from mpisim.model.probes import Probes
from mpisim.model.symmetry import Orbits, find_orbits
from mpisim.settings import values
from mpisim.settings.declaration import setting
from mpisim.settings.graphs import EdgeList, Graph, as_graph, is_graph, lattice_from_edges
from mpisim.settings.limits import MAX_CHI, MAX_STEPS, MAX_TERMS
from mpisim.settings.values import boolean, choice, integer, real

_REALS: dict[str, Any] = {"swept": True, "commas": "list or decimal"}
_TEXTS: dict[str, Any] = {"swept": True, "commas": "literal"}
_share = real(0, 1, exclude=0)
_threshold = real(0, 1, exclude=0)
_engine = choice("auto", "parity", "dense", "pauli", "exact")
_state = choice("+x", "-x", "+y", "-y", "+z", "-z", x="+x", y="+y", z="+z")


def _lattice(given: Any) -> str | Graph:
    return as_graph(given) if is_graph(given) else str(given)


@dataclass(frozen=True)
class Config:
    """Built by `run.configure`, which checks the settings against each other and fills in what they imply."""

    grid: str | None = setting(None, values.grid, "rows x columns, such as 11x11; open boundaries", swept=True)
    lattice: str = setting(
        "square", _lattice, "square, honeycomb, heavy-hex, eagle, or a graph's file", is_one=is_graph, **_TEXTS
    )
    chi: int = setting(0, integer(1, MAX_CHI), "largest bond dimension", swept=True)
    steps: int = setting(20, integer(0, MAX_STEPS), "Trotter layers; several go with --total-time", swept=True)
    dt: float = setting(0.1, real(), "time step", **_REALS)
    coupling: float = setting(-1.0, real(), "J in H = -J ΣXX - h ΣZ - g ΣX", **_REALS)
    field: float = setting(-1.0, real(), "h", **_REALS)
    longitudinal_field: float = setting(0.0, real(), "g; it breaks parity, so auto picks the dense engine", **_REALS)
    order: int = setting(2, integer(1, 2), "2: the symmetric step; 1: the field acts on the state first", swept=True)
    depolarizing: float = setting(0.0, real(0, 1, exclude=1), "p per site and layer: X, Y, Z shrink by 1-p", **_REALS)
    dephasing: float = setting(0.0, real(0, 0.5, exclude=0.5), "p per site and layer: X, Y shrink by 1-2p", **_REALS)
    site: tuple[int, ...] | None = setting(
        None, values.site, "row,column, number or name of the initial Z", is_one=values.is_row_and_column, **_TEXTS
    )
    observable: str = setting("", values.pauli_string, 'a Pauli string such as "X8 Y9 Z13", in place of Z', **_TEXTS)
    state: str | None = setting(None, _state, "also record ⟨O(t)⟩ with every spin along +x, -z, ...", swept=True)
    engine: str = setting("auto", _engine, "parity, dense, pauli or exact", swept=True)
    dtype: str = setting("float32", choice("float32", "float64"), "float32 or float64", swept=True)
    cutoff: float = setting(None, real(0, 1, exclude=1), "relative singular-value cutoff", **_REALS)
    symmetry: bool = setting(True, boolean, "store one tensor for each orbit of sites (parity, pauli)")
    qr: str = setting("adaptive", choice("adaptive", "householder"), "or householder (dense engine)", swept=True)
    qr_min_columns: int = setting(150, integer(0, 10**9), "Cholesky-QR needs more columns than this", swept=True)
    qr_min_aspect: int = setting(150, integer(0, 10**9), "Cholesky-QR needs more rows per column than this", swept=True)
    samples: int = setting(0, integer(1, 2**20), "random states of the exact engine", swept=True)
    damping: float = setting(1.0, _share, "α of the first BP attempt", **_REALS)
    retry: bool = setting(True, boolean, "retry BP on suspect layers")
    retry_damping: tuple[float, ...] = setting(
        (0.5, 0.8), _share, "α of each retry", listed=True, commas="list or decimal"
    )
    measure: str = setting("best", choice("best", "bethe"), "bethe computes the paper's estimate alone")
    boundary_dim: int = setting(16, integer(1, 256), "largest bond dimension D of the boundary MPS", swept=True)
    doubling_chi: int = setting(0, integer(1, MAX_CHI), "largest χ of the time-doubled estimate", swept=True)
    reweight: float = setting(1.0, _share, "w: truncation counts a string w times for each of its sites", **_REALS)
    threshold: float = setting(0.0, _threshold, "smallest amplitude that creates a string (pauli engine)", **_REALS)
    max_terms: int = setting(0, integer(1, MAX_TERMS), "hard cap on the pauli engine's table", swept=True)
    edges: EdgeList | None = None  # an edge list's content, so that results do not depend on the file
    site_names: tuple[str, ...] | None = None  # if its sites had names

    @cached_property
    def graph(self) -> Lattice:
        return lattice_from_edges(self.edges) if self.edges else named_lattice(self.lattice, self.grid)

    @cached_property
    def paulis(self) -> Paulis:
        return tuple((int(factor[1:]), "IXYZ".index(factor[0])) for factor in self.observable.split())

    @property
    def orbits(self) -> Orbits:
        return find_orbits(self.graph, self.circuit, self.paulis, self.symmetry and self.engine != "dense")

    @cached_property
    def model(self) -> Ising:
        own_fields = tuple((a, g) for a, b, g in self.edges or () if a == b and g is not None)
        return Ising(self.graph, self.coupling, self.field, self.longitudinal_field, own_fields)

    @property
    def circuit(self) -> Circuit:
        return trotter_layer(self.model, self.dt, self.order, self.depolarizing, self.dephasing)

    @property
    def probes(self) -> Probes:
        return Probes(self.graph.size, self.paulis, {} if self.circuit.is_noisy else self.model.hamiltonian())

    @property
    def attempts(self) -> int:
        """BP attempts on a layer that is retried."""
        return 1 + len(self.retry_damping)

    @property
    def lattice_label(self) -> str:
        if self.lattice == "square":
            return str(self.grid)
        return f"{self.lattice}:{self.grid}" if self.grid else self.lattice

    def as_dict(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def to_json(self) -> str:
        return json.dumps(self.as_dict())

    @classmethod
    def from_json(cls, text: str) -> "Config":
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return cls(**{name: frozen(value) for name, value in json.loads(text).items()})

    @cached_property
    def key(self) -> str:
        """Names a run whatever its length. Defaults are left out, so that a new setting renames no old run."""
        ignored = ("steps", "lattice", "site_names") if self.edges else ("steps",)
        chosen = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}
        text = json.dumps({name: value for name, value in chosen.items() if name not in ignored}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


# The settings that say how a run is computed, and not what. Each engine heeds some of them.
METHOD_SETTINGS = (
    *("chi", "dtype", "cutoff", "symmetry", "qr", "qr_min_columns", "qr_min_aspect", "samples"),
    *("damping", "retry", "retry_damping", "measure", "boundary_dim", "doubling_chi"),
    *("reweight", "threshold", "max_terms"),
)
