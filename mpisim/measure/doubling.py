"""C after n layers as the overlap of two operators, one evolved forward and one backward for half as long.

⟨O|Lⁿ O⟩ = ⟨(Lᵀ)ᵏ O|Lⁿ⁻ᵏ O⟩ holds for any layer L, so also with noise and for the first-order step.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import NetworkEngine, SavedArrays, Values
from mpisim.measure.bethe import Messages
from mpisim.measure.compress import leading_indices, leading_states
from mpisim.measure.overlap import Overlap, loop_trace
from mpisim.model.config import Config
from mpisim.model.network import Network

PLAQUETTE_STATES = 24  # on a plaquette's own bonds; the cost is their sixth power
_SKETCH_STATES = 12  # BP first runs on these, where a sweep costs next to nothing
_CUTOFF = 3e-4  # both halves are truncated, so the overlap loses only about the square of this


def half_config(config: Config) -> Config:
    """The run of either half."""
    return replace(config, chi=config.doubling_chi, steps=(config.steps + 1) // 2, cutoff=max(config.cutoff, _CUTOFF), state=None)


class Doubling:
    def __init__(self, config: Config, device: Device, engine: type[NetworkEngine]) -> None:
        self.device, half = device, half_config(config)
        self.halves = (engine(half, device), engine(half, device, half.circuit.transposed()))
        self._networks: dict[int, Network] = {}

    def step(self) -> None:
        behind = int(self.halves[1].layer < self.halves[0].layer)
        self._networks.pop(behind, None)
        self.halves[behind].step()

    def measure(self) -> Values:
        for index, half in enumerate(self.halves):
            if index not in self._networks:
                self._networks[index] = half.operator(half.config.chi)
        values: Values = {"doubling_fidelity": float(np.exp(sum(half.log_fidelity for half in self.halves)))}
        overlap = self._converged(self._networks[0], self._networks[1])
        if overlap is not None:
            bethe = overlap.value()
            values |= {"c_doubled_bp": bethe, "c_doubled": bethe * self._plaquette_factor(overlap) if bethe else 0.0}
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        for index, half in enumerate(self.halves):
            yield from ((f"{index}/{name}", array) for name, array in half.save())

    def load(self, saved: SavedArrays, prefix: str) -> None:
        for index, half in enumerate(self.halves):
            half.load(saved, f"{prefix}{index}/")

    def _converged(self, ket: Network, bra: Network) -> Overlap | None:
        """The value is stationary in the messages, so loose tolerances do."""
        device, orbits = self.device, ket.orbits
        small = [leading_states(device, network, _SKETCH_STATES) for network in (ket, bra)]
        sketch = Overlap(device, *small, _first_states(device, *small))
        if not sketch.converge(tolerance=3e-3, max_sweeps=30):
            return None
        if (ket.size, bra.size) == (small[0].size, small[1].size):
            return sketch
        full = []
        for end, message in zip(sketch.messages, device.all_to_host(list(sketch.messages.values()))):
            weights = [network.weights[orbits.bond(end)] for network in (ket, bra)]
            full.append(np.zeros([len(w) for w in weights], message.dtype))
            full[-1][np.ix_(*(leading_indices(w, _SKETCH_STATES) for w in weights))] = message
        overlap = Overlap(device, ket, bra, dict(zip(sketch.messages, device.all_to_device(full))))
        return overlap if overlap.converge(tolerance=5e-2, max_sweeps=12) else None

    def _plaquette_factor(self, overlap: Overlap) -> float:
        """The product, over plaquettes, of the exact value inside the messages over the Bethe value."""
        device, plaquettes = self.device, overlap.ket.orbits.plaquettes
        ratios = []
        for loop in plaquettes:
            corners = overlap.corners(loop, PLAQUETTE_STATES, split=False)
            ratio = loop_trace(device, [corner.matrices[0] for corner in corners])
            with np.errstate(all="ignore"):  # a Bethe value of 0 gives NaN: the estimator does not apply
                for before, corner in zip(corners[-1:] + corners, corners):
                    site_term = corner.from_behind @ corner.matrices[0] @ corner.from_ahead
                    ratio = ratio * (corner.from_behind @ before.from_ahead) / site_term
            ratios.append(ratio)
            del corners, before, corner
        with np.errstate(all="ignore"):
            factor = float(np.prod([r**count for r, count in zip(device.all_to_host(ratios), plaquettes.values())]))
        return factor if np.isfinite(factor) else np.nan


def _first_states(device: Device, ket: Network, bra: Network) -> Messages:
    """Messages that join the first state of the ket with the first of the bra, and so carry no charge."""
    ends = list(ket.orbits.opposite)
    messages = [np.zeros((ket.dimension(end), bra.dimension(end)), ket.tensors[end[0]].dtype) for end in ends]
    for message in messages:
        message[0, 0] = 1
    return dict(zip(ends, device.all_to_device(messages)))
