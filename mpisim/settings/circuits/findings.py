"""What a reader learns of a circuit besides its gates: its measurements, its resets and its doubts."""

from collections.abc import Sequence

from mpisim.common.errors import InputError
from mpisim.settings.circuits.rotations import named

WIDEST_DEVIATION = 2.0  # a string's expectation lies between -1 and 1


class Findings:
    def __init__(self) -> None:
        self.measured: set[int] = set()
        self.resets: set[int] = set()
        self.bundle: str | None = None  # the name of a two-qubit definition that holds several two-qubit gates
        self.inexactness = 0.0  # of a string's expectation, from gates whose decomposition is not exact
        self._used: set[int] = set()
        self._doubts: dict[str, str] = {}

    def gate(self, name: str, sites: Sequence[int]) -> None:
        if not self.measured.isdisjoint(sites):
            cause = "comes after a measure there; only measurements at the end are allowed"
            raise InputError(f"{named(name, sites)} {cause}")
        self._used.update(sites)

    def reset(self, site: int) -> None:
        if site in self._used or site in self.measured:
            cause = "comes after a gate or a measure there, and such a reset cannot be run"
            raise InputError(f"reset on qubit {site} {cause}. A qubit may be reset only before it is used")
        self.resets.add(site)

    def doubt(self, topic: str, text: str) -> None:
        """Only the first doubt of a topic is kept."""
        self._doubts.setdefault(topic, text)

    @property
    def doubts(self) -> tuple[str, ...]:
        return tuple(self._doubts.values())
