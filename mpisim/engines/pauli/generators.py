"""The generators of one stage of commuting gates, arranged to find quickly those that a string anticommutes with."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpisim.devices.compiler import helper
from mpisim.engines.pauli.strings import Alphabet, letters_of, random_keys
from mpisim.model.paulis import Paulis


class Generators(NamedTuple):
    letters: np.ndarray  # [gate, 2]; a one-site gate ends in 0, which is an I
    keys: np.ndarray
    # A letter anticommutes with the gates in clash_gates[clash_starts[letter] : clash_starts[letter + 1]].
    clash_starts: np.ndarray
    clash_gates: np.ndarray
    clash_phases: np.ndarray  # the letter times the gate's letter has i to this power
    most_clashes: int  # of one letter
    block_keys: np.ndarray  # [letter, symmetry]: their XOR names the set of gates that a string anticommutes with


class Clashes(NamedTuple):
    """Scratch space, which `find_clashes` fills."""

    phases: np.ndarray  # by gate; 0 between calls
    gates: np.ndarray
    signs: np.ndarray  # a rotation takes the string P to cos·P + sign·sin·(P·G without its phase)


def make_generators(strings: Sequence[Paulis], alphabet: Alphabet) -> Generators:
    letters = np.array([[*letters_of(string), 0][:2] for string in strings], np.int64)
    gates, positions = np.nonzero(letters & 3)
    site_letters, paulis = letters[gates, positions] & ~3, letters[gates, positions] & 3
    before, after = (paulis + 1) % 3 + 1, paulis % 3 + 1  # in the cycle X, Y, Z; X·Y = iZ
    clashing = np.concatenate([site_letters + before, site_letters + after])
    order = np.argsort(clashing, kind="stable")
    clash_gates = np.tile(gates, 2)[order]
    block_keys = np.zeros(len(alphabet.images), np.uint64)
    np.bitwise_xor.at(block_keys, clashing[order], random_keys(len(strings), seed=2)[clash_gates])
    return Generators(
        letters=letters.astype(np.uint16),
        keys=np.bitwise_xor.reduce(alphabet.keys[letters, 0], axis=1),
        clash_starts=np.searchsorted(clashing[order], np.arange(len(alphabet.images) + 1)).astype(np.uint32),
        clash_gates=clash_gates.astype(np.uint32),
        clash_phases=np.repeat(np.array([1, 3], np.uint8), len(gates))[order],
        most_clashes=int(np.bincount(clashing).max()),
        block_keys=block_keys[alphabet.images],
    )


def make_clashes(generators: Generators) -> Clashes:
    gates = len(generators.keys)
    return Clashes(np.zeros(gates, np.uint8), np.empty(2 * gates, np.uint32), np.empty(gates, np.int8))


@helper
def find_clashes(generators: Generators, alphabet: Alphabet, letters: np.ndarray, symmetry: int, out: Clashes) -> int:
    """Lists the gates that anticommute with an image of the string, and returns how many they are."""
    touched = 0
    for letter in letters:
        image = alphabet.images[letter, symmetry]
        for entry in range(generators.clash_starts[image], generators.clash_starts[image + 1]):
            gate = generators.clash_gates[entry]
            out.phases[gate] += generators.clash_phases[entry]
            out.gates[touched] = gate
            touched += 1
    count = 0
    for index in range(touched):
        gate = out.gates[index]
        phase = out.phases[gate]
        out.phases[gate] = 0
        if phase & 1:  # else two sites clash, and the string commutes with the gate after all
            out.gates[count] = gate
            out.signs[count] = (phase & 3) - 2  # i·P·G
            count += 1
    return count


@helper
def multiply(letters: np.ndarray, start: int, end: int, factor: int) -> int:
    """Multiplies the string in letters[start:end] by one letter, in place and without its phase. Returns its end."""
    if factor & 3 == 0:
        return end
    for index in range(start, end):
        if letters[index] >> 2 == factor >> 2:
            if letters[index] != factor:
                letters[index] ^= factor & 3
                return end
            letters[index] = letters[end - 1]
            return end - 1
    letters[end] = factor
    return end + 1
