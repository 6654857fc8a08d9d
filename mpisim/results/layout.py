"""The results file's datasets, and how a file is created or grown.

Rank 0 lays the whole file out, with every byte allocated, and moves it into place in one step. From then on only
values change, never HDF5's own structures, so the file can be read at any moment and survives any kill.
"""

import os
import platform
import shutil
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from math import prod
from pathlib import Path

import h5py
import numpy as np

from mpisim.common.errors import InputError
from mpisim.common.quantities import QUANTITIES, Quantity
from mpisim.common.text import format_bytes
from mpisim.results.file_system import replace_durably
from mpisim.run.recorded import Status
from mpisim.settings.columns import setting_columns
from mpisim.settings.config import Config
from mpisim.settings.limits import file_bytes

FORMAT = "mpisim results"
FORMAT_VERSION = 3  # a new quantity, run field or setting needs no new format: a file without it reads as its default


# What is known of a run as a whole: dtype, the value before it starts, and meaning.
# They are written in this order: the last two vouch for everything else.
RUN_FIELDS: dict[str, tuple[str, object, str]] = {
    "is_refinement": ("i4", 0, "1 if it was only made to meet a target error"),
    "revision": ("i4", 0, "the revision of mpisim's numbers that computed it"),
    "rank": ("i4", -1, "the rank that ran it last, or led it"),
    "device": ("S96", b"", "the GPU or the host on which that rank computed it"),
    "predicted_bytes": ("i8", -1, "its peak memory by the model; if it is spread, the largest of its ranks'"),
    "peak_bytes": ("i8", -1, "its measured peak: of the process on a CPU, of the memory pool on a GPU"),
    "started": ("f8", np.nan, "when it was last started, in Unix time"),
    "finished": ("f8", np.nan, "when its rank fell free again"),
    "reason": ("S400", b"", "why it failed or fits no device"),
    "layers_done": ("i4", 0, "the number of valid rows, counting t = 0"),
    "status": ("i4", 0, "0 pending, 1 partial, 2 done, 3 failed, 4 fits no device"),
}
WRITTEN_FIELDS = [name for name in RUN_FIELDS if name != "is_refinement"]  # that one is part of the layout


@dataclass(frozen=True)
class Shape:
    run: int
    layer: int
    site: int
    attempt: int

    @classmethod
    def of(cls, file: h5py.File) -> "Shape":
        runs, layers, sites = file["weight"].shape
        return cls(runs, layers, sites, file["retry_c"].shape[2])

    def axes(self, quantity: Quantity) -> dict[str, int]:
        return {axis: getattr(self, axis) for axis in ("run", "layer", quantity.axis) if axis}

    @property
    def nbytes(self) -> int:
        return file_bytes(self.run, self.layer, self.site, self.attempt)


def shape_for(configs: list[Config], old: Shape | None = None) -> Shape:
    old = old or Shape(0, 0, 0, 0)
    shape = Shape(
        len(configs),
        max(old.layer, *(config.steps + 1 for config in configs)),
        max(old.site, *(config.graph.size for config in configs)),
        max(old.attempt, *(config.attempts for config in configs)),
    )
    file_bytes(*vars(shape).values())  # the old runs count towards the limit too
    return shape


def create_file(
    path: Path, draft: Path, configs: list[Config], refinements: set[int], shape: Shape, writer: str, keep_rows: bool
) -> None:
    """Lays the file out. With `keep_rows`, its old runs must be the first of `configs`. `refinements` are rows."""
    draft.unlink(missing_ok=True)
    free = shutil.disk_usage(draft.parent).free
    if free < 1.02 * shape.nbytes:
        lack = f"{path} needs {format_bytes(shape.nbytes)}, and {format_bytes(free)} is free"
        raise InputError(f"the disk is full: {lack}")
    try:
        _reserve(draft, shape.nbytes)
        with h5py.File(draft, "w", libver=("earliest", "v110"), locking=False) as file:
            _lay_out(file, configs, shape, writer)
            if keep_rows:
                with h5py.File(path, "r", locking=False) as old:
                    _copy_rows(old, file, configs)
            file["is_refinement"][:] = [row in refinements for row in range(shape.run)]
        if path.exists():
            shutil.copymode(path, draft)
        replace_durably(draft, path)
    except (OSError, RuntimeError) as error:
        draft.unlink(missing_ok=True)
        raise InputError(f"cannot write {path}: {error}") from None


def _reserve(draft: Path, size: int) -> None:
    """Meets a quota or a size limit here, since HDF5 cannot close a file cleanly after a failed write."""
    with draft.open("wb") as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)


def _lay_out(file: h5py.File, configs: list[Config], shape: Shape, writer: str) -> None:
    file.attrs.update({"format": FORMAT, "format_version": FORMAT_VERSION, "writer": writer, **versions()})
    for axis, size in vars(shape).items():
        file.create_dataset(axis, data=np.arange(size, dtype=np.int32)).make_scale(axis)

    def describe(dataset: h5py.Dataset, axes: list[str], meaning: str) -> None:
        dataset.attrs["description"] = meaning
        for dimension, axis in zip(dataset.dims, axes):
            dimension.attach_scale(file[axis])

    settings = setting_columns(configs)
    for name, column in settings.items():
        data = column.astype(h5py.string_dtype()) if column.dtype.kind == "U" else column
        data = data.astype(np.int8) if column.dtype.kind == "b" else data
        describe(file.create_dataset(name, data=data), ["run"], "the setting of this name")
    stored = np.array([config.to_json() for config in configs], h5py.string_dtype())
    describe(file.create_dataset("config", data=stored), ["run"], "every resolved setting, as JSON")
    for name, (dtype, empty, meaning) in RUN_FIELDS.items():
        describe(file.create_dataset(name, data=np.full(shape.run, empty, dtype)), ["run"], meaning)
    for name, quantity in QUANTITIES.items():
        early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        axes = shape.axes(quantity)
        sizes = tuple(axes.values())
        dataset = file.create_dataset(name, sizes, quantity.dtype, fillvalue=quantity.missing, dcpl=early)
        describe(dataset, list(axes), quantity.meaning)
    file["c"].attrs["coordinates"] = " ".join(("time", *settings))  # xarray then takes them as such


def _copy_rows(old: h5py.File, new: h5py.File, configs: list[Config]) -> None:
    runs = len(old["status"])
    for name in (name for name in (*RUN_FIELDS, *QUANTITIES) if name in old):
        source = old[name]
        step = max(1, 10**7 // prod(source.shape[1:]))
        for start in range(0, runs, step):
            place = (slice(start, min(start + step, runs)), *map(slice, source.shape[1:]))
            new[name][place] = source[place]
    status = new["status"][:]
    lengthened = new["layers_done"][:] <= [config.steps for config in configs]
    new["status"][:] = np.where(lengthened & (status == Status.DONE), Status.PARTIAL, status)


def versions() -> dict[str, str]:
    found = {"python_version": platform.python_version(), "hdf5_version": h5py.version.hdf5_version}
    for package in ("mpisim", "numpy", "h5py", "mpi4py", "cupy-cuda12x", "cupy-cuda13x", "cupy-rocm-7-0"):
        with suppress(PackageNotFoundError):
            found[f"{package.replace('-', '_')}_version"] = version(package)
    return found
