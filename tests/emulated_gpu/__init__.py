"""The real CuPy on an emulated GPU: README.md says what is real, and what it cannot show."""

import ctypes
import json
import os
from collections import Counter
from functools import cache

from tests.emulated_gpu.build import BUILD, KERNEL_CACHE, LIBRARY, WHEEL


def variables():
    """What a process needs in its environment to find CuPy and the emulated GPU."""
    folders = {"PATH": BUILD / "bin", "LD_LIBRARY_PATH": LIBRARY.parent, "PYTHONPATH": WHEEL}
    paths = {name: os.pathsep.join(filter(None, [str(first), os.getenv(name)])) for name, first in folders.items()}
    return {
        **paths,
        "ROCM_HOME": str(BUILD),
        "CUPY_CACHE_DIR": str(KERNEL_CACHE),
        "CUPY_ACCELERATORS": "",  # CUB is precompiled for real GPUs
        "PYTHONFAULTHANDLER": "1",  # an abort or a crash shows the line of Python
    }


@cache
def library():
    """Loads the emulated libraries into this process, where CuPy then finds them."""
    loaded = ctypes.CDLL(str(LIBRARY))
    for name in os.listdir(LIBRARY.parent):
        assert loaded.emulated_gpu_answer_to(name.encode()), name
    loaded.emulated_gpu_counts.restype = ctypes.c_char_p
    return loaded


def counts():
    """This process's "launches", "products", "copies to host", "synchronisations" and more, since the last reset."""
    return Counter(json.loads(library().emulated_gpu_counts()))


def reset_counts():
    library().emulated_gpu_reset_counts()
