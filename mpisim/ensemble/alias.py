"""Gives a shared library a second name, in a process that is already running on 64-bit Linux.

The loader reads its search path only at the start, but it knows a loaded library by its SONAME. So we write a library
that has the wanted SONAME and no code, and that depends on the real one. The format is that of `man 5 elf`.
"""

import ctypes
import struct
import tempfile

_HEADER, _SEGMENT, _ENTRY = struct.Struct("=16sHHIQQQIHHHHHH"), struct.Struct("=IIQQQQQQ"), struct.Struct("=qQ")
_LOAD, _DYNAMIC, _STACK = 1, 2, 0x6474E551  # kinds of segment
_NEEDED, _HASH, _STRINGS, _SYMBOLS, _STRINGS_SIZE, _SONAME = 1, 4, 5, 6, 10, 14  # kinds of dynamic entry
_SHARED_OBJECT, _READ_WRITE, _ALIGNMENT = 3, 6, 2**16


def load_under_name(library: str, name: str) -> None:
    """Loads a library, so that whatever asks for `name` later gets its symbols."""
    with tempfile.NamedTemporaryFile(prefix="mpisim-") as file:
        file.write(_forwarding_library(library, name))
        file.flush()
        ctypes.CDLL(file.name)


def _forwarding_library(library: str, name: str) -> bytes:
    no_symbols = bytes(24)
    empty_hash_table = struct.pack("=4I", 1, 1, 0, 0)
    strings = f"\0{name}\0{library}\0".encode()

    entries_at = _HEADER.size + 3 * _SEGMENT.size
    symbols_at = entries_at + 7 * _ENTRY.size
    hash_at = symbols_at + len(no_symbols)
    strings_at = hash_at + len(empty_hash_table)
    entries = [
        (_SONAME, 1),
        (_NEEDED, len(name) + 2),
        (_SYMBOLS, symbols_at),
        (_HASH, hash_at),
        (_STRINGS, strings_at),
        (_STRINGS_SIZE, len(strings)),
        (0, 0),
    ]
    segments = [
        _segment(_LOAD, 0, strings_at + len(strings)),
        _segment(_DYNAMIC, entries_at, symbols_at - entries_at),
        _segment(_STACK, 0, 0),  # without it, the loader would make the stack executable
    ]
    dynamic = [_ENTRY.pack(*entry) for entry in entries]
    return b"".join([_header(len(segments)), *segments, *dynamic, no_symbols, empty_hash_table, strings])


def _header(segments: int) -> bytes:
    with open("/proc/self/exe", "rb") as python:
        identity, _, machine, version, _, _, _, flags, *_ = _HEADER.unpack(python.read(_HEADER.size))
    sizes = (_HEADER.size, _SEGMENT.size, segments, 0, 0, 0)
    return _HEADER.pack(identity, _SHARED_OBJECT, machine, version, 0, _HEADER.size, 0, flags, *sizes)


def _segment(kind: int, start: int, size: int) -> bytes:
    return _SEGMENT.pack(kind, _READ_WRITE, start, start, start, size, size, _ALIGNMENT if kind == _LOAD else 8)
