"""Joins each new node to its partners, once.

A shard's pairs lie in one array, gate after gate, as two entries each: a rotation takes the first node into the
second. One gate's pairs share no node, so their order does not matter.
"""

from typing import NamedTuple

import numpy as np

from mpisim.devices import Array
from mpisim.devices.compiler import as_index
from mpisim.engines.pauli.loops.generators import WORD, clashes_in, words_of
from mpisim.engines.pauli.loops.growth import Brood, Guests, Nursery, settle
from mpisim.engines.pauli.loops.nodes import (
    FRESH,
    NEXT_LETTER,
    PAIRS,
    TWINS,
    Nodes,
    distinct_frames,
    find,
    first_slot,
    is_marked,
)
from mpisim.engines.pauli.loops.parallel import (
    AHEAD,
    atomic_add,
    inner_loop,
    kernel,
    lowest_bit,
    parallel,
    prefetch,
    transfer,
)
from mpisim.engines.pauli.loops.rules import Rules
from mpisim.engines.pauli.loops.strings import Strings, start_of
from mpisim.engines.pauli.loops.visits import Visits

_SECOND = 2**32 - 1  # a pair that has been found is its first node, above 32 bits for its second


class Found(NamedTuple):
    """Partners of new nodes that are likely to be there."""

    keys: Array  # the partner's; once it is looked up, the pair, or 0
    nodes: Array
    gates: Array  # 2·gate, plus 1 if the rotation takes the node into its partner


class Links(NamedTuple):
    """How a shard's nodes are joined."""

    pairs: Array
    starts: np.ndarray  # on the host, as [row, gate]: row 0 has the start of each gate's pairs, and row 1 is scratch
    counts: Array  # scratch space, by gate
    twinned: Array  # the first node of each set of twins


@kernel
def wire(
    rules: Rules,
    guests: Guests,
    brood: Brood,
    nursery: Nursery,
    nodes: Nodes,
    links: Links,
    found: Found,
    counters: Array,
) -> bool:
    """Wires the new visitors and the brood, and settles that. False if more partners were found than have room."""
    strings, visits, (first, known, _) = guests
    zero, fresh = as_index(0), int(counters[FRESH])  # a literal 0 would have the loop compiled twice
    _find_partners(first, known, rules, strings, visits, zero, nodes, found, links.twinned, counters)
    _find_partners(zero, fresh, rules, brood.strings, brood.visits, nursery.seat, nodes, found, links.twinned, counters)
    count = int(counters[PAIRS])
    if count > len(found.keys):
        return False
    _look_up(0, count, nodes, found, links.counts)
    _shift_pairs(links.pairs, links.starts, links.counts)
    _place_pairs(0, count, found, links.counts, rules.angles.weights, nodes.rates, links.pairs)
    counters[NEXT_LETTER] = nursery.letter
    settle(0, fresh, brood.strings, nursery.strings, nursery.row, counters)
    return True


@inner_loop
def _find_partners(
    first: int,
    stop: int,
    rules: Rules,
    strings: Strings,
    visits: Visits,
    first_seat: int,
    nodes: Nodes,
    found: Found,
    twinned: Array,
    counters: Array,
) -> None:
    """Seats these visitors' nodes, and lists their likely partners. Those that find no room are only counted."""
    generators = rules.generators
    for visit in parallel(first, stop):
        prefetch(strings.spans, visits.rows[min(visit + AHEAD // 4, stop - 1)])
        prefetch(strings.letters, start_of(strings.spans[visits.rows[min(visit + 1, stop - 1)]]))
        span = strings.spans[visits.rows[visit]]
        frames, twins = distinct_frames(rules.alphabet.keys, strings.letters, span, visits.frames[visit])
        first_word, stop_word = words_of(generators, strings.letters, span)
        node = visits.nodes[visit] + 0
        if twins > 1:
            twinned[atomic_add(counters, TWINS, 1)] = node
        while frames:
            frame = lowest_bit(frames)
            key = nodes.keys[node]
            rate = 0
            for word in range(first_word, stop_word):
                clashes, positive = clashes_in(generators, strings.letters, span, word)
                likely = 0
                while clashes:  # free of other branches, which would be mispredicted
                    gate = WORD * word + lowest_bit(clashes)
                    rate += rules.angles.weights[gate]
                    likely |= clashes & -clashes if is_marked(nodes, key ^ generators.keys[frame, gate]) else 0
                    clashes &= clashes - 1
                while likely:
                    bit = lowest_bit(likely)
                    likely &= likely - 1
                    index = atomic_add(counters, PAIRS, 1)
                    if index < len(found.keys):
                        found.keys[index] = key ^ generators.keys[frame, WORD * word + bit]
                        found.nodes[index] = node
                        found.gates[index] = 2 * generators.images[frame, WORD * word + bit] + (positive >> bit & 1)
            nodes.rates[node] = rate
            nodes.seats[node] = first_seat + visits.seats[visit]
            node += 1
            frames &= frames - 1


@inner_loop
def _look_up(first: int, stop: int, nodes: Nodes, found: Found, counts: Array) -> None:
    """A pair of two new nodes is found by both, and the later one keeps it."""
    for index in parallel(first, stop):
        prefetch(nodes.slots, first_slot(nodes, found.keys[min(index + AHEAD, stop - 1)]))
        prefetch(nodes.keys, nodes.slots[first_slot(nodes, found.keys[min(index + AHEAD // 2, stop - 1)])] - 1)
        node = found.nodes[index] + 0
        partner = find(nodes, found.keys[index])
        is_pair = np.uint64(partner) < np.uint64(node)
        pair = node << 32 | partner if found.gates[index] & 1 else partner << 32 | node
        found.keys[index] = pair if is_pair else 0
        atomic_add(counts, found.gates[index] >> 1, as_index(is_pair))


@inner_loop
def _shift_pairs(pairs: Array, starts: np.ndarray, counts: Array) -> None:
    """Moves each gate's pairs up as far as the earlier gates grow. `counts` then says where its new ones go."""
    cursors = starts[1]
    transfer(cursors, counts)
    shift = 0
    for added in cursors:
        shift += added
    for gate in range(len(cursors) - 2, -1, -1):
        start, length = starts[0, gate], starts[0, gate + 1] - starts[0, gate]
        starts[0, gate + 1] += shift
        shift -= cursors[gate]
        cursors[gate] = start + shift + length
        _move_pairs(start, start + min(shift, length), max(shift, length), pairs)  # the others lie right already
    transfer(counts, cursors)


@inner_loop
def _move_pairs(first: int, stop: int, distance: int, pairs: Array) -> None:
    for pair in parallel(first, stop):
        pairs[2 * (pair + distance)] = pairs[2 * pair]
        pairs[2 * (pair + distance) + 1] = pairs[2 * pair + 1]


@inner_loop
def _place_pairs(
    first: int, stop: int, found: Found, counts: Array, weights: Array, rates: Array, pairs: Array
) -> None:
    for index in parallel(first, stop):
        pair = found.keys[index]
        if pair:
            gate = found.gates[index] >> 1
            place = atomic_add(counts, gate, 1)
            pairs[2 * place] = pair >> 32
            pairs[2 * place + 1] = pair & _SECOND
            atomic_add(rates, pair >> 32, -weights[gate])
            atomic_add(rates, pair & _SECOND, -weights[gate])
