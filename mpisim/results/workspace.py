"""The folder beside a results file, which holds the checkpoints and the lock that keeps a second sweep out."""

import fcntl
import os
import re
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path

from mpisim.common.errors import InputError
from mpisim.results.file_system import NO_LOCKS

STORE = "store"  # the folder of what runs leave for each other
_WAIT_SECONDS = 2.0  # for a job that is just dying to let go


def work_folder(output: Path) -> Path:
    return output.with_name(output.name + ".work")


def check_writable(output: Path) -> None:
    if output.exists() and not output.is_file():
        raise InputError(f"output: {output} is a folder or a device, not a file")
    if not output.parent.is_dir():
        raise InputError(f"output: cannot write {output}, since there is no folder {output.parent}")
    for path in (output.parent, output):
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"output: cannot write {output}: no permission to write to {path}")


class Workspace:
    """Holds the folder's lock. That is the kernel's, so it goes with the process that held it, however that ends."""

    def __init__(self, output: Path) -> None:
        self.path = work_folder(output)
        self.draft = self.path / "draft.h5"
        self.is_locked = True  # False on a file system without locks
        self._lock_path = self.path / "lock"
        deadline = time.monotonic() + _WAIT_SECONDS
        try:
            while not self._try_lock():
                if time.monotonic() > deadline:
                    holder = self._lock_path.read_text(errors="replace")[:100]
                    raise InputError(
                        f"another sweep ({holder}) is running on {output}; wait, or choose another --output"
                    )
                time.sleep(0.1)
            os.ftruncate(self._lock, 0)
            os.write(self._lock, f"process {os.getpid()} on {socket.gethostname()}".encode())
        except OSError as error:
            raise InputError(f"output: cannot write beside {output}: {error.strerror}") from None

    def run_keys(self) -> set[str]:
        return {path.name for path in self.path.iterdir() if re.fullmatch("[0-9a-f]{20}", path.name)}

    def clear(self) -> None:
        for key in self.run_keys():
            shutil.rmtree(self.path / key)
        shutil.rmtree(self.path / STORE, ignore_errors=True)

    def close(self) -> None:
        with suppress(OSError):
            if not self.run_keys():  # nothing is left to continue
                self.clear()
            self._lock_path.unlink()
            self.path.rmdir()  # only if nothing is kept in it
        os.close(self._lock)

    def _try_lock(self) -> bool:
        self.path.mkdir(exist_ok=True)
        self._lock = os.open(self._lock_path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(self._lock), self._lock_path.stat()):  # else its last holder removed it
                return True
        except (BlockingIOError, FileNotFoundError):
            pass
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            self.is_locked = False
            return True
        os.close(self._lock)
        return False
