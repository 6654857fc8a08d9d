"""The arrays of one shard's wiring, which grow as its kernel asks."""

import numpy as np

from mpisim.engines.pauli import wiring
from mpisim.engines.pauli.generators import make_clashes
from mpisim.engines.pauli.strings import Strings, empty_strings
from mpisim.engines.pauli.wiring import CHUNK, Allowance, Nodes, Pairs, Stage, Wiring

_FIRST_NODES = 256
_SLOTS_PER_NODE = 4  # most partners are missing, and a sparse hash table says so at the first look


class Shard:
    def __init__(self, stage: Stage) -> None:
        self.stage, self.dtype = stage, stage.angles.cos.dtype
        self.nbytes = 0  # of what is written; the rest of an array takes no memory
        self.known_rows = 0  # of the table; those that are the shard's have their nodes
        self.counters = np.zeros(len(wiring.COUNTERS), np.int64)
        self.counters[wiring.NEXT_GATE] = wiring.NOT_STARTED
        lists = np.full((len(stage.angles.cos), 3), -1, np.int32)
        pairs = Pairs(np.empty((0, CHUNK, 2), np.uint32), np.empty(0, np.int32), lists)
        clashes = (make_clashes(stage.generators), make_clashes(stage.generators))
        self.wiring = Wiring(
            _empty_nodes(_FIRST_NODES, self.dtype), pairs, empty_strings(0, 0, self.dtype), self.counters, *clashes
        )

    @property
    def fresh_count(self) -> int:
        return int(self.counters[wiring.FRESH])

    @property
    def was_denied(self) -> bool:
        """Whether the last pass wanted more strings than it was allowed."""
        return bool(self.counters[wiring.DENIED])

    def rotate(self, table: Strings, size: int, arrivals: np.ndarray, allowed: Allowance) -> None:
        self.counters[wiring.DENIED] = 0
        while not wiring.rotate(self.stage, table, size, arrivals, self.wiring, allowed):
            self._make_room()
        if len(arrivals) or self.fresh_count:
            self.nbytes = self._written_bytes()

    def renumber_fresh(self, size: int, first_row: int) -> None:
        """The fresh strings, numbered from the table's old size, now lie in it from `first_row` on."""
        rows = self.wiring.nodes.strings[: self.counters[wiring.NODES]]
        rows[np.searchsorted(rows, np.uint32(size)) :] += first_row - size
        self.counters[wiring.FRESH] = 0
        if len(self.wiring.fresh.amplitudes) > 4 * _FIRST_NODES:
            self.wiring = self.wiring._replace(fresh=empty_strings(0, 0, self.dtype))

    def _written_bytes(self) -> int:
        nodes, pairs = self.wiring.nodes, self.wiring.pairs
        node_bytes = sum(array[0].nbytes for array in nodes[:-2]) * int(self.counters[wiring.NODES])
        return node_bytes + nodes.slots.nbytes + pairs.nodes[: self.counters[wiring.CHUNKS]].nbytes + pairs.lists.nbytes

    def _make_room(self) -> None:
        nodes, pairs, fresh, counters = *self.wiring[:3], self.counters
        count = int(counters[wiring.NODES])
        if count + self.stage.alphabet.keys.shape[1] > len(nodes.keys):
            old, nodes = nodes, _empty_nodes(2 * len(nodes.keys), self.dtype)
            for source, target in zip(old[:-2], nodes):
                target[:count] = source[:count]
            nodes.hot[: counters[wiring.HOT]] = old.hot[: counters[wiring.HOT]]
            wiring.rehash(nodes, count)
        if counters[wiring.CHUNKS_WANTED] > len(pairs.following):
            used, room = counters[wiring.CHUNKS], 2 * counters[wiring.CHUNKS_WANTED]
            pairs = Pairs(enlarged(pairs.nodes, used, room), enlarged(pairs.following, used, room), pairs.lists)
        if self.fresh_count == len(fresh.amplitudes) or counters[wiring.LETTERS_WANTED] > len(fresh.letters):
            room = max(2 * self.fresh_count, count // 4, _FIRST_NODES)
            fresh = with_room(fresh, self.fresh_count, room, 2 * int(counters[wiring.LETTERS_WANTED]) + 16 * room)
        self.wiring = self.wiring._replace(nodes=nodes, pairs=pairs, fresh=fresh)


def _empty_nodes(count: int, dtype: np.dtype) -> Nodes:
    return Nodes(
        strings=np.empty(count, np.uint32),
        symmetries=np.empty(count, np.uint8),
        keys=np.empty(count, np.uint64),
        values=np.empty((count, 2), dtype),
        rates=np.empty(count, np.int32),
        factors=np.empty(count, np.float32),
        hot=np.empty(count, np.uint32),
        slots=np.zeros(_SLOTS_PER_NODE * count, np.uint32),
    )


def enlarged(array: np.ndarray, used: int, room: int) -> np.ndarray:
    larger = np.empty((room, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


def with_room(strings: Strings, used: int, count: int, letters: int) -> Strings:
    """A copy of the first `used` strings, in arrays for this many strings and letters."""
    return Strings(
        enlarged(strings.starts, used + 1, count + 1),
        enlarged(strings.letters, strings.starts[used], letters),
        enlarged(strings.amplitudes, used, count),
        enlarged(strings.copies, used, count),
    )
