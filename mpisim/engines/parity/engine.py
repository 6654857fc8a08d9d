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
from mpisim.engines.parity.bond import Blocks, Bond, BondUpdate, update_bond
from mpisim.engines.parity.layer import recognise
from mpisim.engines.parity.memory import half_capacities, parity_memory
from mpisim.engines.parity.readout import Readout
from mpisim.engines.parity.site import Site
from mpisim.model.gates import Circuit, rotation
from mpisim.model.network import BlockNetwork, Network
from mpisim.model.paulis import IDENTITY, X, Y, Z
from mpisim.model.symmetry import End
from mpisim.settings.config import Config

_STORED_NORM = 2.0**40  # keeps products of four small weights clear of float32's subnormals
_GAUGE_TOLERANCE = {"float32": 1e-6, "float64": 1e-11}
_GAUGE_SWEEPS = 30
_FOLD = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])


class ParityEngine(NetworkEngine):
    settings = (*NETWORK_SETTINGS, "symmetry")
    memory = staticmethod(parity_memory)

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        gates = recognise(self.circuit, config.graph.size)
        assert gates is not None
        self.gates = gates
        sides, capacities = self.orbits.lattice.sublattice, half_capacities(config, self.circuit)
        self.bonds = {end: Bond(np.ones(1), np.zeros(1, int)) for end in self.orbits.bonds}
        self.sites = {}
        for site, capacity in capacities.items():
            twists = (sides[site], 1 - sides[site]) if sides else (0, 0)
            pauli = self.start.get(site, IDENTITY)
            self.sites[site] = Site(device, self.dtype, pauli, twists, self._legs(site), capacity)
        self._spare = device.xp.empty(max(capacities.values()), self.dtype)
        self._grams: dict[End, Blocks] = {}  # of the normalised tensors
        self._weights: dict[int, float] = {}  # n(r)
        self._rotate(gates.field_before)

    @classmethod
    def refusal(cls, config: Config) -> str | None:
        if recognise(config.circuit, config.graph.size) is None:
            return "engine: this layer breaks parity, as a longitudinal field does; use the dense engine, or auto"
        return super().refusal(config)

    @staticmethod
    def layer_flops(config: Config) -> float:
        shapes = site_shapes(config).values()
        return sum(1.5 * prod(shape) * sum(shape) + 20 * sum(size**3 for size in shape) + 1e8 for shape in shapes)

    def _apply_layer(self) -> None:
        gates = self.gates
        if self.circuit.is_noisy and not gates.noise_last:
            self._add_noise(self.layer)
        self._update_bonds(gates.bond_angles, self.layer + 1)
        self._rotate(gates.field_after + gates.field_before)
        if self.circuit.is_noisy and gates.noise_last:
            self._add_noise(self.layer + 1)

    def _update_bonds(self, angles: dict[End, float], layer: int) -> float:
        """The XX gates. Returns the log of the factor that the new weights and tensors carry beyond the operator."""
        config, orbits = self.config, self.orbits
        limits = bond_limits(orbits, self.circuit, config.chi, layer)

        def update(end: End) -> BondUpdate:
            ends = (end, orbits.opposite[end])
            grams, twists = [self._grams[e] for e in ends], [self.sites[site].twists for site, _ in ends]
            angle = angles.get((min(end), max(end)), 0.0)
            return update_bond(self.bonds[end], grams, twists, angle, limits[end], config.cutoff, config.dtype)

        work = max((len(bond.weights) ** 3 for bond in self.bonds.values()), default=0) // 4
        maps: dict[End, Blocks] = {}
        log_factor = 0.0
        for end, result in zip(orbits.bonds, self.device.host_map(update, orbits.bonds, size=work)):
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
                {key: (factor * matrix).astype(self.dtype) for key, matrix in maps[end].items()}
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
        by_site = {index: site.grams(list(self.orbits.own_legs(index))) for index, site in self.sites.items()}
        _transfer([x_weights, *(blocks for grams in by_site.values() for blocks in grams)], self.device.all_to_host)
        for index, grams in by_site.items():
            halves = np.array([sum(g.trace() for (s, _), g in grams[0].items() if s == half) for half in (0, 1)])
            require_finite(halves)
            require_weight(total := float(halves.sum()))
            self.sites[index].norm = sqrt(total)
            self._weights[index] = min(1.0, float(x_weights[index] + halves[1]) / total)
            for end, blocks in zip(self.orbits.own_legs(index).values(), grams):
                self._grams[end] = {key: matrix / total for key, matrix in blocks.items()}

    def _add_noise(self, layer: int) -> None:
        """Noise is not unitary, so it spoils the gauge. Gates of angle 0 restore it, each being one BP sweep.

        Every factor that is taken out on the way goes into `log_scale`: that loss of norm is physical.
        """
        noise, before = self.gates.noise, self._log_norms()
        tolerance = max(_GAUGE_TOLERANCE[self.config.dtype], self._gauge_error())
        for index, site in self.sites.items():
            site.scale(1.0, float(noise[index, Z]))
        self._mix(
            {
                index: np.array([np.diag([noise[index, X], noise[index, Y] / noise[index, Z]])] * 2)
                for index in self.sites
            }
        )
        self.log_scale += self._log_norms() - before
        for _ in range(_GAUGE_SWEEPS):
            if self._gauge_error() <= tolerance:
                break
            self.log_scale -= self._update_bonds({}, layer)
            self._rotate()
            self.log_scale += self._log_norms()

    def observe(self) -> Values:
        log_norm = 0.0
        for end, count in self.orbits.bonds.items():
            # A site's term changes by this factor for each message that is updated, and so does the bond's term.
            weights, (here, there) = self.bonds[end].weights, self._messages(end)
            log_norm += count * log(max(np.sum(np.outer(weights, weights) * here * there), 1e-300))
        values = self._common_values([bond.weights for bond in self.bonds.values()], log_norm)
        return values | {"weight": np.array([self._weights[site] for site in self.orbits.stored_site])}

    def operator(self, keep: int) -> Network:
        return self._readout().dense(lambda site: np.eye(4), lambda bond: bond.leading(keep))

    def compact_operator(self, keep: int) -> Network:
        network = self._readout().dense(lambda site: _FOLD, lambda bond: bond.leading(keep))
        network.parities = {end: np.repeat([1, 1, -1, -1], bond.leading(keep)) for end, bond in self.bonds.items()}
        return network

    def pinned(self, state: np.ndarray | None = None) -> BlockNetwork:
        readout = self._readout()
        return readout.by_sector(self._initial_pin) if state is None else readout.whole(lambda site: state)

    def bp_network(self) -> Network:
        """Every pinned tensor is neutral, so messages that start without charge stay so. Most traps are charged."""
        network = self._readout().dense(self._initial_pin, lambda bond: [bond.counts[0], 0, 0, 0])
        leading = [np.eye(1, network.dimension(end), dtype=self.dtype)[0] for end in self.orbits.opposite]
        network.guides = dict(zip(self.orbits.opposite, self.device.all_to_device(leading)))
        return network

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        for (a, b), bond in self.bonds.items():
            yield f"bond/{a}-{b}", np.array([bond.weights, bond.sectors])
        yield from self._named_blocks()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        for a, b in self.bonds:
            weights, sectors = saved.read(f"{prefix}bond/{a}-{b}")
            self.bonds[a, b] = Bond(weights, sectors.astype(int))
        for index, site in self.sites.items():
            site.attach(self._legs(index))
        for name, block in self._named_blocks():
            saved.read_into(prefix + name, block, self.device)
        self._rotate()  # changes no bit, and gives the Gram matrices back

    def _log_norms(self) -> float:
        return sum(count * log(self.sites[site].norm / _STORED_NORM) for site, count in self.orbits.sites.items())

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
            self.device, self.dtype, self.orbits, self.sites, self.bonds, self.gates.field_before, self.log_scale
        )

    def _legs(self, site: int) -> list[Bond]:
        return [self.bonds[self.orbits.bond(end)] for end in self.orbits.ends[site]]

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
