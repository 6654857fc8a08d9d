"""Simple update on all bonds at once, on charge blocks, with one tensor for each orbit of sites.

The operator is the contraction of all W, each of unit norm and with the full λ on every leg, with 1/λ on each bond.
Between layers the tensors have already had the next layer's first field rotation, and their Gram matrices are known.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from math import log, sqrt

import numpy as np

from mpisim.devices import Array, Device
from mpisim.devices.linalg import require_finite
from mpisim.engines.base import SavedArrays
from mpisim.engines.networks.bonds import bond_limits, require_weight
from mpisim.engines.networks.engine import NetworkEngine
from mpisim.engines.networks.network import BlockNetwork, Network, Pins
from mpisim.engines.networks.parity.bond import Blocks, Bond, BondGate, BondUpdate, Twists, reweighted_grams
from mpisim.engines.networks.parity.layer import ParityLayer, recognise
from mpisim.engines.networks.parity.memory import first_capacities, may_compile, parity_memory
from mpisim.engines.networks.parity.part import Part, Report, Saved, Step
from mpisim.engines.networks.parity.readout import Readout
from mpisim.engines.networks.parity.site import SMALLEST_COMPILED, NewSite
from mpisim.engines.networks.parity.sites import Sites
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.team import Team
from mpisim.model.gates import Circuit, rotation
from mpisim.model.light_cone import reached
from mpisim.model.paulis import IDENTITY, X, Y, Z
from mpisim.model.probes import Values
from mpisim.model.symmetry import End

_STORED_NORM = 2.0**40  # keeps products of four small weights clear of float32's subnormals
_GAUGE_TOLERANCE = {"float32": 1e-6, "float64": 1e-11}
_LEAST_NOISE_FACTOR = 1e-16  # it leaves only rounding; a smaller one would underflow
_WORTH_SECTORS = 2**16  # elements; a smaller tensor's many tiny blocks cost more than its zeros
_GAUGE_SWEEPS = 30
_UNREACHED = Bond(np.ones(1), np.zeros(1, int))
_UNCHANGED = {(half, 0): np.ones((1, 1)) for half in (0, 1)}  # the map of such a bond
_FOLD = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])


class ParityEngine(NetworkEngine):
    memory = staticmethod(parity_memory)

    def __init__(
        self, settings: NetworkSettings, device: Device, circuit: Circuit | None = None, team: Team | None = None
    ) -> None:
        super().__init__(settings, device, circuit)
        self.sites = Sites(team or Team(device))
        self.gates = self._gates_at(1)  # of the next layer
        self.bonds: dict[End, Bond] = {}  # those that the operator has reached
        self._norms: dict[int, float] = {}  # of the stored tensors, on the sites that the next layer reaches
        self._capacities = first_capacities(settings, self.circuit, type(device))
        self._may_compile = may_compile(settings)
        self._grams: dict[End, Blocks] = {}  # of the normalised tensors
        self._signed_grams: dict[End, Blocks] = {}  # if reweighted
        self._weights: dict[int, float] = {}  # n(r)
        self._largest_site = 0
        self._add_sites(1)
        self._rotate(self.gates.field_before)

    @classmethod
    def refusal(cls, settings: NetworkSettings) -> str | None:
        if refusal := super().refusal(settings):  # first, since a graph of such degree takes long to build a layer on
            return refusal
        if settings.problem.is_damped:
            return "engine: the parity engine takes no amplitude damping; use dense, or auto"
        if not settings.problem.starts_as_one_string:
            return "engine: the parity engine evolves one Pauli string, not a sum or a state; use dense, or auto"
        if recognise(settings.circuit, settings.graph.size) is None:
            cause = "this layer breaks parity, or is not made of Z and XX rotations"
            return f"engine: {cause}; use the dense engine, or auto"
        return None

    def _gates_at(self, layer: int) -> ParityLayer:
        gates = recognise(self.circuit_at(layer), self.settings.graph.size)
        assert gates is not None
        return gates

    def _add_sites(self, layer: int) -> None:
        """Adds the sites that this layer reaches for the first time."""
        new = {}
        for site in reached(self.orbits, self.circuit, layer).sites:
            if site not in self._norms:
                pauli, capacity = self.start.get(site, IDENTITY), self._capacities.get(site, 1)
                twists, legs = self._twists(site), self._legs(site)
                new[site] = NewSite(pauli, twists, legs, capacity, self.dtype, self._may_compile)
                self._norms[site] = 1.0
        self.sites.ask(Part.add, new.items())

    def _apply_layer(self) -> None:
        gates, following = self.gates, self._gates_at(self.layer + 2)
        if self.circuit.is_noisy and not gates.noise_last:
            self._add_noise(self.layer)
        self._add_sites(self.layer + 2)
        log_factor = self._update(gates.bond_angles, gates.field_after + following.field_before, self.layer + 1)
        self.gates = following
        if self.keeps_scale:
            self.log_scale += self._log_norms() - log_factor
        if self.circuit.is_noisy and gates.noise_last:
            self._add_noise(self.layer + 1)

    def _update(self, bond_angles: dict[End, float], fields: np.ndarray, layer: int) -> float:
        """Applies the XX gates, then the field. Returns the log of the factor that the network gains by that."""
        gates = {}
        for end, limit in bond_limits(self.settings, self.circuit, layer).items():
            ends = (end, self.orbits.opposite[end])
            grams, twists = [self._truncation_grams(e) for e in ends], [self._twists(site) for site, _ in ends]
            angle = bond_angles.get((min(end), max(end)), 0.0)
            gates[end] = BondGate(self._bond(end), grams, twists, angle, limit, self.cutoff, self.settings.dtype)
        coming = iter(self.sites.factor(gates))
        updates: dict[End, BondUpdate] = {}

        def steps() -> Iterator[tuple[int, Step]]:
            """Gives each site's step as soon as its bonds are factored."""
            for site in self._norms:
                wanted = {self.orbits.bond(end) for end in self.orbits.ends[site]} & gates.keys()
                while not wanted <= updates.keys():
                    end, update = next(coming)
                    updates[end], self.bonds[end] = update, update.bond
                yield site, self._mapped_step(site, updates, _turns(fields[site]))

        self._advance(steps())
        for end, update in updates.items():
            self._count_truncation(update.loss, self.orbits.bonds[end])
        return sum(self.orbits.bonds[end] * log(update.norm) for end, update in updates.items())

    def _mapped_step(self, site: int, updates: dict[End, BondUpdate], mixing: np.ndarray) -> Step:
        """A site's step with its bonds' maps. The first leg's map also normalises the tensor, which costs nothing."""
        maps = []
        for end in self.orbits.ends[site]:
            bond = self.orbits.bond(end)
            maps.append(updates[bond].maps[end != bond] if bond in updates else _UNCHANGED)
        factor = _STORED_NORM / self._norms[site]
        if not maps:
            return self._step(site, mixing, (factor, factor))
        maps[0] = {key: factor * matrix for key, matrix in maps[0].items()}
        return self._step(site, mixing)._replace(maps=maps)

    def _step(self, site: int, mixing: np.ndarray, factors: tuple[float, float] = (1.0, 1.0)) -> Step:
        return Step(self._legs(site), (), factors, mixing, list(self.orbits.own_legs(site)), self.is_reweighted)

    def _rotate(self, fields: np.ndarray) -> None:
        self._advance((site, self._step(site, _turns(fields[site]))) for site in self._norms)

    def _advance(self, steps: Iterable[tuple[int, Step]]) -> None:
        reports = self.sites.ask(Part.advance, steps)
        for site, report in reports.items():
            self._take_report(site, report)
        self._largest_site = max(report.size for report in reports.values())
        vars(self).pop("_readout", None)

    def _take_report(self, site: int, report: Report) -> None:
        """Keeps a site's Gram matrices. Their traces give its norm and n(r)."""
        halves = np.array([sum(g.trace() for (s, _), g in report.grams[0].items() if s == half) for half in (0, 1)])
        require_finite(halves)
        total = float(halves.sum())
        require_weight(total)
        self._norms[site] = sqrt(total)
        self._weights[site] = min(1.0, float(report.x_weight + halves[1]) / total)
        for found, kept in ((report.grams, self._grams), (report.signed_grams, self._signed_grams)):
            for end, blocks in zip(self.orbits.own_legs(site).values(), found):
                kept[end] = {key: matrix / total for key, matrix in blocks.items()}

    def _truncation_grams(self, end: End) -> tuple[Blocks, Blocks]:
        """The Gram matrices in the norm of the truncation, for a new charge of 0 and of 1."""
        if not self.is_reweighted:
            return self._grams[end], self._grams[end]
        bond, twist = self._bond(end), self._twists(end[0])[0]
        return reweighted_grams(bond, twist, self._grams[end], self._signed_grams[end], self.settings.reweight)

    def _add_noise(self, layer: int) -> None:
        """Applies the noise. That spoils the gauge, which gates of angle 0 restore, each being one BP sweep.

        Every factor that is taken out on the way goes into `log_scale`: that loss of norm is physical.
        """
        before = self._log_norms()
        tolerance = max(_GAUGE_TOLERANCE[self.settings.dtype], self._gauge_error())
        steps = {}
        for site in self._norms:
            noise = np.maximum(self.gates.noise[site], _LEAST_NOISE_FACTOR)
            shrink = np.diag([noise[X], noise[Y] / noise[Z]])
            steps[site] = self._step(site, np.array([shrink, shrink]), (1.0, float(noise[Z])))
        self._advance(steps.items())
        self.log_scale += self._log_norms() - before
        for _ in range(0 if self.is_reweighted else _GAUGE_SWEEPS):
            if self._gauge_error() <= tolerance:
                break
            self.log_scale -= self._update({}, np.zeros(self.settings.graph.size), layer)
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
        return self._readout.dense(lambda site: np.eye(4), lambda bond: bond.leading(keep))

    def compact_operator(self, keep: int) -> Network:
        return self._readout.dense(lambda site: _FOLD, lambda bond: bond.leading(keep))

    def pinned(self, pins: Pins) -> BlockNetwork:
        keeps_sectors = all(np.count_nonzero(pins(site)) == 1 for site in self._norms)
        is_large = self._largest_site > _WORTH_SECTORS
        network = self._readout.pinned(pins, by_sector=keeps_sectors and is_large)
        network.may_compile &= keeps_sectors or not is_large  # on large tensors without sectors, BLAS is faster
        return network

    def bp_network(self) -> Network:
        """The pinned network on its neutral states alone, which keeps BP out of most traps, since those are charged.

        Every pinned tensor is neutral, so messages that start without charge stay so.
        """
        network = self._readout.dense(self.initial_pin, lambda bond: [bond.counts[0], 0, 0, 0])
        leading = [np.eye(1, network.dimension(end), dtype=self.dtype)[0] for end in self.region.opposite]
        network.guides = dict(zip(self.region.opposite, network.device.all_to_device(leading)))
        return network

    def save(self) -> Iterator[tuple[str, Array]]:
        """Gives the bonds and the sites. In a team, each member saves its own sites instead."""
        yield from super().save()
        for (a, b), bond in self.bonds.items():
            yield f"bond/{a}-{b}", np.array([bond.weights, bond.sectors])
        if self.sites.team.size == 1:
            yield from self.sites.own.save()

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self.gates = self._gates_at(self.layer + 1)
        self._add_sites(self.layer + 1)
        for a, b in self.region.bonds:
            weights, sectors = saved.read(f"{prefix}bond/{a}-{b}")
            self.bonds[a, b] = Bond(weights, sectors.astype(int))
        self.sites.ask(Part.load, [(site, Saved(saved, prefix, self._legs(site))) for site in self._norms])
        self._rotate(np.zeros(self.settings.graph.size))  # changes no bit, and gives the Gram matrices back

    def _log_norms(self) -> float:
        return sum(self.orbits.sites[site] * log(norm / _STORED_NORM) for site, norm in self._norms.items())

    def _gauge_error(self) -> float:
        errors = [0.0]
        for end, bond in self.bonds.items():
            scale = np.outer(bond.weights, bond.weights)
            errors += [float(np.abs(scale * (m - np.eye(len(m)))).max()) for m in self._messages(end)]
        return max(errors)

    def _messages(self, end: End) -> list[np.ndarray]:
        ends = (end, self.orbits.opposite[end])
        return [self.bonds[end].message(self._grams[e], self._twists(e[0])) for e in ends]

    @cached_property
    def _readout(self) -> Readout:
        return Readout(
            self.sites,
            self.dtype,
            self.orbits,
            self.region,
            self.bonds,
            {site: self._legs(site) for site in self._norms},
            self._norms,
            self.gates.field_before,
            self.log_scale,
            self._may_compile and self._largest_site >= SMALLEST_COMPILED,
        )

    def _legs(self, site: int) -> list[Bond]:
        return [self._bond(end) for end in self.orbits.ends[site]]

    def _bond(self, end: End) -> Bond:
        return self.bonds.get(self.orbits.bond(end), _UNREACHED)

    def _twists(self, site: int) -> Twists:
        sides = self.orbits.lattice.sublattice
        return (sides[site], 1 - sides[site]) if sides else (0, 0)


def _turns(angle: float) -> np.ndarray:
    """The field's rotation of (X, Y), for n = 1 and n = 3. W[1] holds -Y where n = 3, so there it is reversed."""
    turn = rotation(angle, Z)[1:3, 1:3]
    return np.array([turn, turn.T])
