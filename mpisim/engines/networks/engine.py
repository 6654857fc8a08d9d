"""What the two tensor-network engines share, and what estimators may ask of them."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import Engine, SavedArrays
from mpisim.engines.networks.bonds import Loss, saturation
from mpisim.engines.networks.network import BlockNetwork, Network, Pins
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.gates import Circuit
from mpisim.model.light_cone import reached
from mpisim.model.paulis import IDENTITY
from mpisim.model.probes import Values
from mpisim.model.symmetry import Orbits
from mpisim.settings.limits import MAX_NEIGHBOURS

# With --cutoff auto, a state goes if it weighs less than this share of the most that χ has made any bond discard.
_SHARE_OF_WORST_LOSS = 1 / 20
_LARGEST_AUTO_CUTOFF = 1e-3  # the operator's front begins as small states, and a larger one would hold it back


class NetworkEngine(Engine):
    """An engine whose operator is a tensor network, which estimators contract."""

    def __init__(self, settings: NetworkSettings, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(settings, device)
        self.settings, self.circuit = settings, circuit or self.circuit
        self.orbits = settings.orbits
        self.gate_err = 0.0  # of the last layer
        self.log_fidelity = 0.0
        self._worst_loss = 0.0
        self.start = dict(next(iter(self.problem.terms))) if self.problem.starts_as_one_string else {}
        # The operator is the network times exp(log_scale). In the paper's kind of run truncation is normalised away,
        # so that this is the norm which noise has left. Every other run keeps the operator's true scale.
        self.log_scale = 0.0
        self.keeps_scale = settings.traits.keeps_scale
        self.is_reweighted = settings.reweight < 1

    @classmethod
    def refusal(cls, settings: NetworkSettings) -> str | None:
        """Why it cannot run this problem, if it cannot."""
        degree = settings.problem.orbits(()).lattice.max_degree
        if degree > MAX_NEIGHBOURS:
            cause = f"{settings.problem.name} has a site with {degree} neighbours"
            return f"{cause}; the limit is {MAX_NEIGHBOURS} for a tensor network. Use --engine pauli, or exact"
        return None

    @staticmethod
    @abstractmethod
    def memory(settings: NetworkSettings, device: type[Device], threads: int) -> int:
        """The most bytes that evolving the network can take, without its estimators."""

    @property
    def region(self) -> Orbits:
        """What the operator has reached. All else is I, costs nothing, and is left out of the networks."""
        return reached(self.orbits, self.circuit, self.layer)

    @property
    def cutoff(self) -> float:
        """The relative singular value below which the next truncation drops a state."""
        following = (_SHARE_OF_WORST_LOSS * self._worst_loss) ** 0.5 if self.settings.cutoff == "auto" else 0.0
        return max(self.settings.least_cutoff, min(following, _LARGEST_AUTO_CUTOFF))

    @property
    def gives_weights(self) -> bool:
        """Whether n(r,t) can be read off. That needs O(t) itself, truncated in the plain norm."""
        return not self.is_reweighted and not self.problem.runs_forward

    def step(self) -> None:
        self.gate_err = 0.0
        self._apply_layer()
        self.layer += 1

    @abstractmethod
    def _apply_layer(self) -> None: ...

    @abstractmethod
    def operator(self, keep: int) -> Network:
        """The operator on the `keep` leading states of each bond."""

    def compact_operator(self, keep: int) -> Network:
        """The same as `operator`, but with a Pauli axis of 2 if the engine conserves parity. See `Network`."""
        return self.operator(keep)

    @abstractmethod
    def pinned(self, pins: Pins) -> BlockNetwork:
        """The operator with each Pauli leg closed by a vector. Sites of one orbit must have the same."""

    @abstractmethod
    def bp_network(self) -> Network:
        """The operator pinned to its initial Paulis, on all the bond states that BP's messages may occupy."""

    def initial_pin(self, site: int) -> np.ndarray:
        """The vector that picks out the Pauli which the observable has on this site."""
        return np.eye(4)[self.start.get(site, IDENTITY)]

    def _count_truncation(self, loss: Loss, bonds: int = 1) -> None:
        self.gate_err += bonds * loss.discarded
        self.log_fidelity += bonds * float(np.log1p(-loss.discarded))
        self._worst_loss = max(self._worst_loss, loss.beyond_limit)

    def _common_values(self, bond_weights: list[np.ndarray]) -> Values:
        values: Values = {
            "gate_err": self.gate_err,
            "fidelity": float(np.exp(self.log_fidelity)),
            "saturation": max((saturation(weights, self.settings.chi) for weights in bond_weights), default=0.0),
            "max_bond": max(map(len, bond_weights), default=1),
        }
        if not self.problem.is_density:
            values["network_norm"] = float(np.exp(self.log_scale))
        if not self.gives_weights:  # nor the plain norm
            return values if self.circuit.is_noisy or self.problem.is_density else values | {"noise_norm": 1.0}
        bethe_norm = float(np.exp(min(self._log_bethe_norm(), 80.0)))
        values |= {"bethe_norm": bethe_norm, "norm_exploded": float(not bethe_norm < 2)}
        log_noise_norm = self.log_scale - (self.log_fidelity / 2 if self.keeps_scale else 0.0)
        noise_norm = float(np.exp(log_noise_norm)) if self.circuit.is_noisy else 1.0
        return values | {"noise_norm": noise_norm, "weight": self._site_weights()}

    @abstractmethod
    def _log_bethe_norm(self) -> float: ...

    @abstractmethod
    def _site_weights(self) -> np.ndarray:
        """The weight n(r) that the operator has on each site, as BP estimates it."""

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "logs", np.array([self.log_fidelity, self.log_scale])
        if self.settings.cutoff == "auto":
            yield "worst_loss", np.array(self._worst_loss)

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self.log_fidelity, self.log_scale = saved.read(f"{prefix}logs").tolist()
        if self.settings.cutoff == "auto":
            self._worst_loss = float(saved.read(f"{prefix}worst_loss"))
