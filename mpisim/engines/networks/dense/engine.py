"""Simple update gate by gate, with any real gates, and BP on the norm network after each layer.

The operator is the plain contraction of the site tensors. Each directed bond has a χ x χ message, which is diag(λ)
after the bond's gate. Tensors and messages are scaled so that every site's and bond's Bethe term is 1.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from math import log, prod, sqrt

import numpy as np

from mpisim.devices import Array, Device, buffers
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import SavedArrays
from mpisim.engines.networks.bonds import bond_limits, require_weight, site_shapes
from mpisim.engines.networks.dense.gate import ROUNDING, GateResult, gate_factors, gate_root, split_gate
from mpisim.engines.networks.dense.qr import cholesky_factor, householder_factor, householder_rows
from mpisim.engines.networks.dense.state import DenseState, tile_columns
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.kernels.blocks.plain import BlockKernels, SectorBlocks
from mpisim.engines.networks.kernels.tensors import outgoing, unit
from mpisim.engines.networks.network import BlockNetwork, Network, Pins, SectorGrams, SectorMaps, in_region, settled
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.sums import sum_tree
from mpisim.model.fusion import Block, fuse, in_batches
from mpisim.model.gates import Circuit, Gate, Noise
from mpisim.model.light_cone import gates_inside, reached
from mpisim.model.paulis import IDENTITY
from mpisim.model.probes import Values
from mpisim.model.symmetry import End

_TOLERANCE = {"float32": 1e-5, "float64": 1e-10}
_MAX_SWEEPS = 100


class DenseEngine(NetworkEngine):
    def __init__(self, settings: NetworkSettings, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(settings, device, circuit)
        self.lattice = self.orbits.lattice
        self._basis = np.array([1.0, *[sqrt(settings.reweight)] * 3])  # the tensors hold each Pauli times this
        self.state = DenseState(device, self.dtype, site_shapes(settings, self.circuit))
        self.weights: dict[End, np.ndarray] = {}
        self.messages: dict[End, np.ndarray] = {}  # (a, b): from a to b
        self.guides: dict[End, Array] = {}
        self._add_sites(0)
        self.qr_counts = {"qr_cholesky": 0, "qr_householder": 0, "qr_fallbacks": 0}
        self._last_log_norm = 0.0
        self._last_weights = np.isin(range(self.lattice.size), self.problem.observable_sites).astype(float)
        if self.orbits.links:
            self._gauge_the_tree()

    @staticmethod
    def memory(settings: NetworkSettings, device: type[Device], threads: int) -> int:
        shapes = site_shapes(settings).values()
        sizes, itemsize = [4 * prod(shape) for shape in shapes], np.dtype(settings.dtype).itemsize
        columns = 4 * max(max(shape, default=1) for shape in shapes)
        messages = 4 * 8 * sum(size**2 for shape in shapes for size in shape)
        # In float64: one Householder call for each thread with the library's copies, each task's result, and the SVD.
        rows = min(max(sizes) // columns, householder_rows(max(sizes) // columns, columns, device.tile))
        library = 8 * columns * (3 * threads * (rows + columns) + device.splits * min(columns, max(sizes) // columns))
        if settings.qr == "gram":
            library = threads * 8 * 14 * (columns * (1 if settings.problem.is_ising else 4)) ** 2
        batch = 2 * 8 * sum((4 * max(shape, default=1)) ** 2 for shape in shapes)  # a bridge, and R or a Gram matrix
        tiles = 3 * threads * itemsize * min(max(sizes), columns * tile_columns(columns, max(sizes), device.tile))
        return itemsize * (sum(sizes) + 2 * max(sizes)) + messages + library + batch + tiles

    def _add_sites(self, layer: int) -> None:
        """Adds the sites that this layer reaches for the first time, each with all its legs."""
        one = self.device.xp.ones(1, self.dtype)
        for site in reached(self.orbits, self.circuit, layer).sites:
            if site in self.state.tensors:
                continue
            first = self._first_tensor(site)
            self.device.xp.copyto(self.state.resize(site, list(first.shape[1:])), self.device.to_device(first))
            for other, size in zip(self.lattice.neighbours[site], first.shape[1:]):
                weights = self.weights.setdefault(self.orbits.bond((site, other)), np.full(size, size**-0.5))
                for end in ((site, other), (other, site)):
                    self.messages.setdefault(end, np.diag(weights))
                    self.guides.setdefault(end, one)

    def _first_tensor(self, site: int) -> np.ndarray:
        """A site's tensor at t = 0. Its norm is taken out, and goes into `log_scale`."""
        neighbours = self.lattice.neighbours[site]
        if self.orbits.links and site in sum_tree(self.problem).parents:
            tensor = sum_tree(self.problem).tensor(site, neighbours)
        else:
            vector = self.problem.spins[site] if self.problem.is_density else self._first_paulis(site)
            tensor = vector.reshape(4, *[1] * len(neighbours))
        tensor = (tensor.T * self._basis).T
        norm = float(np.linalg.norm(tensor)) if not self.orbits.links else 1.0
        self.log_scale += log(norm)
        return (tensor / norm).astype(self.dtype)

    def _first_paulis(self, site: int) -> np.ndarray:
        """A site's vector over the Paulis at t = 0, where no bond joins terms. A sum then lies on one site."""
        if self.problem.starts_as_one_string or site not in self.problem.observable_sites:
            return self.initial_pin(site)
        return np.array([self.problem.unit_terms.get(((site, pauli),), 0.0) for pauli in range(4)])

    def _gauge_the_tree(self) -> None:
        """Gates that change nothing, inwards and then outwards, bring a tree into the Vidal gauge."""
        limits = bond_limits(self.settings, self.circuit, 0)
        for edge in (*reversed(self.orbits.links), *self.orbits.links):
            self.apply_blocks([Block(edge, np.eye(16))], limits)
        self._rescale()

    def _apply_layer(self) -> None:
        self.qr_counts = dict.fromkeys(self.qr_counts, 0)
        gates = list(gates_inside(self.circuit_at(self.layer + 1), self.state.tensors))
        self._add_sites(self.layer + 1)
        if self.keeps_scale:
            self.apply_gates(gates)
            self._rescale()
            return
        # The norm that noise takes is physical and is kept. What truncation takes is normalised away.
        for is_noise, some in groupby(gates, key=lambda gate: isinstance(gate, Noise)):
            self.apply_gates(some)
            if is_noise:
                self.log_scale += self.propagate(spoiled=True) / 2
            else:
                self._last_log_norm = self.propagate()

    def _rescale(self) -> None:
        """Normalises the network, if the run gives n(r,t).

        Nothing else needs the norm network, and n(r,t) needs BP on it only if noise has spoiled the gauge.
        """
        if self.gives_weights:
            log_norm = self.propagate(spoiled=True) if self.circuit.is_noisy else self._normalise(self._unit_messages())
            self.log_scale += log_norm / 2

    def apply_gates(self, gates: Iterable[Gate]) -> None:
        limits = bond_limits(self.settings, self.circuit, self.layer + 1)
        for blocks in in_batches(fuse(gates)):
            self.apply_blocks([block for block in blocks if len(block.sites) == 2], limits)
            for block in (block for block in blocks if len(block.sites) == 1):
                self.state.transform(block.sites[0], block.matrix * (self._basis[:, None] / self._basis))

    def apply_blocks(self, blocks: list[Block], limits: dict[End, int]) -> None:
        """Algorithm 1 for two-site gates that share no site. Their small factorisations overlap on the host."""
        settings, scales = self.settings, np.kron(self._basis, self._basis)
        edges = [(block.sites[0], block.sites[1]) for block in blocks]
        ends = [end for a, b in edges for end in ((a, b), (b, a))]
        by_gram = {end for end in ends if settings.qr == "gram" and not self._is_small(*end)}
        reduced = {end: self._gram(*end) if end in by_gram else self._triangle(*end) for end in ends}

        def split(index: int) -> GateResult | None:
            (a, b), factors = edges[index], gate_factors(scales[:, None] * blocks[index].matrix / scales)
            sides = zip(((a, b), (b, a)), factors)
            roots = [gate_root(reduced[end], end in by_gram, factor, self.dtype) for end, factor in sides]
            quick = (settings.qr, settings.dtype) == ("gram", "float32")
            return split_gate(roots, factors, limits[a, b], self.cutoff, settings.dtype, quick)

        work = max((matrix.shape[1] ** 3 for matrix in reduced.values()), default=0) // 8
        for edge, result in zip(edges, self.device.host_map(split, range(len(edges)), size=work)):
            if result is None:  # any tensors will do, at so small a scale
                self.log_scale += 2 * log(ROUNDING)
                continue
            for (site, other), bridge in zip((edge, (edge[1], edge[0])), result.bridges):
                self.state.transform(site, bridge, self.lattice.leg(site, other))
                self.messages[site, other] = np.diag(result.weights)
                if self.problem.starts_as_one_string:  # only then is there a Bethe estimate to retry
                    self._carry_guide(site, other)
            self.weights[edge] = result.weights
            self._count_truncation(result.loss)
            if self.keeps_scale:
                self.log_scale += log(result.norm)

    def propagate(self, *, spoiled: bool = False) -> float:
        """BP on the norm network, which then gets the Bethe norm 1. Returns the log of the norm that it had."""
        device, xp, tolerance = self.device, self.device.xp, _TOLERANCE[self.settings.dtype]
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
        """The weights n(r) from the last normalisation, or NaN once the operator is lost in rounding.

        Rounding leaves strings that a symmetry forbids, and noise may shrink the true ones down to them.
        """
        return self._last_weights if self.log_scale > log(ROUNDING) else np.full(self.lattice.size, np.nan)

    def operator(self, keep: int) -> Network:
        assert not self.is_reweighted
        tensors = {}
        for site in self.region.sites:
            tensor = self._cropped(site, self.state.tensors[site])
            tensors[site] = self.device.xp.ascontiguousarray(tensor[(slice(None), *[slice(keep)] * (tensor.ndim - 1))])
        weights = {edge: self.weights[edge][:keep] for edge in self.region.bonds}
        return settled(self.device, Network(self.device, self.region, tensors, self.log_scale, weights))[0]

    def pinned(self, pins: Pins) -> BlockNetwork:
        roots = self._on_device({edge: np.sqrt(weights) for edge, weights in self.weights.items()})

        region, kernels = self.region, BlockKernels(self.device)

        def one_block(site: int) -> SectorBlocks:
            """The pinned tensor as a single block. It lies in a workspace, until the next is asked for."""
            scales = [roots[self.orbits.bond(end)] for end in self.orbits.ends[site]]
            block = self._cropped(site, self.state.pin(site, pins(site) / self._basis, scales))
            return {(0,) * block.ndim: block}

        def grams() -> SectorGrams:
            found = {}
            for site in region.sites:
                ends = region.own_legs(site)
                for (leg, sector), gram in kernels.sector_grams(one_block(site), list(ends)).items():
                    found[ends[leg], sector] = gram
            return dict(zip(found, self.device.all_to_host(list(found.values()))))

        def project(maps: SectorMaps) -> dict[int, Array]:
            by_site = {site: [maps[end] for end in region.ends[site]] for site in region.sites}
            return {site: kernels.project(one_block(site), own, self.dtype) for site, own in by_site.items()}

        weights = {edge: [self.weights[edge]] for edge in region.bonds}
        return BlockNetwork(self.device, region, weights, grams, project, self.log_scale, self.dtype)

    def bp_network(self) -> Network:
        views = {site: self._cropped(site, self._pinned_view(site)) for site in self.region.sites}
        log_scale = self.log_scale - len(self.start) * log(self.settings.reweight) / 2
        guides = {end: self.guides[end] for end in self.region.opposite}
        return settled(self.device, Network(self.device, self.region, views, log_scale, guides=guides))[0]

    def _cropped(self, site: int, tensor: Array) -> Array:
        return in_region(tensor, self.orbits, self.region, site)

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

    def _is_small(self, site: int, other: int) -> bool:
        """Whether the tensor has too few rows for a factorisation to shrink it, as a site with two bonds has."""
        tensor = self.state.tensors[site]
        return bool(tensor.size <= 6 * tensor.shape[1 + self.lattice.leg(site, other)] ** 2)

    def _gram(self, site: int, other: int) -> np.ndarray:
        """RᵀR for the same R as `_triangle`. Messages are diagonal unless BP has changed them."""
        leg, arriving = self.lattice.leg(site, other), [self.messages[end] for end in self._arriving(site, but=other)]
        if all(map(_is_diagonal, arriving)):
            gram = self.state.gram(site, leg, [np.sqrt(message.diagonal()) for message in arriving])
        else:
            roots = self.device.all_to_device([_square_root(message).astype(self.dtype) for message in arriving])
            tall, _ = self.state.absorb(site, leg, roots)
            gram = buffers.inner(self.device, tall, tall)
        return self.device.to_host(gram)

    def _triangle(self, site: int, other: int) -> np.ndarray:
        """R of the tensor with the square roots of the messages absorbed on all legs but the one to `other`."""
        roots = self._on_device({end: _square_root(self.messages[end]) for end in self._arriving(site, but=other)})
        tall, spare = self.state.absorb(site, self.lattice.leg(site, other), list(roots.values()))
        (rows, columns), settings = tall.shape, self.settings
        if settings.qr == "gram":
            return self.device.to_host(tall).astype(np.float64)
        if settings.qr == "adaptive" and columns > settings.qr_min_columns and rows / columns > settings.qr_min_aspect:
            if (triangle := cholesky_factor(self.device, tall, spare)) is not None:
                self.qr_counts["qr_cholesky"] += 1
                return triangle
            self.qr_counts["qr_fallbacks"] += 1
        self.qr_counts["qr_householder"] += 1
        return householder_factor(self.device, tall)

    def _carry_guide(self, site: int, other: int) -> None:
        """Updates one message of the pinned network. Done after each gate, that follows the physical fixed point."""
        leg, arriving = self.lattice.leg(site, other), [self.guides[end] for end in self._arriving(site)]
        tensor = self._pinned_view(site)
        arriving[leg] = self.device.xp.zeros(tensor.shape[leg], self.dtype)  # only its length is used
        self.guides[site, other] = unit(self.device.xp, outgoing(tensor, arriving, [leg])[leg])

    def _pinned_view(self, site: int) -> Array:
        return self.state.tensors[site][self.start.get(site, IDENTITY), ...]

    def _unit_messages(self) -> dict[End, Array]:
        return self._on_device({end: message / np.linalg.norm(message) for end, message in self.messages.items()})

    def _normalise(self, messages: dict[End, Array]) -> float:
        """Scales tensors and messages so that each Bethe term is 1. Returns the log of the norm that this removes."""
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
        """The directed bonds that lead into a site, perhaps without the one from `but`."""
        return [(other, site) for other in self.lattice.neighbours[site] if other != but]

    def _on_device(self, arrays: dict[End, np.ndarray]) -> dict[End, Array]:
        return dict(zip(arrays, self.device.all_to_device([array.astype(self.dtype) for array in arrays.values()])))


def _is_diagonal(message: np.ndarray) -> bool:
    return np.count_nonzero(message) == np.count_nonzero(message.diagonal())


def _square_root(message: np.ndarray) -> np.ndarray:
    if _is_diagonal(message):
        return np.sqrt(np.abs(message))
    values, vectors = np.linalg.eigh((message + message.T) / 2)
    return vectors * np.sqrt(np.abs(values)) @ vectors.T
