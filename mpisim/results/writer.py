"""Writes rows into a file that is already laid out: collectively from every rank, or from one process."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpisim.common.quantities import QUANTITIES, Table
from mpisim.results.layout import RUN_FIELDS, WRITTEN_FIELDS, Shape


@dataclass
class Update:
    run: int
    fields: dict[str, Any]  # a value for each of WRITTEN_FIELDS
    first_layer: int = 0
    rows: Table | None = None


def has_parallel_hdf5() -> bool:
    return bool(h5py.get_config().mpi)


class Writer:
    """An open results file. With a communicator, every rank must make every call, even with nothing to write.

    `crowded` says that some host has more ranks than cores. MPI spins while it waits, so there each collective
    transfer would take a round of time slices. Ranks then still write in the same round, but each on its own.
    """

    def __init__(self, path: Path, communicator: Any = None, crowded: bool = False) -> None:
        self._transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
        if communicator is None:
            self._file = h5py.File(path, "r+", locking=False)  # a lock would shut out readers
        else:
            self._file = h5py.File(path, "r+", driver="mpio", comm=communicator)
            self._transfer.set_dxpl_mpio(h5py.h5fd.MPIO_INDEPENDENT if crowded else h5py.h5fd.MPIO_COLLECTIVE)
        self._shape = Shape.of(self._file)
        self._datasets = {name: self._file[name] for name in (*QUANTITIES, *WRITTEN_FIELDS)}

    def write(self, updates: list[Update]) -> None:
        updates = sorted(updates, key=lambda update: update.run)  # HDF5 fills a selection in the file's order
        tables = [(update, update.rows) for update in updates if update.rows and len(update.rows["time"])]
        selections: dict[str | None, h5py.h5s.SpaceID] = {}
        for name, quantity in QUANTITIES.items():
            width = tuple(self._shape.axes(quantity).values())[2:]
            if quantity.axis not in selections:
                corners = [(update.run, update.first_layer, *[0] * len(width)) for update, _ in tables]
                sizes = [(1, len(rows[name]), *width) for _, rows in tables]
                selections[quantity.axis] = self._select(name, list(zip(corners, sizes)))
            data = np.full((sum(len(rows[name]) for _, rows in tables), *width), quantity.missing, quantity.dtype)
            start = 0
            for block in (rows[name] for _, rows in tables):
                data[(slice(start, start + len(block)), *map(slice, block.shape[1:]))] = block
                start += len(block)
            self._put(name, selections[quantity.axis], data)

        runs = self._select("status", [((update.run,), (1,)) for update in updates])
        for name in WRITTEN_FIELDS:
            dtype, _, _ = RUN_FIELDS[name]
            if name == "layers_done":
                self._flush()  # rows reach the disk before anything says that they are there
            values = [update.fields[name] for update in updates]
            self._put(name, runs, np.array([v.encode() if isinstance(v, str) else v for v in values], dtype))
        self._flush()

    def close(self) -> None:
        self._file.close()

    def _flush(self) -> None:
        self._file.flush()
        if self._file.driver != "mpio":  # there the flush is MPI_File_sync; here it reaches only the host's cache
            os.fsync(self._file.id.get_vfd_handle())

    def _select(self, name: str, boxes: list[tuple[tuple[int, ...], tuple[int, ...]]]) -> h5py.h5s.SpaceID:
        space = self._datasets[name].id.get_space()
        space.select_none()
        for start, count in boxes:
            space.select_hyperslab(start, count, op=h5py.h5s.SELECT_OR)
        return space

    def _put(self, name: str, selection: h5py.h5s.SpaceID, data: np.ndarray) -> None:
        # h5py's own indexing skips an empty write, which would leave the other ranks waiting.
        buffer = data.ravel() if data.size else np.zeros(1, data.dtype)
        memory = h5py.h5s.create_simple(buffer.shape)
        if not data.size:
            memory.select_none()
        self._datasets[name].id.write(memory, selection, buffer, dxpl=self._transfer)
