"""Results on file systems that buffer writes, lack locks or lie on a network."""

import os
import subprocess

from mpisim import open_results
from mpisim.results.checkpoints import RunFolder
from mpisim.results.file_system import file_system_type
from tests.helpers import ENVIRONMENT, finish, start, sweep

NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
int flock(int file, int operation) { errno = ENOSYS; return -1; }
#define WITHOUT_LOCKS(name, symbol) \\
    int name(int file, int command, void *argument) __asm__(symbol); \\
    int name(int file, int command, void *argument) { \\
        if (command == F_SETLK || command == F_SETLKW) { errno = ENOSYS; return -1; } \\
        return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, symbol))(file, command, argument); \\
    }
WITHOUT_LOCKS(plain, "fcntl")
WITHOUT_LOCKS(wide, "fcntl64")
"""


def test_rows_reach_the_disk_before_their_checkpoint_goes(here, monkeypatch):
    events, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: events.append(os.readlink(f"/proc/self/fd/{file}")) or fsync(file))
    monkeypatch.setattr(RunFolder, "tidy", lambda folder: events.append("tidy"))
    assert sweep("--grid 1x2 --chi 2 --steps 1") == 0
    assert events[-3:] == [str(here / "results.h5")] * 2 + ["tidy"]


def test_a_file_system_without_locks(here):
    (here / "no_locks.c").write_text(NO_LOCKS)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c", "-ldl"], check=True)
    environment = {**ENVIRONMENT, "LD_PRELOAD": str(here / "no_locks.so")}
    code, output = finish(start("--grid 1x2 2x3 --chi 2 --steps 2", ranks=2, env=environment))
    assert (code, "no locks" in output) == (0, True), output
    assert open_results("results.h5")["layers_done"].tolist() == [3, 3]


def test_nfs_is_recognised(tmp_path):
    (tmp_path / "mounts").write_text("/dev/a / ext4 rw 0 0\nserver:/x /my\\040home nfs4 rw 0 0\n")
    kinds = [file_system_type(type(tmp_path)(path), tmp_path / "mounts") for path in ("/my home/a/b", "/my")]
    assert kinds == ["nfs4", "ext4"]
