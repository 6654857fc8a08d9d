"""Further BP attempts on a suspect layer, and the Bethe value that follows from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpisim.common.quantities import Outcome, Table
from mpisim.devices import Array, Device
from mpisim.engines.base import ATTEMPT_COLUMNS, Attempt, SavedArrays
from mpisim.engines.networks.measure.bethe.propagation import bethe_estimate
from mpisim.engines.networks.measure.bethe.traps import calm_class, choose, wants_retry
from mpisim.engines.networks.network import Network, in_region, settled
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.model.light_cone import reached
from mpisim.model.probes import Values


@dataclass(frozen=True)
class PinnedRetry:
    """A layer's pinned network, on which BP can be run again."""

    network: Network

    def attempt(self, damping: float) -> Attempt:
        """Runs BP from the engine's guides, since another damping alone often falls into the same trap."""
        return bethe_estimate(self.network, damping, {end: guide + 1e-4 for end, guide in self.network.guides.items()})

    def save(self) -> tuple[dict[str, Any], list[tuple[str, Array]], Device]:
        network = self.network
        arrays = [(f"site/{site}", tensor) for site, tensor in network.tensors.items()]
        arrays += [(f"guide/{a}-{b}", guide) for (a, b), guide in network.guides.items()]
        return {"log_scale": network.log_scale}, arrays, network.device

    @classmethod
    def load(cls, settings: NetworkSettings, saved: SavedArrays, layer: int, device: Device) -> "PinnedRetry":
        orbits = reached(settings.orbits, settings.circuit, layer)
        tensors = {site: saved.read_to(f"site/{site}", device) for site in orbits.sites}
        for site, tensor in tensors.items():  # format 1 has the legs outside the light cone too
            if tensor.ndim > len(orbits.ends[site]):
                tensors[site] = in_region(tensor, settings.orbits, orbits, site)
        guides = {(a, b): saved.read_to(f"guide/{a}-{b}", device) for a, b in orbits.opposite}
        return cls(*settled(device, Network(device, orbits, tensors, float(saved.header["log_scale"]), guides=guides)))


def first_attempt(settings: NetworkSettings, row: Values) -> Attempt:
    sweeps = int(np.asarray(row["bp_sweeps"]))
    return Attempt(settings.damping, float(row["c_bethe_raw"]), sweeps, float(row["bp_delta"]))


def settle_bethe(settings: NetworkSettings, table: Table, layer: int) -> None:
    """Fills in `c_bethe` and `trap_outcome`. While an attempt is still out, the first one's value stands."""
    first = first_attempt(settings, {name: table[name][layer] for name in ("c_bethe_raw", "bp_sweeps", "bp_delta")})
    value, outcome = first.value, Outcome.NOT_RETRIED
    if settings.retry and wants_retry(table["trap"][layer]):
        columns = [table[name][layer] for name in ATTEMPT_COLUMNS]
        for column, entry in zip(columns, first):
            column[0] = entry
        attempts = [Attempt(*entries) for entries in zip(*columns)]
        outcome = Outcome.PENDING
        if all(attempt.sweeps >= 0 for attempt in attempts):
            value, outcome = choose(attempts, _accepted_before(table, layer), table["gate_err"][layer])
    table["c_bethe"][layer], table["trap_outcome"][layer] = value, outcome
    if outcome == Outcome.CONFIRMED:
        table["trap"][layer] = calm_class(table["saturation"][layer])


def _accepted_before(table: Table, layer: int) -> list[float]:
    """The last three values if all were accepted, or else the last accepted one."""
    accepted = np.flatnonzero(table["trap_outcome"][:layer] != Outcome.UNRESOLVED)[-3:]
    unbroken = len(accepted) > 0 and accepted[0] == layer - len(accepted)
    return list(table["c_bethe"][accepted if unbroken else accepted[-1:]]) or [1.0]
