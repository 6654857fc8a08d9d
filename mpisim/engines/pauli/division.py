"""Divides a run's tables among several devices. Keys deal the strings out evenly, so all shares are alike."""

from collections.abc import Sequence

from mpisim.devices import Device
from mpisim.engines.pauli.capacity import MOST_ROWS, capacities, table_bytes
from mpisim.engines.pauli.settings import PauliSettings
from mpisim.engines.team import Division, Share

_MPI_BUFFER_BYTES = 10 * 10**6  # which only large messages bring into use


class EvenDivision(Division):
    """Where the devices are of several kinds, each cost is the largest."""

    def __init__(self, settings: PauliSettings, whole_bytes: dict[type[Device], int], threads: int) -> None:
        self._settings, self._threads = settings, threads
        self._others = {kind: whole - table_bytes(settings, kind, threads) for kind, whole in whole_bytes.items()}
        self._rows = capacities(settings)[0].rows
        self.most_members = min(2**16, self._rows)

    def shares(self, budgets: Sequence[int]) -> list[Share] | None:
        need = max(self._need(kind, len(budgets)) for kind in self._others)
        if need > min(budgets) or self._rows > MOST_ROWS * len(budgets):
            return None
        return [Share(member, need) for member in range(len(budgets))]

    def _need(self, kind: type[Device], members: int) -> int:
        buffers = _MPI_BUFFER_BYTES if kind.kind == "cpu" else 0
        return self._others[kind] + buffers + table_bytes(self._settings, kind, self._threads, members)
