"""C after n layers as the overlap of two operators, one evolved forward and one backward for half as long.

⟨O|Lⁿ O⟩ = ⟨(Lᵀ)ᵏ O|Lⁿ⁻ᵏ O⟩ holds for any layer L, so also with noise and for the first-order step.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpisim.devices import Array, Device
from mpisim.engines.base import SavedArrays
from mpisim.engines.networks.bonds import device_for
from mpisim.engines.networks.kinds import engine_class
from mpisim.engines.networks.measure.doubled.conjugation import conjugated
from mpisim.engines.networks.measure.doubled.overlap import Overlap
from mpisim.engines.networks.measure.doubled.regions import on_one_region
from mpisim.engines.networks.measure.pinned.compress import leading_indices, leading_states
from mpisim.engines.networks.measure.pinned.contraction import contract_small
from mpisim.engines.networks.network import Network, settled
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.small_steps import angle_range
from mpisim.model.gates import Circuit
from mpisim.model.lattice import Lattice
from mpisim.model.probes import Values
from mpisim.model.symmetry import End

PLAQUETTE_STATES = 24  # on a plaquette's own bonds; the cost is their sixth power
_SKETCH_STATES = 12  # BP first runs on these, where a sweep costs next to nothing
_USEFUL_FIDELITY = 0.01
_HALVES_CUTOFF = 3e-4  # both halves are truncated, so the overlap loses only about the square of this
_SMALL_ANGLE = 0.02  # a weaker gate creates states near that cutoff, which then has to shrink with it


class _Half(NamedTuple):
    network: Network
    log_fidelity: float


def halves_cutoff(settings: NetworkSettings) -> float:
    _, weakest = angle_range(settings.problem)
    shrinking = min(1.0, weakest / _SMALL_ANGLE) ** 2 if weakest else 1.0
    return max(settings.least_cutoff, _HALVES_CUTOFF * shrinking)


def half_settings(settings: NetworkSettings) -> NetworkSettings:
    """The run of either half, on the fastest engine that suits the model."""
    engine = "dense" if ParityEngine.refusal(settings) else "parity"
    return replace(
        settings,
        engine=engine,
        chi=settings.doubling_chi,
        steps=(settings.steps + 1) // 2,
        cutoff=halves_cutoff(settings),
        problem=settings.problem.without_state,
        qr="gram",
    )


def loop_states(lattice: Lattice) -> int:
    """How many states a bond may have for both layers to be contracted whole: 5 on the square lattice."""
    return min(8, int(5 ** (4 / max(1, lattice.max_degree))))


def half_circuits(half: NetworkSettings) -> list[Circuit]:
    """The forward layer, and the backward one unless that half is the forward one's complex conjugate."""
    is_conjugate = half.conserves_parity and half.circuit.is_symmetric_and_real
    return [half.circuit] if is_conjugate else [half.circuit, half.circuit.transposed]


class Doubling:
    """The two halves of a run, which take the layers in turn."""

    def __init__(self, settings: NetworkSettings, device: Device) -> None:
        half = half_settings(settings)
        self.device = device = device_for(half, device)
        self._engines = [engine_class(half)(half, device, circuit) for circuit in half_circuits(half)]
        self._operators: dict[int, _Half] = {}  # of the forward half and the backward one

    def step(self, layer: int) -> None:
        """To this layer of the run. The forward half takes the odd ones."""
        behind = 1 - layer % 2
        if len(self._engines) == 1 and not behind:
            self._half(1)  # now, since it stays at the layer that the evolution leaves
        self._operators.pop(behind, None)
        if behind < len(self._engines):
            self._engines[behind].step()

    def measure(self) -> Values:
        forward, backward = self._half(0), self._half(1)
        fidelity = float(np.exp(forward.log_fidelity + backward.log_fidelity))
        values: Values = {"doubling_fidelity": fidelity}
        if fidelity < _USEFUL_FIDELITY:
            return values
        ket, bra = on_one_region(self._engines[0].orbits, *settled(self.device, forward.network, backward.network))
        sketch = self._sketch(ket, bra, _SKETCH_STATES)
        if sketch is None or (overlap := self._refine(sketch, ket, bra)) is None:
            return values
        bethe, corrected = overlap.estimates(PLAQUETTE_STATES)
        values |= {"c_doubled_bp": bethe, "c_doubled": corrected}
        if ket.orbits.lattice.has_loops and (keep := loop_states(ket.orbits.lattice)) > 2:
            (long, plaquettes), (coarser, _) = (self._loop_terms(sketch, keep - fewer, corrected) for fewer in (0, 1))
            values["long_loops"] = long
            # The sketch is as good as it agrees with a coarser one, and with the known plaquettes.
            values["long_loops_error"] = abs(long - coarser) + abs(corrected - bethe - plaquettes)
        return values

    def save(self) -> Iterator[tuple[str, Array]]:
        for index, engine in enumerate(self._engines):
            yield from ((f"{index}/{name}", array) for name, array in engine.save())

    def load(self, saved: SavedArrays, prefix: str) -> None:
        """The next layer needs no more of a backward half than the forward one has."""
        self._operators.clear()
        for index, engine in enumerate(self._engines):
            engine.load(saved, f"{prefix}{index}/")

    def _half(self, index: int) -> _Half:
        if index not in self._operators and index < len(self._engines):
            engine = self._engines[index]
            self._operators[index] = _Half(engine.compact_operator(engine.settings.chi), engine.log_fidelity)
        elif index not in self._operators:
            network, log_fidelity = self._half(0)
            self._operators[index] = _Half(conjugated(network, self._engines[0].start), log_fidelity)
        return self._operators[index]

    def _sketch(self, ket: Network, bra: Network, keep: int) -> Overlap | None:
        """Runs BP on the `keep` leading states of each bond. Returns None if it does not converge."""
        ket, bra = leading_states([ket, bra], keep)
        by_bond = {bond: _neutral_message(ket, bra, bond) for bond in ket.orbits.bonds}
        sketch = Overlap(ket, bra, {end: by_bond[ket.orbits.bond(end)] for end in ket.orbits.opposite})
        return sketch if sketch.converge(tolerance=3e-3, max_sweeps=40) else None

    def _refine(self, sketch: Overlap, ket: Network, bra: Network) -> Overlap | None:
        """Runs BP on all states. The value is stationary in the messages, so a loose tolerance does."""
        if (ket.size, bra.size) == (sketch.ket.size, sketch.bra.size):
            return sketch
        start = {}
        for end, message in zip(sketch.messages, sketch.device.all_to_host(list(sketch.messages.values()))):
            weights = [network.weights[ket.orbits.bond(end)] for network in (ket, bra)]
            start[end] = np.zeros([len(w) for w in weights])
            start[end][np.ix_(*(leading_indices(w, _SKETCH_STATES) for w in weights))] = message
        overlap = Overlap(ket, bra, start)
        return overlap if overlap.converge(tolerance=5e-2, max_sweeps=16) else None

    def _loop_terms(self, larger: Overlap, keep: int, corrected: float) -> tuple[float, float]:
        """What long loops and plaquettes add to C, judged on so few states that the network can be contracted whole."""
        sketch = self._sketch(larger.ket, larger.bra, keep)
        if sketch is None or (whole := contract_small(sketch.fused(), min(12, keep**2 // 2))) is None:
            return np.nan, np.nan
        bethe, with_plaquettes = sketch.estimates(keep)
        scale = float(np.clip(corrected / with_plaquettes, 0.5, 3)) if with_plaquettes else 1.0  # for the norm it lacks
        return scale * (whole - with_plaquettes), scale * (with_plaquettes - bethe)


def _neutral_message(ket: Network, bra: Network, bond: End) -> np.ndarray:
    """A first message for BP, which joins the first states of the two layers that are in the same sector."""
    is_neutral = ket.bond_sectors(bond)[:, None] == bra.bond_sectors(bond)
    return np.eye(1, is_neutral.size, int(is_neutral.argmax())).reshape(is_neutral.shape)
