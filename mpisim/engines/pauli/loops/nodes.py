"""The strings of one shard, and the hash table that finds them by their keys.

A symmetry maps blocks to blocks, so only the block with the least key in each orbit is evolved. A *node* is a string's
image in that block. A block that is its own mirror image has several nodes for one string: twins.
"""

from typing import NamedTuple

from mpisim.devices import Array
from mpisim.engines.pauli.loops.parallel import (
    AHEAD,
    atomic_add,
    atomic_or,
    claim,
    helper,
    inner_loop,
    kernel,
    lowest_bit,
    parallel,
    prefetch,
)
from mpisim.engines.pauli.loops.strings import Alphabet, Strings, key_of, scrambled
from mpisim.engines.pauli.loops.visits import Visits

# The entries of a shard's counters.
NODES, CANDIDATES, FRESH, ROOM_TAKEN, FRESH_LETTERS, PAIRS, TWINS, NEXT_LETTER = COUNTERS = range(8)


class Nodes(NamedTuple):
    keys: Array
    seats: Array  # its row among the amplitudes
    rates: Array  # of absorption: the summed weights of the gates under which it has no partner
    twins: Array  # how many nodes its string has, if it is the first of them, and else 0
    slots: Array  # 1 + node, and 0 where empty
    marks: Array  # a Bloom filter of 2ⁿ words. Most partners are missing, and this says so without a search


@helper
def _mark(key: int) -> int:
    return 1 << (key & 63) | 1 << (key >> 6 & 63)


@helper
def _mark_word(nodes: Nodes, key: int) -> int:
    return key >> 12 & len(nodes.marks) - 1


@helper
def is_marked(nodes: Nodes, key: int) -> bool:
    """True if the key may be there."""
    return bool(nodes.marks[_mark_word(nodes, key)] & _mark(key) == _mark(key))


@helper
def first_slot(nodes: Nodes, key: int) -> int:
    return scrambled(key) * len(nodes.slots) >> 32


@helper
def find(nodes: Nodes, key: int) -> int:
    """The node with this key, or -1."""
    slot = first_slot(nodes, key)
    while nodes.slots[slot]:
        node = nodes.slots[slot] - 1
        if nodes.keys[node] == key:
            return int(node)
        slot = slot + 1 if slot + 1 < len(nodes.slots) else 0
    return -1


@kernel
def enter(first: int, stop: int, nodes: Nodes) -> None:
    """Puts these nodes into the hash table."""
    for node in parallel(first, stop):
        prefetch(nodes.slots, first_slot(nodes, nodes.keys[min(node + AHEAD, stop - 1)]))
        key = nodes.keys[node]
        atomic_or(nodes.marks, _mark_word(nodes, key), _mark(key))
        slot = first_slot(nodes, key)
        while claim(nodes.slots, slot, node + 1):
            slot = slot + 1 if slot + 1 < len(nodes.slots) else 0


@helper
def distinct_frames(keys: Array, letters: Array, span: int, frames: int) -> tuple[int, int]:
    """Those of a mask of symmetries that give different images of a string, and their count."""
    kept = frames & -frames
    count = 1
    others = frames & frames - 1
    while others:
        key = key_of(keys, letters, span, lowest_bit(others))
        earlier = kept
        while earlier and key_of(keys, letters, span, lowest_bit(earlier)) != key:
            earlier &= earlier - 1
        if not earlier:
            kept |= others & -others
            count += 1
        others &= others - 1
    return kept, count


@inner_loop
def add_nodes(
    first: int, stop: int, alphabet: Alphabet, strings: Strings, visits: Visits, nodes: Nodes, counters: Array
) -> None:
    """Gives each visitor its nodes. Those that find no room are only counted."""
    for visit in parallel(first, stop):
        prefetch(strings.spans, visits.rows[min(visit + AHEAD, stop - 1)])
        span = strings.spans[visits.rows[visit]]
        frames, twins = distinct_frames(alphabet.keys, strings.letters, span, visits.frames[visit])
        node = atomic_add(counters, NODES, twins)
        if node + twins > len(nodes.keys):
            continue
        visits.nodes[visit] = node
        while frames:
            nodes.keys[node] = key_of(alphabet.keys, strings.letters, span, lowest_bit(frames))
            nodes.twins[node] = twins
            twins = 0
            node += 1
            frames &= frames - 1
