"""The settings of one run, each declared once."""

import dataclasses
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from mpisim.model.lattice import Lattice
from mpisim.model.problem import Problem
from mpisim.settings import operators, states, values
from mpisim.settings.circuits import ParameterizedCircuit, StoredCircuit, is_circuit, read_circuit
from mpisim.settings.circuits.parameters import spelled_parameters
from mpisim.settings.declaration import setting
from mpisim.settings.disorder import disorder
from mpisim.settings.graphs import EdgeList, Graph, as_graph, is_graph
from mpisim.settings.limits import MAX_CHI, MAX_EXACT_SITES, MAX_STEPS, MAX_TERMS
from mpisim.settings.parsing import parse_graph, parse_problem
from mpisim.settings.schedules import schedule
from mpisim.settings.site_fields import SITE_FIELDS
from mpisim.settings.sites import SITE
from mpisim.settings.values import boolean, choice, integer, real

_REALS: dict[str, Any] = {"swept": True, "commas": "list or decimal"}
_TEXTS: dict[str, Any] = {"swept": True, "commas": "literal"}
_share = real(0, 1, exclude=0)
_threshold = real(0, 1, exclude=0)
_target = real(1e-12, 1)
_qr = choice("adaptive", "householder", "gram")
_picture = choice("heisenberg", "schrodinger", **dict.fromkeys(("schrödinger", "schroedinger"), "schrodinger"))


def _cutoff(given: Any) -> float | str:
    text = values.plain(given).lower()
    return choice("auto")(text) if text.isalpha() else real(0, 1, exclude=1)(given)


def _engine(given: Any) -> str:
    """The engines lie on a higher floor, so `run.methods.check_engine` checks the name."""
    return values.plain(given).lower()


def _lattice(given: Any) -> str | Graph:
    return as_graph(given) if is_graph(given) else str(given)


def _circuit(given: Any) -> str | StoredCircuit | ParameterizedCircuit:
    if not is_circuit(given):
        return str(given)
    return ParameterizedCircuit(given) if given.num_parameters else read_circuit(given)


@dataclass(frozen=True)
class Config:
    """One run's settings. `request.configure` checks them against each other, and fills in what they imply."""

    grid: str | None = setting(None, values.box, "rows x columns, such as 11x11; open boundaries", swept=True)
    lattice: str = setting(
        "square", _lattice, "a name such as heavy-hex, ring:12 or torus:4x4, or a file", is_one=is_graph, **_TEXTS
    )
    chi: int = setting(0, integer(1, MAX_CHI), "largest bond dimension", swept=True)
    steps: int = setting(20, integer(0, MAX_STEPS), "Trotter layers; several go with --total-time", swept=True)
    dt: float = setting(0.1, real(), "time step", **_REALS)
    coupling: float = setting(-1.0, real(), "the coupling J in H = -J ΣXX - h ΣZ - g ΣX", **_REALS)
    field: float = setting(-1.0, real(), "the transverse field h", **_REALS)
    longitudinal_field: float = setting(0.0, real(), "the field g along X, which the parity engine refuses", **_REALS)
    order: int = setting(2, integer(1, 2), "2: the symmetric step; 1: each group once, the fields first", swept=True)
    depolarizing: float = setting(0.0, real(0, 1, exclude=1), "p per site and layer: X, Y, Z shrink by 1-p", **_REALS)
    dephasing: float = setting(0.0, real(0, 0.5, exclude=0.5), "p per site and layer: X, Y shrink by 1-2p", **_REALS)
    amplitude_damping: float = setting(
        0.0, real(0, 1, exclude=1), "γ per site and layer: |1⟩ decays to |0⟩, which is +z", **_REALS
    )
    noise_scale: float = setting(1.0, real(0, 1e6), "a factor on all noise: 2 applies each channel twice", **_REALS)
    site: tuple[int, ...] | None = dataclasses.field(default=None, metadata={"setting": SITE})
    observable: str = setting(
        "", operators.observable, 'in place of Z: "X8 Y9", "0.5 Z1 Z2 - X5", "mean ZZ", "staggered Z"', **_TEXTS
    )
    state: str | None = setting(
        None, states.state, "also record ⟨O(t)⟩ in +x, -z, neel-z, 0110 ...", swept=True, is_one=states.is_one_state
    )
    connected: bool = setting(False, boolean, "also record ⟨P_s P_r⟩ - ⟨P_s⟩⟨P_r⟩, for a state and P on one site s")
    engine: str = setting("auto", _engine, "parity, dense, pauli, exact or linked", swept=True)
    dtype: str = setting("float32", choice("float32", "float64"), "float32 or float64", swept=True)
    cutoff: float | str = setting(None, _cutoff, "relative singular-value cutoff, or auto", **_REALS)
    symmetry: bool = setting(True, boolean, "store one tensor for each orbit of sites (parity, pauli)")
    qr: str = setting("adaptive", _qr, "the dense engine's QR: adaptive, householder or gram", swept=True)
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
    max_terms: int = setting(
        0, integer(1, MAX_TERMS), "most strings of the pauli engine; else by its threshold and memory", swept=True
    )
    box_sites: int = setting(16, integer(1, MAX_EXACT_SITES), "most sites in a box of the linked engine", swept=True)
    circuit: str | None = setting(None, _circuit, "an OpenQASM 2 or 3 file, as one layer", **_TEXTS)
    parameters: str | None = setting(None, spelled_parameters, "of the circuit: theta=0.1:phi=pi/3", **_TEXTS)
    hamiltonian: str | None = setting(None, operators.local_terms, 'such as "XX + YY + 0.3 X", or a file', **_TEXTS)
    site_fields: tuple[float, ...] | None = dataclasses.field(default=None, metadata={"setting": SITE_FIELDS})
    disorder: str | None = setting(None, disorder, "width of random fields; or coupling:W, longitudinal:W", **_REALS)
    seed: int = setting(0, integer(0, 2**53), "the seed of the disorder, or a range: 0-19", swept=True, ranges=True)
    coupling_schedule: str | None = setting(None, schedule, 'a factor on the couplings, such as "t/5"', **_TEXTS)
    field_schedule: str | None = setting(None, schedule, 'a factor on the fields, such as "cos(2*t)"', **_TEXTS)
    lindblad: str | None = setting(None, operators.lindblad, 'noise on two-site gates: "1e-3 ZZ + 1e-4 X"', **_TEXTS)
    picture: str = setting("heisenberg", _picture, "heisenberg evolves O, and schrodinger the state", swept=True)
    target_error: float | None = setting(None, _target, "refine until the error bar is this small", **_REALS)
    effort: float = setting(0.0, values.duration, "most work for a target, in a core's time (default 15m)", swept=True)
    confirm: bool = setting(False, boolean, "refine until a second, independent method agrees within the target")
    continuous: bool = setting(False, boolean, "a target for exp(-iHt) itself, so that dt only spaces the rows")
    weight_samples: int = setting(0, integer(0, 2**20), "random states for an exact n(r,t) above 12 sites", swept=True)
    gates: str | None = None  # a circuit's content
    edges: EdgeList | None = None  # an edge list's content, so that results do not depend on the file
    site_names: tuple[str, ...] | None = None  # if its sites had names

    @property
    def problem(self) -> Problem:
        return parse_problem(self._model)

    @property
    def graph(self) -> Lattice:
        return parse_graph(self)

    @cached_property
    def _model(self) -> "Config":
        """The settings that the problem depends on."""
        return self.with_defaults((*METHOD_SETTINGS, "engine", "steps"))

    @property
    def estimated(self) -> list[str]:
        """Which of `c` and `expectation` the run gives."""
        return self.problem.estimated

    @property
    def attempts(self) -> int:
        """BP attempts on a layer that is retried."""
        return 1 + len(self.retry_damping)

    @property
    def is_square_grid(self) -> bool:
        """A graph file or a circuit may be named square too, but has no grid."""
        return self.lattice == "square" and self.grid is not None

    @property
    def lattice_label(self) -> str:
        if self.is_square_grid:
            return str(self.grid)
        return f"{self.lattice}:{self.grid}" if self.grid else self.lattice

    def with_defaults(self, names: Iterable[str]) -> "Config":
        """The same run with these settings back at their defaults."""
        return dataclasses.replace(self, **{name: getattr(Config, name) for name in names})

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
        ignored = ("steps", "lattice", "site_names", "circuit") if self.edges or self.gates else ("steps",)
        chosen = {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}
        text = json.dumps({name: value for name, value in chosen.items() if name not in ignored}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


# The settings that say how a run is computed, and not what. Each engine heeds some of them.
METHOD_SETTINGS = (
    *("chi", "dtype", "cutoff", "symmetry", "qr", "qr_min_columns", "qr_min_aspect", "samples", "weight_samples"),
    *("damping", "retry", "retry_damping", "measure", "boundary_dim", "doubling_chi"),
    *("reweight", "threshold", "max_terms", "box_sites", "target_error", "effort", "confirm"),
)
