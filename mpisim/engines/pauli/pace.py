"""A table that has all but stopped growing creates its last strings in batches.

To wire a single new string costs a shard about as much as to rotate all its others. So between batches a quiet table
creates only what is urgent: what twice its threshold would.
"""

from mpisim.engines.pauli.table import Ledger

_PERIOD = 8  # layers from one batch to the next
_QUIET_GROWTH = 1 / 64  # of the table, for each layer
_FEWEST_STRINGS = 2**12  # a smaller table gains nothing by waiting
_URGENT = 2.0


class Pace:
    """All members decide alike, since they look only at the ledger."""

    def __init__(self, ledger: Ledger, is_steady: bool) -> None:
        """Unless `is_steady`, the table is wired anew in each layer, and never waits."""
        self._ledger, self._is_steady = ledger, is_steady
        self.level = 1.0  # the present layer's factor on the threshold

    def begin(self, layer: int) -> None:
        is_batch = layer % _PERIOD == 0
        self.level = _URGENT if self._ledger.is_quiet and not is_batch else 1.0
        layers_served = _PERIOD if self._ledger.is_quiet and is_batch else 1
        self._quiet_below = self._ledger.strings * (1 + layers_served * _QUIET_GROWTH)

    def end(self) -> None:
        self._ledger.is_quiet = self._is_steady and _FEWEST_STRINGS <= self._ledger.strings < self._quiet_below
