"""Finds the MPI library that belongs to the launcher, and starts it."""

import ctypes
import os
import shutil
import sys
import warnings
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path
from typing import Any

from mpisim.common.errors import InputError
from mpisim.ensemble.alias import load_under_name

HOW_TO_GET_MPI = (
    "On a cluster, load its MPI module, or set MPI4PY_LIBMPI to its libmpi.so. To build against the machine's MPI: "
    "pip install --force-reinstall --no-binary mpi4py mpi4py. For one machine: pip install mpich, and use its mpirun"
)
_MPICH, _OPEN_MPI = "libmpi.so.12", "libmpi.so.40"  # the names that mpi4py's wheel is linked against


def start_mpi() -> Any:
    """Loads and initialises MPI, and returns the communicator of all ranks."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        is_wheel = any(Path(mpi4py.__file__).parent.glob("MPI.mpich.*"))  # a build from source is tied to one MPI
        if is_wheel and not os.environ.keys() & {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"}:
            _choose_library()
    os.environ.setdefault("MPIR_CVAR_SUPPRESS_ABORT_MESSAGE", "1")  # every abort here has said its cause
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI")  # from every rank; it is reported once instead
        from mpi4py import MPI

    if not MPI.Is_initialized():
        vendor = MPI.get_vendor()[0]
        if _launchers_library() == _OPEN_MPI and vendor == "MPICH":  # it would die in MPI_Init
            raise InputError(
                "wrong mpirun: it is Open MPI's, but mpi4py uses MPICH. Use MPICH's mpirun, "
                f"which pip puts beside python, in {Path(sys.executable).parent}"
            )
        MPI.Init_thread(MPI.THREAD_SERIALIZED)
    return MPI.COMM_WORLD


def is_initialised() -> bool:
    return "mpi4py.MPI" in sys.modules and bool(sys.modules["mpi4py.MPI"].Is_initialized())


def finalise() -> None:
    sys.modules["mpi4py.MPI"].Finalize()


def _launchers_library() -> str | None:
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return _OPEN_MPI
    return _MPICH if "MPI_LOCALNRANKS" in os.environ else None


def _choose_library() -> None:
    """Tells mpi4py's wheel which library to load.

    By itself it takes the first MPI that it finds, whichever launcher started it, and does not look beside mpirun.
    """
    wanted = _launchers_library()
    tools = [Path(path).resolve() for path in map(shutil.which, ("mpirun", "mpicc")) if path]
    beside_tools = [tool.parent.parent / folder for tool in tools for folder in ("lib", "lib64")]
    for folder in map(str, (Path(sys.prefix, "lib"), "", *beside_tools)):
        for name in [wanted] if wanted else [_MPICH, _OPEN_MPI]:
            with suppress(OSError):
                path = os.path.join(folder, name)
                ctypes.CDLL(path)
                os.environ["MPI4PY_LIBMPI"] = path
                return
    if wanted != _OPEN_MPI and (debian_name := find_library("mpich")):
        load_under_name(debian_name, _MPICH)  # Debian calls MPICH's library libmpich
        os.environ["MPI4PY_LIBMPI"] = debian_name
