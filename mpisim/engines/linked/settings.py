"""The settings that the linked engine heeds."""

from dataclasses import dataclass

from mpisim.engines.base import EngineSettings
from mpisim.engines.linked.boxes import Box
from mpisim.engines.linked.expansion import Expansion, expansion_of

_ALWAYS_DOUBLE = 14  # sites. Boxes up to this size cost little and count many times, so they are kept from rounding


@dataclass(frozen=True)
class LinkedSettings(EngineSettings):
    box_sites: int

    @property
    def expansion(self) -> Expansion:
        return expansion_of(self.problem, self.box_sites)

    def dtype_of(self, box: Box) -> str:
        return "float64" if len(box.sites) <= _ALWAYS_DOUBLE else self.dtype
