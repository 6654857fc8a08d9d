"""Kernels for the gates that join no two strings: noise, and rotations by quarter turns."""

import numpy as np

from mpisim.devices.compiler import as_index, helper, kernel
from mpisim.engines.pauli.generators import Clashes, Generators, find_clashes, multiply
from mpisim.engines.pauli.strings import Alphabet, Strings, spelling


@kernel
def damp(
    alphabet: Alphabet, generators: Generators, factors: np.ndarray, table: Strings, rows: tuple[int, int], out: Clashes
) -> None:
    for row in range(*rows):
        for index in range(find_clashes(generators, alphabet, spelling(table, row), as_index(0), out)):
            table.amplitudes[row] *= factors[out.gates[index]]


@kernel
def turn(
    alphabet: Alphabet,
    generators: Generators,
    quarters: np.ndarray,
    table: Strings,
    rows: np.ndarray,
    turned: Strings,
    clashes: Clashes,
) -> int:
    """Writes what these rows become into `turned`, as far as its letters have room. Returns how many it wrote."""
    for new in range(len(rows)):
        letters, amplitude = spelling(table, rows[new]), table.amplitudes[rows[new]]
        count = find_clashes(generators, alphabet, letters, as_index(0), clashes)
        start = turned.starts[new]
        if start + len(letters) + 2 * count > len(turned.letters):
            return new
        for position in range(len(letters)):
            turned.letters[start + position] = letters[position]
        end = start + len(letters)
        for index in range(count):
            gate = clashes.gates[index]
            if quarters[gate] >= 2:
                amplitude = -amplitude
            if quarters[gate] & 1:
                amplitude *= _sign(turned.letters[start:end], generators.letters[gate])
                for factor in generators.letters[gate]:
                    end = multiply(turned.letters, start, end, factor)
        turned.starts[new + 1], turned.amplitudes[new], turned.copies[new] = end, amplitude, table.copies[rows[new]]
    return len(rows)


@helper
def _sign(letters: np.ndarray, generator: np.ndarray) -> int:
    """Of i·P·G, for strings that anticommute."""
    phase = 0
    for letter in letters:
        for factor in generator:
            if factor & 3 and letter != factor and letter >> 2 == factor >> 2:
                phase += 1 if (letter & 3) % 3 + 1 == factor & 3 else 3
    return (phase & 3) - 2
