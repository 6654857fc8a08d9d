"""The kernel of a stage of commuting rotations, on one shard of the strings.

Which of the stage's gates a string anticommutes with does not change under them. Strings that agree in it form a
block, blocks evolve apart, and a symmetry maps blocks to blocks. So only the block with the least key in each orbit
is evolved, and a shard is a set of such blocks. Its strings are its nodes.

A shard's wiring lists, for each gate, the pairs of nodes that it rotates. Strings are hashed only as they are added.
Nodes and pairs always come in the table's order, so wiring that is made anew gives the same bits.
"""

from typing import NamedTuple

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel
from mpisim.engines.pauli.generators import Clashes, Generators, find_clashes, multiply
from mpisim.engines.pauli.strings import Alphabet, Strings, key_of, least_key, spelling

CHUNK = 256  # pairs
RATE_UNIT = 2.0**-20  # rates of absorption are whole numbers, so that their sum does not depend on its order
AMPLITUDE, TRIGGER = range(2)
# The entries of a shard's counters.
NODES, CHUNKS, FRESH, HOT, NEXT_STRING, NEXT_GATE, DENIED, CHUNKS_WANTED, LETTERS_WANTED = COUNTERS = range(9)
NOT_STARTED = -1  # as the next gate
# Conserved densities live on the shortest strings, spread thinly over many sites. Those are few, so they may create
# partners at this share of the usual amplitude, by their length. Otherwise the table's edge would soak the energy up.
_SHORT_SHARES = (1 / 64, 1 / 64, 1 / 64, 1 / 16, 1 / 4, 1.0)


class Angles(NamedTuple):
    """By gate."""

    cos: np.ndarray
    sin: np.ndarray
    triggers: np.ndarray  # the amplitude from which a string creates its partner
    rates: np.ndarray  # -log of the factor on a string without a partner, in RATE_UNIT


class Nodes(NamedTuple):
    strings: np.ndarray  # its row in the table; from the table's size on, in the shard's fresh strings
    symmetries: np.ndarray  # the one that maps that string to the node
    keys: np.ndarray
    values: np.ndarray  # [node, AMPLITUDE or TRIGGER]; below the trigger it surely creates nothing
    rates: np.ndarray  # summed over its missing partners
    factors: np.ndarray  # exp(-rate)
    hot: np.ndarray  # a stack of the nodes that have reached their trigger
    slots: np.ndarray  # a hash table of 1 + node, and 0 where empty


class Pairs(NamedTuple):
    """Each gate has a linked list of chunks."""

    nodes: np.ndarray  # [chunk, pair, 2]: the rotation takes the first into the second
    following: np.ndarray  # by chunk; -1 at the end
    lists: np.ndarray  # [gate, (first chunk, last chunk, pairs in the last)]


class Stage(NamedTuple):
    alphabet: Alphabet
    generators: Generators
    angles: Angles


class Wiring(NamedTuple):
    nodes: Nodes
    pairs: Pairs
    fresh: Strings  # created in this pass, and not yet in the table
    counters: np.ndarray
    clashes: Clashes
    parent_clashes: Clashes


class Allowance(NamedTuple):
    """What a shard may add to the table in one pass."""

    strings: int
    letters: int


@kernel
def assign_shards(generators: Generators, table: Strings, first: int, shards: int, out: np.ndarray) -> None:
    """For the strings from `first` on."""
    for offset in range(len(out)):
        out[offset] = least_key(generators.block_keys, spelling(table, first + offset)) % np.uint64(shards)


@kernel
def rotate(stage: Stage, table: Strings, size: int, arrivals: np.ndarray, wiring: Wiring, allowed: Allowance) -> bool:
    """One pass. `arrivals` are the shard's rows of the table that have no node yet.

    False if the wiring needs more room. Called again with that, it goes on where it stopped.
    """
    counters = wiring.counters
    while counters[NEXT_STRING] < len(arrivals):
        row = as_index(arrivals[counters[NEXT_STRING]])
        letters = spelling(table, row)
        if not _has_room(stage, wiring, len(letters)):
            return False
        _add_nodes(stage, wiring, letters, row)
        counters[NEXT_STRING] += 1
    if counters[NEXT_GATE] == NOT_STARTED:
        _load(table, wiring.nodes, counters)
        counters[NEXT_GATE] = 0
    while counters[NEXT_GATE] < len(stage.angles.cos):
        while counters[HOT]:
            if not _create_partners(stage, table, size, wiring, allowed):
                return False
            counters[HOT] -= 1
        _rotate_pairs(stage.angles, counters[NEXT_GATE], wiring.nodes, wiring.pairs, counters)
        counters[NEXT_GATE] += 1
    _store(table, size, wiring)
    counters[NEXT_STRING], counters[NEXT_GATE], counters[HOT] = 0, NOT_STARTED, 0
    return True


@kernel
def rehash(nodes: Nodes, count: int) -> None:
    """Fills empty slots."""
    for node in range(count):
        nodes.slots[_slot(nodes, nodes.keys[node])] = node + 1


@helper
def _load(table: Strings, nodes: Nodes, counters: np.ndarray) -> None:
    hot = 0
    for node in range(counters[NODES]):
        amplitude = table.amplitudes[nodes.strings[node]]
        nodes.values[node, AMPLITUDE] = amplitude
        if abs(amplitude) >= nodes.values[node, TRIGGER]:
            nodes.hot[hot] = node
            hot += 1
    counters[HOT] = hot


@helper
def _rotate_pairs(angles: Angles, gate: int, nodes: Nodes, pairs: Pairs, counters: np.ndarray) -> None:
    cos, sin, values = angles.cos[gate], angles.sin[gate], nodes.values
    chunk, last, in_last = pairs.lists[gate, 0], pairs.lists[gate, 1], pairs.lists[gate, 2]
    hot = 0
    while chunk >= 0:
        listed = pairs.nodes[chunk]
        for pair in range(in_last if chunk == last else CHUNK):
            a, b = listed[pair, 0], listed[pair, 1]
            new_a = cos * values[a, AMPLITUDE] - sin * values[b, AMPLITUDE]
            new_b = sin * values[a, AMPLITUDE] + cos * values[b, AMPLITUDE]
            values[a, AMPLITUDE], values[b, AMPLITUDE] = new_a, new_b
            if abs(new_a) >= values[a, TRIGGER]:
                nodes.hot[hot] = a
                hot += 1
            if abs(new_b) >= values[b, TRIGGER]:
                nodes.hot[hot] = b
                hot += 1
        chunk = pairs.following[chunk]
    counters[HOT] = hot


@helper
def _store(table: Strings, size: int, wiring: Wiring) -> None:
    """A block that is its own mirror image has several nodes for one string, one after the other. They are averaged."""
    nodes, count, node = wiring.nodes, wiring.counters[NODES], 0
    while node < count:
        first, row = node, nodes.strings[node]
        amplitude = nodes.values[node, AMPLITUDE] * nodes.factors[node]
        node += 1
        if node < count and nodes.strings[node] == row:
            while node < count and nodes.strings[node] == row:
                amplitude += nodes.values[node, AMPLITUDE] * nodes.factors[node]
                node += 1
            amplitude /= np.float32(node - first)
        if row < size:
            table.amplitudes[row] = amplitude
        else:
            wiring.fresh.amplitudes[row - size] = amplitude


@helper
def _create_partners(stage: Stage, table: Strings, size: int, wiring: Wiring, allowed: Allowance) -> bool:
    """Adds each missing partner that the last hot node is large enough for. False if that needs more room."""
    nodes, fresh, counters, clashes = wiring.nodes, wiring.fresh, wiring.counters, wiring.parent_clashes
    if counters[DENIED]:
        return True
    node = nodes.hot[counters[HOT] - 1]
    row, symmetry = as_index(nodes.strings[node]), as_index(nodes.symmetries[node])
    letters = spelling(table, row) if row < size else spelling(fresh, row - size)
    share, trigger = _share(len(letters)), np.inf
    for index in range(find_clashes(stage.generators, stage.alphabet, letters, symmetry, clashes)):
        gate = clashes.gates[index]
        if nodes.slots[_slot(nodes, nodes.keys[node] ^ stage.generators.keys[gate])]:
            continue
        if abs(nodes.values[node, AMPLITUDE]) < share * stage.angles.triggers[gate]:
            trigger = min(trigger, share * stage.angles.triggers[gate])
            continue
        new = counters[FRESH]
        start = fresh.starts[new]
        if new >= allowed.strings or start + len(letters) + 2 > allowed.letters:
            counters[DENIED] = 1
            return True
        if not _has_room(stage, wiring, len(letters) + 2):
            return False
        for position in range(len(letters)):
            fresh.letters[start + position] = stage.alphabet.images[letters[position], symmetry]
        end = start + len(letters)
        for factor in stage.generators.letters[gate]:
            end = multiply(fresh.letters, start, end, factor)
        fresh.starts[new + 1] = end
        fresh.copies[new] = _orbit_size(stage.alphabet, spelling(fresh, new))
        _add_nodes(stage, wiring, spelling(fresh, new), size + new)
        counters[FRESH] += 1
    nodes.values[node, TRIGGER] = trigger
    return True


@helper
def _add_nodes(stage: Stage, wiring: Wiring, letters: np.ndarray, row: int) -> None:
    """One node for each distinct image of the string in the block with the least key."""
    nodes, block_keys = wiring.nodes, stage.generators.block_keys
    block = least_key(block_keys, letters)
    for symmetry in range(block_keys.shape[1]):
        if key_of(block_keys, letters, symmetry) != block:
            continue
        key = key_of(stage.alphabet.keys, letters, symmetry)
        slot = _slot(nodes, key)
        if nodes.slots[slot]:
            continue
        node = wiring.counters[NODES]
        wiring.counters[NODES] += 1
        nodes.slots[slot] = node + 1
        nodes.strings[node], nodes.symmetries[node], nodes.keys[node] = row, symmetry, key
        nodes.values[node, AMPLITUDE] = 0.0
        clash_count = find_clashes(stage.generators, stage.alphabet, letters, symmetry, wiring.clashes)
        _join_partners(stage, wiring, node, clash_count, _share(len(letters)))


@helper
def _join_partners(stage: Stage, wiring: Wiring, node: int, clash_count: int, share: float) -> None:
    nodes, clashes, angles = wiring.nodes, wiring.clashes, stage.angles
    key, rate, trigger = nodes.keys[node], 0, np.inf
    for index in range(clash_count):
        gate = clashes.gates[index]
        partner = as_index(nodes.slots[_slot(nodes, key ^ stage.generators.keys[gate])]) - 1
        if partner < 0:
            rate += angles.rates[gate]
            trigger = min(trigger, share * angles.triggers[gate])
            continue
        first, second = (node, partner) if clashes.signs[index] > 0 else (partner, node)
        _add_pair(wiring.pairs, wiring.counters, gate, first, second)
        _set_rate(nodes, partner, nodes.rates[partner] - angles.rates[gate])
    _set_rate(nodes, node, rate)
    nodes.values[node, TRIGGER] = trigger


@helper
def _share(length: int) -> float:
    return _SHORT_SHARES[min(length, len(_SHORT_SHARES) - 1)]


@helper
def _set_rate(nodes: Nodes, node: int, rate: int) -> None:
    nodes.rates[node] = rate
    nodes.factors[node] = np.exp(np.float32(-RATE_UNIT * rate))


@helper
def _add_pair(pairs: Pairs, counters: np.ndarray, gate: int, first: int, second: int) -> None:
    last, filled = pairs.lists[gate, 1], pairs.lists[gate, 2]
    if last < 0 or filled == CHUNK:
        chunk = counters[CHUNKS]
        counters[CHUNKS] += 1
        pairs.following[chunk] = -1
        if last < 0:
            pairs.lists[gate, 0] = chunk
        else:
            pairs.following[last] = chunk
        last, filled = chunk, 0
    pairs.nodes[last, filled, 0], pairs.nodes[last, filled, 1] = first, second
    pairs.lists[gate, 1], pairs.lists[gate, 2] = last, filled + 1


@helper
def _slot(nodes: Nodes, key: np.uint64) -> np.uint64:
    """Where the key is, or would go. The product mixes its bits, since a block's keys form a linear space."""
    mask = np.uint64(len(nodes.slots) - 1)
    slot = (key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32) & mask
    while nodes.slots[slot] and nodes.keys[nodes.slots[slot] - np.uint32(1)] != key:
        slot = (slot + np.uint64(1)) & mask
    return slot


@helper
def _orbit_size(alphabet: Alphabet, letters: np.ndarray) -> int:
    own, symmetries, keeping = key_of(alphabet.keys, letters, 0), alphabet.keys.shape[1], 1
    for symmetry in range(1, symmetries):
        keeping += key_of(alphabet.keys, letters, symmetry) == own
    return symmetries // keeping


@helper
def _has_room(stage: Stage, wiring: Wiring, length: int) -> bool:
    """For one more string of this length. Its nodes are in one block, so they start one chunk for a gate at most."""
    counters, fresh = wiring.counters, wiring.fresh
    counters[CHUNKS_WANTED] = counters[CHUNKS] + length * stage.generators.most_clashes
    counters[LETTERS_WANTED] = fresh.starts[counters[FRESH]] + length
    return bool(
        counters[NODES] + stage.alphabet.keys.shape[1] <= len(wiring.nodes.keys)
        and counters[CHUNKS_WANTED] <= len(wiring.pairs.following)
        and counters[LETTERS_WANTED] <= len(fresh.letters)
        and counters[FRESH] < len(fresh.amplitudes)
    )
