"""Simple update gate by gate, with any real gates, and BP on the norm network after each layer.

The operator is the plain contraction of the site tensors. Each directed bond has a χ x χ message, which is diag(λ)
after the bond's gate. Tensors and messages are scaled so that every site's and bond's Bethe term is 1.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from math import log, prod, sqrt

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.kernels import outgoing, unit
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import SavedArrays, Values
from mpisim.engines.bonds import bond_limits, require_weight, site_shapes
from mpisim.engines.dense.gate import split_gate
from mpisim.engines.dense.qr import cholesky_factor, householder_factor, householder_rows
from mpisim.engines.dense.state import DenseState
from mpisim.engines.network import NETWORK_SETTINGS, NetworkEngine
from mpisim.model.fusion import fuse
from mpisim.model.gates import Circuit, Gate, Noise, sites_of
from mpisim.model.light_cone import reached
from mpisim.model.network import BlockNetwork, Network, Pins, on_legs, reached_legs
from mpisim.model.paulis import IDENTITY
from mpisim.model.symmetry import End
from mpisim.settings.config import Config

_TOLERANCE = {"float32": 1e-5, "float64": 1e-10}
_LOG_ROUNDING = log(2e-13)  # of the norm; the bonds are factored in float64
_MAX_SWEEPS = 100


class DenseEngine(NetworkEngine):
    settings = (*NETWORK_SETTINGS, "qr", "qr_min_columns", "qr_min_aspect")

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.lattice = config.graph
        self._basis = np.array([1.0, *[sqrt(config.reweight)] * 3])  # the tensors hold each Pauli times this
        self.log_scale = len(self.start) * log(config.reweight) / 2
        self.state = DenseState(device, self.dtype, site_shapes(config, self.circuit))
        self.weights: dict[End, np.ndarray] = {}
        self.messages: dict[End, np.ndarray] = {}  # (a, b): from a to b
        self.guides: dict[End, Array] = {}
        self._add_sites(0)
        self.qr_counts = {"qr_cholesky": 0, "qr_householder": 0, "qr_fallbacks": 0}
        self._last_log_norm = 0.0
        self._last_weights = np.array([float(site in self.start) for site in range(self.lattice.size)])

    @staticmethod
    def memory(config: Config, device: type[Device], threads: int) -> int:
        shapes = site_shapes(config).values()
        sizes, itemsize = [4 * prod(shape) for shape in shapes], np.dtype(config.dtype).itemsize
        columns = 4 * max(max(shape, default=1) for shape in shapes)
        messages = 4 * 8 * sum(size**2 for shape in shapes for size in shape)
        # In float64: one Householder call for each thread with the library's copies, each task's result, and the SVD.
        rows = min(max(sizes) // columns, householder_rows(max(sizes) // columns, columns, device.tile))
        library = 8 * columns * (3 * threads * (rows + columns) + device.splits * min(columns, max(sizes) // columns))
        return itemsize * (sum(sizes) + 2 * max(sizes)) + messages + library

    @staticmethod
    def layer_flops(config: Config) -> float:
        shapes = site_shapes(config).values()
        return sum(200.0 * prod(shape) * sum(shape) + 3000 * sum(size**3 for size in shape) + 1e7 for shape in shapes)

    def _add_sites(self, layer: int) -> None:
        """Those that this layer reaches, each with all its legs."""
        one = self.device.xp.ones(1, self.dtype)
        for site in reached(self.orbits, self.circuit, layer).sites:
            if site in self.state.tensors:
                continue
            tensor = self.state.resize(site, [1] * len(self.lattice.neighbours[site]))
            tensor.fill(0)
            tensor[self.start.get(site, IDENTITY)] = 1
            for other in self.lattice.neighbours[site]:
                self.weights.setdefault(self.orbits.bond((site, other)), np.ones(1))
                for end in ((site, other), (other, site)):
                    self.messages.setdefault(end, np.ones((1, 1)))
                    self.guides.setdefault(end, one)

    def _apply_layer(self) -> None:
        """The norm that noise takes is physical and is kept. What truncation takes is normalised away."""
        self.qr_counts = dict.fromkeys(self.qr_counts, 0)
        self._add_sites(self.layer + 1)
        for is_noise, gates in groupby(self.circuit.gates, key=lambda gate: isinstance(gate, Noise)):
            self.apply_gates(gates)
            if self.is_reweighted:  # its gates are not orthogonal, yet BP after them gains nothing
                self.log_scale += self._normalise(self._unit_messages()) / 2
            elif is_noise:
                self.log_scale += self.propagate(spoiled=True) / 2
            else:
                self._last_log_norm = self.propagate()

    def apply_gates(self, gates: Iterable[Gate]) -> None:
        """Those outside the light cone change nothing, and are left out."""
        limits = bond_limits(self.orbits, self.circuit, self.config.chi, self.layer + 1)
        inside = {*limits, *((site,) for site in self.state.tensors)}
        for block in fuse(gate for gate in gates if sites_of(gate) in inside):
            if len(block.sites) == 1:
                self.state.transform(block.sites[0], block.matrix)
            else:
                edge = (block.sites[0], block.sites[1])
                self.apply_gate(edge, block.matrix, limits[edge])

    def apply_gate(self, edge: End, gate: np.ndarray, limit: int) -> None:
        """Algorithm 1 for a 16x16 gate on (Pauli of the lower site, Pauli of the higher)."""
        ends = (edge, (edge[1], edge[0]))
        scales = np.kron(self._basis, self._basis)
        gate = scales[:, None] * gate / scales
        result = split_gate([self._triangle(*end) for end in ends], gate, limit, self.config.cutoff, self.config.dtype)
        for (site, other), bridge in zip(ends, result.bridges):
            self.state.transform(site, bridge, self.lattice.leg(site, other))
            self.messages[site, other] = np.diag(result.weights)
            self._carry_guide(site, other)
        self.weights[edge] = result.weights
        self._count_truncation(result.lost)
        if self.is_reweighted:
            self.log_scale += log(result.norm)

    def propagate(self, *, spoiled: bool = False) -> float:
        """BP on the norm network, which then gets the Bethe norm 1. Returns the log of the norm that it had."""
        device, xp, tolerance = self.device, self.device.xp, _TOLERANCE[self.config.dtype]
        messages = self._unit_messages()
        # Unitary gates keep the fixed point. Only truncation and noise move it.
        sites = list(self.state.tensors)
        stale = set(sites) if spoiled or self.gate_err > tolerance / 100 else set()
        for sweep in range(_MAX_SWEEPS):
            changes = {}
            for site in (site for site in sites[:: -1 if sweep % 2 else 1] if site in stale):
                for leg, other in enumerate(self.lattice.neighbours[site]):
                    new = self.state.message(site, leg, [messages[end] for end in self._arriving(site, but=other)])
                    new = (new / xp.sqrt((new * new).sum())).astype(self.dtype)
                    changes[site, other] = xp.abs(new - messages[site, other]).max()
                    messages[site, other] = new
            moved = device.all_to_host(list(changes.values()))
            stale = {other for (_, other), change in zip(changes, moved) if change > tolerance}
            if not stale:
                break
        return self._normalise(messages)

    def observe(self) -> Values:
        return {**self._common_values(list(self.weights.values())), **self.qr_counts}

    def _log_bethe_norm(self) -> float:
        return self._last_log_norm

    def _site_weights(self) -> np.ndarray:
        """Rounding leaves strings that a symmetry forbids, and noise may shrink the true ones down to them."""
        return self._last_weights if self.log_scale > _LOG_ROUNDING else np.full(self.lattice.size, np.nan)

    def operator(self, keep: int) -> Network:
        assert not self.is_reweighted
        tensors = {}
        for site in self.region.sites:
            tensor = self._cropped(site, self.state.tensors[site])
            tensors[site] = self.device.xp.ascontiguousarray(tensor[(slice(None), *[slice(keep)] * (tensor.ndim - 1))])
        weights = {edge: self.weights[edge][:keep] for edge in self.region.bonds}
        return Network(self.region, tensors, self.log_scale, weights)

    def pinned(self, pins: Pins) -> BlockNetwork:
        roots = self._on_device({edge: np.sqrt(weights) for edge, weights in self.weights.items()})

        def one_block(site: int) -> Iterator[tuple[tuple[int, ...], Array]]:
            scales = [roots[self.orbits.bond(end)] for end in self.orbits.ends[site]]
            block = self._cropped(site, self.state.pin(site, pins(site) / self._basis, scales))
            yield (0,) * block.ndim, block

        weights = {edge: [self.weights[edge]] for edge in self.region.bonds}
        return BlockNetwork(self.region, weights, one_block, self.log_scale, self.dtype, concurrent=False)

    def bp_network(self) -> Network:
        views = {site: self._cropped(site, self._pinned_view(site)) for site in self.region.sites}
        log_scale = self.log_scale - len(self.start) * log(self.config.reweight) / 2
        return Network(self.region, views, log_scale, guides={end: self.guides[end] for end in self.region.opposite})

    def _cropped(self, site: int, tensor: Array) -> Array:
        return on_legs(tensor, reached_legs(self.orbits, self.region, site), len(self.lattice.neighbours[site]))

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield from ((f"weights/{a}-{b}", weights) for (a, b), weights in self.weights.items())
        yield from ((f"message/{a}-{b}", message) for (a, b), message in self.messages.items())
        yield from ((f"guide/{a}-{b}", guide) for (a, b), guide in self.guides.items())
        yield from ((f"site/{site}", tensor) for site, tensor in self.state.tensors.items())

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self._add_sites(self.layer)
        self.weights = {(a, b): saved.read(f"{prefix}weights/{a}-{b}") for a, b in self.weights}
        self.messages = {(a, b): saved.read(f"{prefix}message/{a}-{b}") for a, b in self.messages}
        self.guides = {(a, b): self.device.to_device(saved.read(f"{prefix}guide/{a}-{b}")) for a, b in self.guides}
        for site in self.state.tensors:
            tensor = self.state.resize(site, [len(self.weights[self.orbits.bond(e)]) for e in self.orbits.ends[site]])
            saved.read_into(f"{prefix}site/{site}", tensor, self.device)

    def _triangle(self, site: int, other: int) -> np.ndarray:
        """R of the tensor with the square roots of the messages absorbed on all legs but the one to `other`."""
        roots = self._on_device({end: _square_root(self.messages[end]) for end in self._arriving(site, but=other)})
        tall, spare = self.state.absorb(site, self.lattice.leg(site, other), list(roots.values()))
        (rows, columns), config = tall.shape, self.config
        if config.qr == "adaptive" and columns > config.qr_min_columns and rows / columns > config.qr_min_aspect:
            if (triangle := cholesky_factor(self.device, tall, spare)) is not None:
                self.qr_counts["qr_cholesky"] += 1
                return triangle
            self.qr_counts["qr_fallbacks"] += 1
        self.qr_counts["qr_householder"] += 1
        return householder_factor(self.device, tall)

    def _carry_guide(self, site: int, other: int) -> None:
        """One update of the pinned network's message after each gate follows the physical fixed point from t = 0."""
        leg, arriving = self.lattice.leg(site, other), [self.guides[end] for end in self._arriving(site)]
        tensor = self._pinned_view(site)
        arriving[leg] = self.device.xp.zeros(tensor.shape[leg], self.dtype)  # only its length is used
        self.guides[site, other] = unit(self.device.xp, outgoing(tensor, arriving, [leg])[leg])

    def _pinned_view(self, site: int) -> Array:
        return self.state.tensors[site][self.start.get(site, IDENTITY), ...]

    def _unit_messages(self) -> dict[End, Array]:
        return self._on_device({end: message / np.linalg.norm(message) for end, message in self.messages.items()})

    def _normalise(self, messages: dict[End, Array]) -> float:
        sites = list(self.state.tensors)
        terms = [self.state.pauli_weights(site, [messages[end] for end in self._arriving(site)]) for site in sites]
        read = self.device.all_to_host([*terms, *(message.astype(np.float64) for message in messages.values())])
        by_pauli, on_host = np.array(read[: len(sites)]), dict(zip(messages, read[len(sites) :]))
        require_finite(by_pauli)
        site_terms = by_pauli.sum(axis=1)
        require_weight(site_terms.min())
        self._last_weights = np.zeros(self.lattice.size)
        self._last_weights[sites] = np.clip(by_pauli[:, 1:].sum(axis=1) / site_terms, 0, 1)
        term_of = dict(zip(sites, site_terms.tolist()))
        for a, b in self.weights:
            scale = np.sum(on_host[a, b] * on_host[b, a]) ** -0.5
            self.messages[a, b], self.messages[b, a] = scale * on_host[a, b], scale * on_host[b, a]
            for site in term_of.keys() & {a, b}:
                term_of[site] *= float(scale)
        for site, term in term_of.items():
            self.state.tensors[site] *= term**-0.5
        return float(np.log(list(term_of.values())).sum())

    def _arriving(self, site: int, but: int | None = None) -> list[End]:
        return [(other, site) for other in self.lattice.neighbours[site] if other != but]

    def _on_device(self, arrays: dict[End, np.ndarray]) -> dict[End, Array]:
        return dict(zip(arrays, self.device.all_to_device([array.astype(self.dtype) for array in arrays.values()])))


def _square_root(message: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh((message + message.T) / 2)
    return vectors * np.sqrt(np.abs(values)) @ vectors.T
