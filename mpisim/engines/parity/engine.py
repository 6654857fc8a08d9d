"""Simple update on all bonds at once, on charge blocks, with one tensor for each orbit of sites.

The operator is the contraction of all W, each of unit norm and with the full λ on every leg, with 1/λ on each bond.
Between layers the tensors have already had the next layer's first field rotation, and their Gram matrices are known.
"""

from collections.abc import Callable, Iterator
from math import log, prod, sqrt

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import SavedArrays, Values
from mpisim.engines.bonds import bond_limits, require_weight, site_shapes
from mpisim.engines.network import NETWORK_SETTINGS, NetworkEngine
from mpisim.engines.parity.bond import Blocks, Bond, BondUpdate, reweighted_grams, update_bond
from mpisim.engines.parity.layer import ParityLayer, recognise
from mpisim.engines.parity.memory import half_capacities, parity_memory
from mpisim.engines.parity.readout import Readout
from mpisim.engines.parity.site import Site
from mpisim.model.gates import Circuit, rotation
from mpisim.model.light_cone import reached
from mpisim.model.network import BlockNetwork, Network, Pins
from mpisim.model.paulis import IDENTITY, X, Y, Z
from mpisim.model.symmetry import End
from mpisim.settings.config import Config

_STORED_NORM = 2.0**40  # keeps products of four small weights clear of float32's subnormals
_GAUGE_TOLERANCE = {"float32": 1e-6, "float64": 1e-11}
_WORTH_SECTORS = 2**16  # elements; a smaller tensor's many tiny blocks cost more than its zeros
_GAUGE_SWEEPS = 30
_UNREACHED = Bond(np.ones(1), np.zeros(1, int))
_UNCHANGED = {(half, 0): np.ones((1, 1)) for half in (0, 1)}  # the map of such a bond
_FOLD = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])


class ParityEngine(NetworkEngine):
    settings = (*NETWORK_SETTINGS, "symmetry")
    memory = staticmethod(parity_memory)

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.gates = self._gates_at(1)  # of the next layer
        self.bonds: dict[End, Bond] = {}  # those that the operator has reached
        self.sites: dict[int, Site] = {}  # those that the next layer reaches, too
        self._capacities = half_capacities(config, self.circuit)
        self._add_sites(1)
        self._spare = device.xp.empty(max(self._capacities.values()), self.dtype)
        self._grams: dict[End, Blocks] = {}  # of the normalised tensors
        self._signed_grams: dict[End, Blocks] = {}  # if reweighted: of half 0, with (-1)^n on every entry
        self._weights: dict[int, float] = {}  # n(r)
        self._rotate(self.gates.field_before)

    @classmethod
    def refusal(cls, config: Config) -> str | None:
        if not config.problem.starts_as_one_string:
            return "engine: the parity engine evolves one Pauli string, not a sum or a state; use dense, or auto"
        if recognise(config.layer, config.graph.size) is None:
            return (
                "engine: this layer breaks parity, or is not made of Z and XX rotations; use the dense engine, or auto"
            )
        return super().refusal(config)

    @staticmethod
    def layer_flops(config: Config) -> float:
        shapes = site_shapes(config).values()
        return sum(1.5 * prod(shape) * sum(shape) + 20 * sum(size**3 for size in shape) + 1e8 for shape in shapes)

    def _gates_at(self, layer: int) -> ParityLayer:
        gates = recognise(self.circuit_at(layer), self.config.graph.size)
        assert gates is not None
        return gates

    def _add_sites(self, layer: int) -> None:
        """Those that this layer reaches."""
        sides = self.orbits.lattice.sublattice
        for site in reached(self.orbits, self.circuit, layer).sites:
            if site not in self.sites:
                twists = (sides[site], 1 - sides[site]) if sides else (0, 0)
                pauli = self.start.get(site, IDENTITY)
                capacity = self._capacities.get(site, 1)
                self.sites[site] = Site(self.device, self.dtype, pauli, twists, self._legs(site), capacity)

    def _apply_layer(self) -> None:
        gates, following = self.gates, self._gates_at(self.layer + 2)
        if self.circuit.is_noisy and not gates.noise_last:
            self._add_noise(self.layer)
        self._add_sites(self.layer + 2)
        log_factor = self._update_bonds(gates.bond_angles, self.layer + 1)
        self._rotate(gates.field_after + following.field_before)
        self.gates = following
        if self.keeps_scale:
            self.log_scale += self._log_norms() - log_factor
        if self.circuit.is_noisy and gates.noise_last:
            self._add_noise(self.layer + 1)

    def _update_bonds(self, angles: dict[End, float], layer: int) -> float:
        """The XX gates. Returns the log of the factor that the new weights and tensors carry beyond the operator."""
        config, orbits = self.config, self.orbits
        limits = bond_limits(config, self.circuit, layer)

        def update(end: End) -> BondUpdate:
            ends = (end, orbits.opposite[end])
            grams, twists = [self._truncation_grams(e) for e in ends], [self.sites[site].twists for site, _ in ends]
            angle = angles.get((min(end), max(end)), 0.0)
            return update_bond(self._bond(end), grams, twists, angle, limits[end], config.cutoff, config.dtype)

        work = max((len(bond.weights) ** 3 for bond in self.bonds.values()), default=0) // 4
        maps: dict[End, Blocks] = {}
        log_factor = 0.0
        for end, result in zip(limits, self.device.host_map(update, limits, size=work)):
            self.bonds[end] = result.bond
            maps[end], maps[orbits.opposite[end]] = result.maps
            self._count_truncation(result.lost, orbits.bonds[end])
            log_factor += orbits.bonds[end] * log(result.norm)
        self._apply_maps(maps)
        return log_factor

    def _apply_maps(self, maps: dict[End, Blocks]) -> None:
        """Multiplies every leg by its map. The first leg's map also normalises the tensor."""
        legs: dict[int, list[Blocks]] = {}
        for index, site in self.sites.items():
            factors = [_STORED_NORM / site.norm] + [1.0] * len(site.bonds)
            legs[index] = [
                {key: (factor * matrix).astype(self.dtype) for key, matrix in maps.get(end, _UNCHANGED).items()}
                for factor, end in zip(factors, self.orbits.ends[index])
            ]
            if not legs[index]:
                site.scale(factors[0], factors[0])
        _transfer([blocks for site in legs.values() for blocks in site], self.device.all_to_device)
        for index, site in self.sites.items():
            site.apply(legs[index], self._legs(index), self._spare)

    def _rotate(self, angles: np.ndarray | None = None) -> None:
        """The field turns X into Y; W[1] holds -Y where n = 3, so there it turns the other way."""
        turns = {index: rotation(0.0 if angles is None else angles[index], Z)[1:3, 1:3] for index in self.sites}
        self._mix({index: np.array([turn, turn.T]) for index, turn in turns.items()})

    def _mix(self, matrices: dict[int, np.ndarray]) -> None:
        """Mixes X and Y on each site. Then the Gram matrices are taken, and their traces give its norm and n(r)."""
        mixing = {index: pair.astype(self.dtype) for index, pair in matrices.items()}
        _transfer([mixing], self.device.all_to_device)
        x_weights = {index: site.mix(mixing[index]) for index, site in self.sites.items()}
        legs = {index: list(self.orbits.own_legs(index)) for index in self.sites}
        by_site = {index: site.grams(legs[index]) for index, site in self.sites.items()}
        signed = {index: site.signed_grams(legs[index]) for index, site in self.sites.items() if self.is_reweighted}
        every_gram = [blocks for grams in (*by_site.values(), *signed.values()) for blocks in grams]
        _transfer([x_weights, *every_gram], self.device.all_to_host)
        for index, grams in by_site.items():
            halves = np.array([sum(g.trace() for (s, _), g in grams[0].items() if s == half) for half in (0, 1)])
            require_finite(halves)
            require_weight(total := float(halves.sum()))
            self.sites[index].norm = sqrt(total)
            self._weights[index] = min(1.0, float(x_weights[index] + halves[1]) / total)
            for found, kept in ((grams, self._grams), (signed.get(index, []), self._signed_grams)):
                for end, blocks in zip(self.orbits.own_legs(index).values(), found):
                    kept[end] = {key: matrix / total for key, matrix in blocks.items()}

    def _truncation_grams(self, end: End) -> tuple[Blocks, Blocks]:
        """The Gram matrices in the norm of the truncation, for a new charge of 0 and of 1."""
        if not self.is_reweighted:
            return self._grams[end], self._grams[end]
        bond, twist = self._bond(end), self.sites[end[0]].twists[0]
        return reweighted_grams(bond, twist, self._grams[end], self._signed_grams[end], self.config.reweight)

    def _add_noise(self, layer: int) -> None:
        """Noise is not unitary, so it spoils the gauge. Gates of angle 0 restore it, each being one BP sweep.

        Every factor that is taken out on the way goes into `log_scale`: that loss of norm is physical.
        """
        noise, before = self.gates.noise, self._log_norms()
        tolerance = max(_GAUGE_TOLERANCE[self.config.dtype], self._gauge_error())
        for index, site in self.sites.items():
            site.scale(1.0, float(noise[index, Z]))
        shrink = {index: np.diag([noise[index, X], noise[index, Y] / noise[index, Z]]) for index in self.sites}
        self._mix({index: np.array([matrix, matrix]) for index, matrix in shrink.items()})
        self.log_scale += self._log_norms() - before
        for _ in range(0 if self.is_reweighted else _GAUGE_SWEEPS):
            if self._gauge_error() <= tolerance:
                break
            self.log_scale -= self._update_bonds({}, layer)
            self._rotate()
            self.log_scale += self._log_norms()

    def observe(self) -> Values:
        return self._common_values([bond.weights for bond in self.bonds.values()])

    def _site_weights(self) -> np.ndarray:
        return np.array([self._weights.get(site, 0.0) for site in self.orbits.stored_site])

    def _log_bethe_norm(self) -> float:
        log_norm = 0.0
        for end, count in self.region.bonds.items():
            # A site's term changes by this factor for each message that is updated, and so does the bond's term.
            weights, (here, there) = self.bonds[end].weights, self._messages(end)
            log_norm += count * log(max(np.sum(np.outer(weights, weights) * here * there), 1e-300))
        return log_norm

    def operator(self, keep: int) -> Network:
        return self._readout().dense(lambda site: np.eye(4), lambda bond: bond.leading(keep))

    def compact_operator(self, keep: int) -> Network:
        network = self._readout().dense(lambda site: _FOLD, lambda bond: bond.leading(keep))
        network.parities = {end: np.repeat([1, 1, -1, -1], bond.leading(keep)) for end, bond in self.bonds.items()}
        return network

    def pinned(self, pins: Pins) -> BlockNetwork:
        keeps_sectors = all(np.count_nonzero(pins(site)) == 1 for site in self.sites)
        is_large = max(site.size for site in self.sites.values()) > _WORTH_SECTORS
        return self._readout().by_sector(pins) if keeps_sectors and is_large else self._readout().whole(pins)

    def bp_network(self) -> Network:
        """Every pinned tensor is neutral, so messages that start without charge stay so. Most traps are charged."""
        network = self._readout().dense(self.initial_pin, lambda bond: [bond.counts[0], 0, 0, 0])
        leading = [np.eye(1, network.dimension(end), dtype=self.dtype)[0] for end in self.region.opposite]
        network.guides = dict(zip(self.region.opposite, self.device.all_to_device(leading)))
        return network

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        for (a, b), bond in self.bonds.items():
            yield f"bond/{a}-{b}", np.array([bond.weights, bond.sectors])
        yield from self._named_blocks()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self.gates = self._gates_at(self.layer + 1)
        self._add_sites(self.layer + 1)
        for a, b in self.region.bonds:
            weights, sectors = saved.read(f"{prefix}bond/{a}-{b}")
            self.bonds[a, b] = Bond(weights, sectors.astype(int))
        for index, site in self.sites.items():
            site.attach(self._legs(index))
        for name, block in self._named_blocks():
            saved.read_into(prefix + name, block, self.device)
        self._rotate()  # changes no bit, and gives the Gram matrices back

    def _log_norms(self) -> float:
        return sum(self.orbits.sites[index] * log(site.norm / _STORED_NORM) for index, site in self.sites.items())

    def _gauge_error(self) -> float:
        errors = [0.0]
        for end, bond in self.bonds.items():
            scale = np.outer(bond.weights, bond.weights)
            errors += [float(np.abs(scale * (m - np.eye(len(m)))).max()) for m in self._messages(end)]
        return max(errors)

    def _messages(self, end: End) -> list[np.ndarray]:
        ends = (end, self.orbits.opposite[end])
        return [self.bonds[end].message(self._grams[e], self.sites[e[0]].twists) for e in ends]

    def _readout(self) -> Readout:
        return Readout(
            self.device,
            self.dtype,
            self.orbits,
            self.region,
            self.sites,
            self.bonds,
            self.gates.field_before,
            self.log_scale,
        )

    def _legs(self, site: int) -> list[Bond]:
        return [self._bond(end) for end in self.orbits.ends[site]]

    def _bond(self, end: End) -> Bond:
        return self.bonds.get(self.orbits.bond(end), _UNREACHED)

    def _named_blocks(self) -> Iterator[tuple[str, Array]]:
        for index, site in self.sites.items():
            for half in (0, 1):
                for grades, block in site.blocks[half].items():
                    yield f"site/{index}/{half}-{''.join(map(str, grades))}", block


def _transfer(dictionaries: list[dict], move: Callable[[list[Array]], list[Array]]) -> None:
    """Moves all their arrays between host and device at once."""
    moved = iter(move([array for dictionary in dictionaries for array in dictionary.values()]))
    for dictionary in dictionaries:
        dictionary.update(zip(list(dictionary), moved))
