"""A library under a second name, as mpi4py's wheel needs Debian's MPICH. tests/cluster tries the real pair."""

import ctypes
import subprocess
import sys

import pytest

from mpisim.ensemble.alias import load_under_name
from tests.conftest import NOT_HERE


def shared_library(path, source, *options):
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-x", "none", *options, "-o", path]
    subprocess.run(command, input=source, text=True, check=True)
    return str(path)


@pytest.mark.skipif(sys.platform != "linux", reason=f"{NOT_HERE}: only Linux has such libraries")
def test_a_module_that_was_linked_against_another_name_loads(tmp_path):
    real = shared_library(tmp_path / "libreal.so", "int answer(void) { return 42; }")
    absent = shared_library(tmp_path / "absent.so", "int answer(void) { return 0; }", "-Wl,-soname,libabsent.so.1")
    module = shared_library(tmp_path / "module.so", "int answer(void); int ask(void) { return answer(); }", absent)
    with pytest.raises(OSError, match="libabsent"):
        ctypes.CDLL(module)
    load_under_name(real, "libabsent.so.1")
    assert ctypes.CDLL(module).ask() == 42
