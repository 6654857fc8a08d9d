"""Named arrays in a zip file: written atomically, checked by CRC, and streamed so that they take no extra memory.

The members are raw bytes, and a JSON manifest gives their dtypes and shapes. Nothing in it is ever unpickled.
"""

import json
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpisim.common.errors import DamagedFileError
from mpisim.devices import Array, Cpu, Device
from mpisim.devices.buffers import tiles
from mpisim.results.file_system import refresh, remove, replace_durably

ARCHIVE_VERSION = 2
_PIECE_BYTES = 2**20
_DTYPES = ("<f4", "<f8", "<c8", "<c16", "<i4", "<i8", "<u2", "|u1")


def write_archive(path: Path, header: dict[str, Any], arrays: Iterable[tuple[str, Array]], device: Device) -> None:
    draft, listing = path.with_suffix(".draft"), {}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(draft, "w") as archive:
            for name, array in arrays:
                listing[name] = [array.dtype.str, array.shape]
                flat = array.reshape(-1)
                with archive.open(name, "w", force_zip64=True) as member:
                    for piece in tiles(flat.size, flat.itemsize, _PIECE_BYTES):
                        on_host = flat[piece] if isinstance(flat, np.ndarray) else device.to_host(flat[piece])
                        member.write(np.ascontiguousarray(on_host).view(np.uint8).data)
            archive.writestr("manifest.json", json.dumps({"version": ARCHIVE_VERSION, **header, "arrays": listing}))
        replace_durably(draft, path)
    except OSError:
        remove([draft])
        raise


class Archive:
    """An open file of arrays. Another rank that is sent it opens it anew.

    Its header may list `parts`, which are files beside it with more arrays.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def __reduce__(self) -> tuple:
        return Archive, (self._path,)

    @cached_property
    def header(self) -> dict[str, Any]:
        header: dict[str, Any] = json.loads(self._members.read("manifest.json"))
        if header["version"] > ARCHIVE_VERSION:
            raise ValueError(f"it has the newer format version {header['version']}")
        return header

    @cached_property
    def _members(self) -> zipfile.ZipFile:
        refresh(self._path.parent)
        return zipfile.ZipFile(self._path)

    @cached_property
    def _parts(self) -> list["Archive"]:
        return [Archive(self._path.with_name(name)) for name in self.header.get("parts", ())]

    def close(self) -> None:
        for opened in (*vars(self).get("_parts", ()), vars(self).get("_members")):
            if opened is not None:
                opened.close()

    def __contains__(self, name: str) -> bool:
        return name in self.header["arrays"]

    def read(self, name: str) -> np.ndarray:
        return self.read_to(name, Cpu())

    def read_to(self, name: str, device: Device) -> Array:
        dtype, shape = self.header["arrays"][name]
        if dtype not in _DTYPES or np.prod(shape) * np.dtype(dtype).itemsize != self._members.getinfo(name).file_size:
            raise ValueError(f"{name} does not match the manifest")
        array = device.xp.empty(tuple(shape), dtype)
        self.read_into(name, array, device)
        return array

    def read_into(self, name: str, target: Array, device: Device) -> None:
        if name not in self and (holders := [part for part in self._parts if name in part]):
            holders[0].read_into(name, target, device)
            return
        if self.header["arrays"][name] != [target.dtype.str, list(target.shape)]:
            raise ValueError(f"{name} has the wrong shape for this run")
        flat = target.reshape(-1)
        with self._members.open(name) as member:
            for piece in tiles(flat.size, flat.itemsize, _PIECE_BYTES):
                data = member.read((piece.stop - piece.start) * flat.itemsize)
                on_host = np.frombuffer(data, flat.dtype)
                flat[piece] = on_host if isinstance(flat, np.ndarray) else device.to_device(on_host)


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Opens an archive. Whatever is wrong with it, now or while it is read, comes out as a DamagedFileError."""
    try:
        with closing(Archive(path)) as archive:
            yield archive
    except MemoryError:
        raise
    except Exception as error:
        raise DamagedFileError(f"{path} is damaged or unreadable ({type(error).__name__}: {error})") from error
