"""A table in a checkpoint: its strings in pieces, which any number of members can deal out among themselves.

Wiring is not saved. It follows from the strings, and is made anew in the first layer.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mpisim.devices import Array, Cpu
from mpisim.engines.base import SavedArrays
from mpisim.engines.pauli.loops.parallel import LANES
from mpisim.engines.pauli.loops.strings import (
    LENGTH_BITS,
    Alphabet,
    Strings,
    empty_strings,
    picked,
    represent_all,
    spelled,
)
from mpisim.engines.pauli.machine import Machine
from mpisim.engines.pauli.table import Table

_PIECE = 2**17  # strings


def saved_pieces(table: Table, prefix: str) -> Iterator[tuple[str, Array]]:
    for first in range(0, table.size, _PIECE):
        rows = table.machine.xp.arange(first, min(first + _PIECE, table.size), dtype=np.uint32)
        piece = picked(table.machine, table.strings, rows)
        yield from ((f"{prefix}{first}/{name}", array) for name, array in piece._asdict().items())


def load_pieces(table: Table, saved: SavedArrays, prefix: str, alphabet: Alphabet) -> None:
    """All members call this at once. `{prefix}sizes` has the strings of each member that saved them."""
    dtype, peers = table.strings.amplitudes.dtype, table.peers
    readers: list[Callable[[], Strings]] = [partial(_read_released, saved, prefix, alphabet, dtype)]
    if f"{prefix}sizes" in saved:
        readers = [
            partial(_read_piece, saved, f"{prefix}{member}/{first}/", min(_PIECE, size - first), dtype)
            for member, size in enumerate(saved.read(f"{prefix}sizes").tolist())
            for first in range(0, size, _PIECE)
        ]
    nothing = partial(empty_strings, Machine(Cpu()), 0, 0, dtype)
    for first in range(0, len(readers), peers.size):
        read = readers[first + peers.index] if first + peers.index < len(readers) else nothing
        table.adopt(table.machine.to_device(read()))


def _read_piece(saved: SavedArrays, prefix: str, count: int, dtype: np.dtype) -> Strings:
    def read(name: str, shape: tuple[int, ...], kind: type | np.dtype) -> np.ndarray:
        array = np.empty(shape, kind)
        saved.read_into(prefix + name, array, Cpu())
        return array

    spans = read("spans", (count,), np.int64)
    letters = read("letters", (int((spans % 2**LENGTH_BITS).sum()),), np.uint16)
    return Strings(spans, letters, read("amplitudes", (count, LANES), dtype), read("copies", (count,), np.uint8))


def _read_released(saved: SavedArrays, prefix: str, alphabet: Alphabet, dtype: np.dtype) -> Strings:
    """A table of format 2, which has one amplitude for a string, and any string for an orbit."""
    lengths, amplitudes = np.diff(saved.read(f"{prefix}starts")), saved.read(f"{prefix}amplitudes").astype(dtype)
    strings = spelled(lengths, saved.read(f"{prefix}letters"), amplitudes)
    represent_all(0, len(lengths), alphabet, strings, np.empty(len(lengths), np.int64))
    return strings
