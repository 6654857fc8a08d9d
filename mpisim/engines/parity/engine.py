"""Simple update on all bonds at once, on charge blocks, with one tensor for each orbit of sites.

The operator is the contraction of all W, each of unit norm and with the full λ on every leg, with 1/λ on each bond.
Between layers the tensors have already had the next layer's first field rotation, and their Gram matrices are known.
"""

from collections.abc import Callable, Iterator
from math import log, prod, sqrt
from typing import TypeVar

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import NetworkEngine, SavedArrays, Values
from mpisim.engines.bonds import bond_limits, saturation, site_shapes
from mpisim.engines.parity.bond import Blocks, Bond, BondUpdate, update_bond
from mpisim.engines.parity.memory import LARGE_SITE, half_capacities, parity_memory
from mpisim.engines.parity.site import Sectors, Site
from mpisim.errors import NumericalError
from mpisim.model.circuit import IDENTITY, Circuit, Z, rotation
from mpisim.model.config import Config
from mpisim.model.network import BlockNetwork, Network
from mpisim.model.symmetry import End

Result = TypeVar("Result")

_STORED_NORM = 2.0**40  # keeps products of four small weights clear of float32's subnormals
_GAUGE_TOLERANCE = {"float32": 1e-6, "float64": 1e-11}
_GAUGE_SWEEPS = 30


class ParityEngine(NetworkEngine):
    memory = staticmethod(parity_memory)

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        lattice = self.orbits.lattice
        capacities = half_capacities(config)
        self.sites = {}
        for site, capacity in capacities.items():
            twists = (lattice.sublattice[site], 1 - lattice.sublattice[site]) if lattice.sublattice else (0, 0)
            degree = len(lattice.neighbours[site])
            self.sites[site] = Site(device, self.dtype, self.start.get(site, IDENTITY), twists, degree, capacity)
        self.bonds = {end: Bond(np.ones(1), np.zeros(1, int)) for end in self.orbits.bonds}
        self._spare = device.xp.empty(max(capacities.values()), self.dtype)
        self._norms: dict[int, float] = {}  # of the stored tensors; the next maps divide by them
        self._grams: dict[End, Blocks] = {}
        self._weights: dict[int, float] = {}
        self._rotate(self.circuit.field_before)

    @staticmethod
    def layer_flops(config: Config) -> float:
        shapes = site_shapes(config.orbits, config.chi, config.steps).values()
        return sum(1.5 * prod(shape) * sum(shape) + 20 * sum(size**3 for size in shape) + 1e7 for shape in shapes)

    def step(self) -> None:
        circuit = self.circuit
        self.gate_err = 0.0
        if circuit.is_noisy and not circuit.noise_last:
            self._add_noise()
        self.layer += 1
        self._update_bonds(circuit.bond_angles)
        self._rotate(circuit.field_after + circuit.field_before)
        if circuit.is_noisy and circuit.noise_last:
            self._add_noise()

    def observe(self) -> Values:
        log_norm = 0.0
        for end, count in self.orbits.bonds.items():
            # Each site's term changes by this factor for each message that is updated, and so does the bond's term.
            weights, (here, there) = self.bonds[end].weights, self._messages(end)
            log_norm += count * log(max(np.sum(np.outer(weights, weights) * here * there), 1e-300))
        saturations = [saturation(bond.weights, self.config.chi) for bond in self.bonds.values()]
        dimensions = [len(bond.weights) for bond in self.bonds.values()]
        values = self._common_values(saturations, dimensions, float(np.exp(min(log_norm, 80))))
        return values | {"weight": np.array([self._weights[site] for site in self.orbits.stored_site])}

    def operator(self, keep: int) -> Network:
        return self._read(lambda site: np.eye(4), lambda bond: bond.leading(keep))

    def pinned(self, state: np.ndarray | None = None) -> BlockNetwork:
        def neutral_blocks(index: int) -> Iterator[tuple[Sectors, Array]]:
            return self.sites[index].pinned_blocks(self._stored_pins(self._initial_pin(index)) / self._norms[index])

        def one_block(index: int) -> Iterator[tuple[Sectors, Array]]:  # a state conserves no charge
            site = self.sites[index]
            pins = self._stored_pins(np.atleast_2d(state)) / self._norms[index]
            yield (0,) * len(site.bonds), site.read(pins, [bond.counts for bond in site.bonds])[0, ...]

        if state is None:
            weights = {end: [bond.weights[bond.sectors == k] for k in range(4)] for end, bond in self.bonds.items()}
            return BlockNetwork(self.orbits, weights, neutral_blocks, self.log_scale, self.dtype)
        weights = {end: [bond.weights] for end, bond in self.bonds.items()}
        return BlockNetwork(self.orbits, weights, one_block, self.log_scale, self.dtype, concurrent=False)

    def bp_network(self) -> Network:
        """Every pinned tensor is neutral, so messages that start without charge stay so. Most traps are charged."""
        network = self._read(self._initial_pin, lambda bond: [bond.counts[0], 0, 0, 0])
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
        self._survey(lambda site: self.device.xp.zeros((), np.float64))

    def _update_bonds(self, angles: dict[End, float]) -> float:
        """The XX gates. Returns the log of the factor that the new weights and tensors carry beyond the operator."""
        config, orbits = self.config, self.orbits
        limits = bond_limits(orbits, config.chi, self.layer)

        def update(end: End) -> BondUpdate:
            other = orbits.opposite[end]
            grams, twists = (
                (self._grams[end], self._grams[other]),
                (self.sites[end[0]].twists, self.sites[other[0]].twists),
            )
            angle = angles.get((min(end), max(end)), 0.0)
            return update_bond(self.bonds[end], grams, twists, angle, limits[end], config.cutoff, config.dtype)

        work = sum(len(bond.weights) ** 3 for bond in self.bonds.values()) // 8
        maps: dict[End, Blocks] = {}
        log_factor = 0.0
        for end, result in zip(orbits.bonds, self.device.host_map(update, orbits.bonds, size=work)):
            self.bonds[end] = result.bond
            maps[end], maps[orbits.opposite[end]] = result.maps
            self._count_truncation(result.lost, orbits.bonds[end])
            log_factor += orbits.bonds[end] * log(result.norm)
        self._apply(maps)
        return log_factor

    def _apply(self, maps: dict[End, Blocks]) -> None:
        """Multiplies every leg by its map. The last leg's map also normalises the tensor."""
        wanted = {}
        for site in self.sites:
            ends = self.orbits.ends[site]
            for leg, end in enumerate(ends):
                factor = _STORED_NORM / self._norms[site] if leg == len(ends) - 1 else 1.0
                wanted |= {(site, leg, key): (factor * matrix).astype(self.dtype) for key, matrix in maps[end].items()}
        legs: dict[int, list[Blocks]] = {site: [{} for _ in self.orbits.ends[site]] for site in self.sites}
        for (site, leg, key), matrix in zip(wanted, self.device.all_to_device(list(wanted.values()))):
            legs[site][leg][key] = matrix

        def apply(index: int) -> None:
            site = self.sites[index]
            if legs[index]:
                site.apply(legs[index], self._legs(index), self._spare if site.size > LARGE_SITE else None)
            else:
                for half in (0, 1):
                    site.scale(half, _STORED_NORM / self._norms[index])

        self._each_site(apply)

    def _rotate(self, angle: float, x_factor: float = 1.0, y_factor: float = 1.0) -> None:
        """The field turns X into Y. W[1] holds -Y where n = 3, so there it turns the other way."""
        turn = rotation(angle, Z)[1:3, 1:3]
        matrices = np.diag([x_factor, y_factor]) @ np.array([turn, turn.T])
        on_device = self.device.to_device(matrices.astype(self.dtype))
        self._survey(lambda site: site.mix(on_device))

    def _survey(self, mix: Callable[[Site], Array]) -> None:
        """After `mix`, which gives a site's weight on X: the Gram matrices, and from their traces norms and n(r)."""

        def survey(index: int) -> dict[tuple, Array]:
            site, legs = self.sites[index], self.orbits.own_legs(index)
            found: dict[tuple, Array] = {("x", index): mix(site)}
            for end, blocks in zip(legs.values(), site.grams(list(legs))):
                found |= {(end, key): matrix for key, matrix in blocks.items()}
            if not legs:  # a site without neighbours is one number in each half
                found |= {
                    (index, (s, 0)): b.astype(np.float64).reshape(1, 1) ** 2
                    for s in (0, 1)
                    for b in site.blocks[s].values()
                }
            return found

        found = {name: array for part in self._each_site(survey) for name, array in part.items()}
        grams: dict = {}
        for (owner, key), array in zip(found, self.device.all_to_host(list(found.values()))):
            grams.setdefault(owner, {})[key] = array
        for site, ends in ((site, self.orbits.ends[site]) for site in self.sites):
            blocks = grams.get(ends[0] if ends else site, {})
            halves = [sum(float(np.trace(matrix)) for (s, _), matrix in blocks.items() if s == half) for half in (0, 1)]
            require_finite(np.array(halves))
            if not sum(halves) > 0:
                raise NumericalError("truncation left nothing of the operator; raise chi")
            self._norms[site] = sqrt(sum(halves))
            self._weights[site] = min(1.0, (float(grams["x"][site]) + halves[1]) / sum(halves))
            self._grams |= {end: {key: matrix / sum(halves) for key, matrix in grams[end].items()} for end in ends}

    def _add_noise(self) -> None:
        """Noise is not unitary, so it spoils the gauge. Gates of angle 0 restore it, each being one BP sweep.

        Every factor that is taken out on the way goes into `log_scale`: that loss of norm is physical.
        """
        (xy_factor, z_factor), before = self.circuit.noise, self._log_norms()
        tolerance = max(_GAUGE_TOLERANCE[self.config.dtype], self._gauge_error())
        for site in self.sites.values():
            site.scale(1, z_factor)
        self._rotate(0.0, xy_factor, xy_factor / z_factor)
        self.log_scale += self._log_norms() - before
        for _ in range(_GAUGE_SWEEPS):
            if self._gauge_error() <= tolerance:
                break
            self.log_scale -= self._update_bonds({})
            self._rotate(0.0)
            self.log_scale += self._log_norms()

    def _log_norms(self) -> float:
        return sum(count * log(self._norms[site] / _STORED_NORM) for site, count in self.orbits.sites.items())

    def _gauge_error(self) -> float:
        errors = [0.0]
        for end, bond in self.bonds.items():
            scale = np.outer(bond.weights, bond.weights)
            errors += [float(np.abs(scale * (m - np.eye(len(m)))).max()) for m in self._messages(end)]
        return max(errors)

    def _messages(self, end: End) -> list[np.ndarray]:
        ends = (end, self.orbits.opposite[end])
        return [self.bonds[end].message(self._grams[e], self.sites[e[0]].twists) for e in ends]

    def _read(self, pins: Callable[[int], np.ndarray], leading: Callable[[Bond], list[int]]) -> Network:
        """Dense tensors that carry √λ on each leg."""
        counts = {end: leading(bond) for end, bond in self.bonds.items()}
        weights = {
            end: np.concatenate([bond.weights[bond.sectors == k][: counts[end][k]] for k in range(4)])
            for end, bond in self.bonds.items()
        }
        scales = dict(zip(weights, self.device.all_to_device([(w**-0.5).astype(self.dtype) for w in weights.values()])))

        def read(site: int) -> Array:
            bonds, rows = [self.orbits.bond(end) for end in self.orbits.ends[site]], self._stored_pins(pins(site))
            tensor = self.sites[site].read(np.atleast_2d(rows), [counts[end] for end in bonds])
            for leg, end in enumerate(bonds):
                tensor *= scales[end].reshape((-1,) + (1,) * (len(bonds) - 1 - leg))
            tensor *= 1 / self._norms[site]
            return tensor if rows.ndim == 2 else tensor.reshape(tensor.shape[1:])

        tensors = self.device.map(read, self.sites, size=sum(site.size for site in self.sites.values()) // 8)
        return Network(self.orbits, dict(zip(self.sites, tensors)), self.log_scale, weights)

    def _stored_pins(self, pins: np.ndarray) -> np.ndarray:
        """The same pins for the tensors as they are stored, one field rotation ahead."""
        turned = pins @ rotation(-self.circuit.field_before, Z)
        return np.where(np.abs(turned) > 1e-15, turned, 0.0)

    def _each_site(self, task: Callable[[int], Result]) -> list[Result]:
        """Threads share out the small sites, and the blocks of each large one."""
        sizes = {index: site.size for index, site in self.sites.items()}
        small = sorted((index for index in sizes if sizes[index] <= LARGE_SITE), key=sizes.__getitem__, reverse=True)
        results = self.device.map(task, small, size=sum(sizes[index] for index in small) // 8)
        return results + [task(index) for index in sizes if sizes[index] > LARGE_SITE]

    def _legs(self, site: int) -> list[Bond]:
        return [self.bonds[self.orbits.bond(end)] for end in self.orbits.ends[site]]

    def _named_blocks(self) -> Iterator[tuple[str, Array]]:
        for index, site in self.sites.items():
            for half in (0, 1):
                for grades, block in site.blocks[half].items():
                    yield f"site/{index}/{half}-{''.join(map(str, grades))}", block
