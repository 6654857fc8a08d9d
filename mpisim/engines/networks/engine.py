"""What the two tensor-network engines share, and what estimators may ask of them."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisim.common.errors import InputError
from mpisim.devices import Array, Device
from mpisim.engines.base import Engine
from mpisim.engines.base import SavedArrays
from mpisim.model.probes import Values
from mpisim.engines.networks.bonds import Loss, saturation
from mpisim.engines.networks.network import BlockNetwork, Network, Pins
from mpisim.model.gates import Circuit
from mpisim.model.light_cone import reached
from mpisim.model.paulis import IDENTITY
from mpisim.model.symmetry import Orbits
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_NEIGHBOURS

# With --cutoff auto, a state goes if it weighs less than this share of the most that χ has made any bond discard.
_SHARE_OF_WORST_LOSS = 1 / 20
_LARGEST_AUTO_CUTOFF = 1e-3  # the operator's front begins as small states, and a larger one would hold it back
NETWORK_SETTINGS = (
    *("chi", "dtype", "cutoff", "damping", "retry", "retry_damping", "measure", "boundary_dim", "doubling_chi"),
    "reweight",
)


def default_doubling_chi(config: Config) -> int:
    """On the square lattice 24, down to 16 for a small χ, or a quarter of a large χ. Others get as large a tensor."""
    if config.measure == "bethe" or not config.is_papers_kind:
        return 0
    cheap = min(64, round(24 ** (4 / max(1, config.graph.max_degree))))
    return max(min(config.chi, cheap), min(16, 2 * cheap // 3), config.chi // 4)


class NetworkEngine(Engine):
    """An engine whose operator is a tensor network, which estimators contract."""

    def __init__(self, config: Config, device: Device, circuit: Circuit | None = None) -> None:
        super().__init__(config, device, circuit)
        self.orbits = config.orbits
        self.gate_err = 0.0  # of the last layer
        self.log_fidelity = 0.0
        self._worst_loss = 0.0
        self.start = dict(next(iter(self.problem.terms))) if self.problem.starts_as_one_string else {}
        # The operator is the network times exp(log_scale). In the paper's kind of run truncation is normalised away,
        # so that this is the norm which noise has left. Every other run keeps the operator's true scale.
        self.log_scale = 0.0
        self.keeps_scale = not config.is_papers_kind
        self.is_reweighted = config.reweight < 1

    @classmethod
    def refusal(cls, config: Config) -> str | None:
        degree = config.problem.orbits(()).lattice.max_degree
        if degree > MAX_NEIGHBOURS:
            cause = f"{config.lattice_label} has a site with {degree} neighbours"
            return f"{cause}; the limit is {MAX_NEIGHBOURS} for a tensor network. Use --engine pauli, or exact"
        return None

    @classmethod
    def with_defaults(cls, config: Config) -> Config:
        if not config.chi:
            raise InputError(
                "chi is missing: give the largest bond dimension, such as --chi 32, or --target-error 1e-3"
            )
        usual = default_doubling_chi(config)
        cutoff = config.least_cutoff if config.cutoff is None else config.cutoff
        return replace(config, cutoff=cutoff, doubling_chi=usual and (config.doubling_chi or usual))

    @property
    def region(self) -> Orbits:
        """What the operator has reached. All else is I, costs nothing, and is left out of the networks."""
        return reached(self.orbits, self.circuit, self.layer)

    @property
    def cutoff(self) -> float:
        """For the next truncation."""
        following = (_SHARE_OF_WORST_LOSS * self._worst_loss) ** 0.5 if self.config.cutoff == "auto" else 0.0
        return max(self.config.least_cutoff, min(following, _LARGEST_AUTO_CUTOFF))

    @property
    def gives_weights(self) -> bool:
        """n(r,t) is a property of O(t) in the plain norm."""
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
        """The same, folded if the engine conserves parity."""
        return self.operator(keep)

    @abstractmethod
    def pinned(self, pins: Pins) -> BlockNetwork:
        """The operator with each Pauli leg closed by a vector. Sites of one orbit must have the same."""

    @abstractmethod
    def bp_network(self) -> Network:
        """The operator pinned to its initial Paulis, on all the bond states that BP's messages may occupy."""

    def initial_pin(self, site: int) -> np.ndarray:
        return np.eye(4)[self.start.get(site, IDENTITY)]

    def _count_truncation(self, loss: Loss, bonds: int = 1) -> None:
        self.gate_err += bonds * loss.discarded
        self.log_fidelity += bonds * float(np.log1p(-loss.discarded))
        self._worst_loss = max(self._worst_loss, loss.beyond_limit)

    def _common_values(self, bond_weights: list[np.ndarray]) -> Values:
        values: Values = {
            "gate_err": self.gate_err,
            "fidelity": float(np.exp(self.log_fidelity)),
            "saturation": max((saturation(weights, self.config.chi) for weights in bond_weights), default=0.0),
            "max_bond": max(map(len, bond_weights), default=1),
        }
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
        """n(r) by BP."""

    def save(self) -> Iterator[tuple[str, Array]]:
        yield from super().save()
        yield "logs", np.array([self.log_fidelity, self.log_scale])
        if self.config.cutoff == "auto":
            yield "worst_loss", np.array(self._worst_loss)

    def load(self, saved: SavedArrays, prefix: str = "") -> None:
        super().load(saved, prefix)
        self.log_fidelity, self.log_scale = saved.read(f"{prefix}logs").tolist()
        if self.config.cutoff == "auto":
            self._worst_loss = float(saved.read(f"{prefix}worst_loss"))
