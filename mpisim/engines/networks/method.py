"""The declaration of the parity and dense engines, with their estimators."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import Table
from mpisim.devices import Device
from mpisim.engines.base import SavedArrays
from mpisim.engines.method import Changes, Cost, Ladder, Method, Size
from mpisim.engines.networks import diagnosis, error_bars, planning
from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.division import SiteDivision
from mpisim.engines.networks.kinds import engine_class
from mpisim.engines.networks.measure.bethe.retries import PinnedRetry, settle_bethe
from mpisim.engines.networks.measure.bethe.traps import wants_retry
from mpisim.engines.networks.measure.doubled.doubling import half_settings
from mpisim.engines.networks.measure.measured import MeasuredNetwork
from mpisim.engines.networks.measure.memory import bp_network_elements, measurement_bytes, small_work_bytes
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.networks.parity.memory import compiles_kernels, matrix_bytes
from mpisim.engines.networks.settings import NetworkSettings
from mpisim.engines.networks.site_bars import add_site_bars
from mpisim.engines.team import Team
from mpisim.model.probes import Values
from mpisim.model.problem import Problem
from mpisim.settings.limits import MAX_CHI


@dataclass(frozen=True)
class NetworkMethod(NetworkSettings, Method):
    advice = diagnosis.ADVICE

    @property
    def heeded(self) -> list[str]:
        of_the_other = ("qr", "qr_min_columns", "qr_min_aspect") if self.conserves_parity else ("symmetry",)
        return [name for name in super().heeded if name not in of_the_other]

    def idle_settings(self) -> dict[str, str]:
        idle = {}
        if not self.doubling_chi:
            idle["doubling_chi"] = "there is no time doubling with --measure bethe, or outside the paper's kind of run"
        if self.measure == "bethe" and not self.problem.has_state and self.problem.starts_as_one_string:
            idle["boundary_dim"] = "--measure bethe contracts no loops"
        if not self.retry:
            idle["retry_damping"] = "--no-retry makes no retries"
        if self.qr != "adaptive":
            idle |= dict.fromkeys(("qr_min_columns", "qr_min_aspect"), "it belongs to --qr adaptive")
        return idle

    def refusal(self) -> str | None:
        return engine_class(self).refusal(self)

    def defaults(self, given: Collection[str]) -> Changes:
        if not self.chi:
            hint = "give the largest bond dimension, such as --chi 32, or --target-error 1e-3"
            raise InputError(f"chi is missing: {hint}")
        qr = self.qr if "qr" in given or self.conserves_parity else self.traits.usual_qr
        cutoff = replace(self, qr=qr).least_cutoff if self.cutoff is None else self.cutoff
        usual = self.usual_doubling_chi
        return {"qr": qr, "cutoff": cutoff, "doubling_chi": usual and (self.doubling_chi or usual)}

    def for_density(self) -> Method:
        """The method for the state. It takes the dense engine, since the parity engine cannot hold a state."""
        density = replace(self, problem=self.problem.as_density)
        return replace(density, engine="dense", qr="gram") if self.conserves_parity else density

    def shared_evolution(self) -> Hashable | None:
        return () if self.problem.is_density else None

    def start(self, team: Team) -> MeasuredNetwork:
        device = team.leader.device
        engine = ParityEngine(self, device, team=team) if self.conserves_parity else DenseEngine(self, device)
        return MeasuredNetwork(engine)

    def memory(self, device: type[Device], threads: int) -> int:
        return engine_class(self).memory(self, device, threads) + measurement_bytes(self, device, threads)

    def host_memory(self, threads: int) -> int:
        return matrix_bytes(self) + small_work_bytes(self, threads)

    def compiles(self, device: type[Device]) -> bool:
        evolved = [self, half_settings(self)] if self.doubling_chi else [self]
        return any(settings.conserves_parity and compiles_kernels(settings, device) for settings in evolved)

    def size(self) -> Size:
        def changes(chi: int) -> Changes:
            follows_chi = self.doubling_chi == self.usual_doubling_chi
            return {"chi": chi} | ({"doubling_chi": replace(self, chi=chi).usual_doubling_chi} if follows_chi else {})

        return Size("χ", MAX_CHI, changes)

    @property
    def spreads(self) -> bool:
        return self.conserves_parity

    def division(self, whole_bytes: dict[type[Device], int], threads: int) -> SiteDivision:
        return SiteDivision(self, whole_bytes, threads)

    def cost(self, coarser: Sequence[Table] = (), ahead: int = 1) -> Cost:
        return planning.layer_cost(self)

    @classmethod
    def ladders(cls, engine: str, problem: Problem, target: float) -> list[Ladder]:
        return planning.network_ladders(engine, problem)

    def conclude(self, table: Table, layer: int) -> None:
        if self.problem.starts_as_one_string:
            settle_bethe(self, table, layer)
        error_bars.add_estimates(self, table, layer)
        add_site_bars(self, table, layer)

    def retry_dampings(self, row: Values) -> Sequence[float]:
        return self.retry_damping if self.retry and wants_retry(float(row.get("trap", 0))) else ()

    def retry_bytes(self) -> int:
        return int(1.1 * bp_network_elements(self)) * np.dtype(self.dtype).itemsize

    def load_retry(self, saved: SavedArrays, layer: int, device: Device) -> PinnedRetry:
        return PinnedRetry.load(self, saved, layer, device)

    def remedy(self, table: Table, layer: int) -> str:
        return diagnosis.network_remedy(self, table, layer)

    def warnings(self, table: Table) -> dict[str, str]:
        return diagnosis.network_warnings(self, table)

    def estimators(self, table: Table) -> str:
        return "+".join(name for name in ("bethe", "boundary", "doubled") if np.isfinite(table[f"c_{name}"][-1]))
