"""How the compiled loops see a tensor that conserves a charge.

Several legs are worked on as one, through a table with an entry for each choice of their states: its charge, and its
offsets in the tensor and in two other arrays. Sorted by charge, the rows and columns of a tensor make a block-diagonal
matrix, so a product takes a quarter of the work.
"""

import numpy as np

from mpisim.devices.compiler import helper, view_helper
from mpisim.engines.networks.kernels.loops.matrices import Flat

Table = np.ndarray
# The entries; for each axis its length, where its sectors begin, and its three steps; and the sectors of all axes.
Described = tuple[Flat, np.ndarray, np.ndarray]

ENTRY = 4
CHARGE, OWN, SECOND, THIRD = range(ENTRY)
LEG_FIELDS = 5
LENGTH, FIRST_SECTOR, STEP, SECOND_STEP, THIRD_STEP = range(LEG_FIELDS)
CHARGES = 4


@helper(inline=False)
def pack(packed: Flat, entries: Flat, rows: Table, columns: Table) -> None:
    for row in range(len(rows)):
        target, source = packed[row * len(columns) :], entries[rows[row, OWN] :]
        for column in range(np.uint64(len(columns))):
            target[column] = source[np.uint64(columns[column, OWN])]


@helper(inline=False)
def list_states(table: Table, legs: np.ndarray, sectors: np.ndarray) -> int:
    """Fills the table with the last leg's state running fastest, and returns its length."""
    count = 1
    for field in range(ENTRY):
        table[0, field] = 0
    for leg in range(len(legs) - 1, -1, -1):
        for state in range(legs[leg, LENGTH] - 1, -1, -1):  # state 0 overwrites the entries, so it comes last
            for old in range(count):
                new = state * count + old
                table[new, CHARGE] = table[old, CHARGE] ^ sectors[legs[leg, FIRST_SECTOR] + state]
                for array in range(ENTRY - OWN):
                    table[new, OWN + array] = table[old, OWN + array] + state * legs[leg, STEP + array]
        count *= legs[leg, LENGTH]
    return count


@helper(inline=False)
def list_by_charge(table: Table, legs: np.ndarray, sectors: np.ndarray, spare: Table) -> int:
    count, place = list_states(spare, legs, sectors), 0
    for charge in range(CHARGES):
        for entry in range(count):
            if spare[entry, CHARGE] == charge:
                for field in range(ENTRY):
                    table[place, field] = spare[entry, field]
                place += 1
    return count


@view_helper
def with_charge(table: Table, charge: int) -> Table:
    return table[first_with(table, charge) : first_with(table, charge + 1)]


@helper(inline=False)
def first_with(table: Table, charge: int) -> int:
    place = 0
    while place < len(table) and table[place, CHARGE] < charge:
        place += 1
    return place
