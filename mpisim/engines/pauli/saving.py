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
_LETTERS_PER_ROW = 4  # so many times longer is a piece of the letters


def saved_pieces(table: Table, prefix: str) -> Iterator[tuple[str, Array]]:
    """Views of the table's arrays, so that saving takes no memory."""
    for name, array in table.strings._asdict().items():
        used, piece = (table.letters, _LETTERS_PER_ROW * _PIECE) if name == "letters" else (table.size, _PIECE)
        for first in range(0, used, piece):
            yield f"{prefix}{name}/{first}", array[first : min(first + piece, used)]


def load_pieces(table: Table, saved: SavedArrays, prefix: str, alphabet: Alphabet) -> None:
    """All members call this at once. `{prefix}sizes` has the strings and letters of each member that saved them."""
    dtype, peers = table.strings.amplitudes.dtype, table.peers
    readers: list[Callable[[], Strings]] = [partial(_read_released, saved, prefix, dtype)]
    if f"{prefix}sizes" in saved:
        readers = [
            partial(_read_piece, saved, f"{prefix}{member}/", first, size, letters, dtype)
            for member, (size, letters) in enumerate(saved.read(f"{prefix}sizes").tolist())
            for first in range(0, size, _PIECE)
        ]
    nothing = partial(empty_strings, Machine(Cpu()), 0, 0, dtype)
    for first in range(0, len(readers), peers.size):
        read = readers[first + peers.index] if first + peers.index < len(readers) else nothing
        table.adopt(table.machine.to_device(_represented(read(), alphabet)))


def _read_piece(saved: SavedArrays, prefix: str, first: int, size: int, letters: int, dtype: np.dtype) -> Strings:
    """The strings from `first` on, of a member that saved so many strings and letters."""

    def read(name: str, start: int, shape: tuple[int, ...], kind: type | np.dtype) -> np.ndarray:
        array = np.empty(shape, kind)
        saved.read_into(f"{prefix}{name}/{start}", array, Cpu())
        return array

    count, piece = min(_PIECE, size - first), _LETTERS_PER_ROW * _PIECE
    spans = read("spans", first, (count,), np.int64)
    starts, lengths = np.divmod(spans, 2**LENGTH_BITS)
    low, high = int(starts.min()) // piece * piece, int((starts + lengths).max())
    runs = [read("letters", start, (min(piece, letters - start),), np.uint16) for start in range(low, high, piece)]
    loose = Strings(
        spans - (low << LENGTH_BITS),
        np.concatenate([np.empty(0, np.uint16), *runs]),
        read("amplitudes", first, (count, LANES), dtype),
        read("copies", first, (count,), np.uint8),
    )
    return picked(Machine(Cpu()), loose, np.arange(count, dtype=np.uint32))


def _read_released(saved: SavedArrays, prefix: str, dtype: np.dtype) -> Strings:
    """A table of format 2, which has one amplitude for a string."""
    lengths, amplitudes = np.diff(saved.read(f"{prefix}starts")), saved.read(f"{prefix}amplitudes").astype(dtype)
    return spelled(lengths, saved.read(f"{prefix}letters"), amplitudes)


def _represented(strings: Strings, alphabet: Alphabet) -> Strings:
    """Any string may stand for its orbit in a checkpoint, so that keys are no part of the format."""
    represent_all(0, len(strings.spans), alphabet, strings, np.empty(len(strings.spans), np.int64))
    return strings
