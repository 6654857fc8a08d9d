"""Kills a sweep again and again with SIGKILL, and checks the file each time: python -m tests.soak [KILLS]"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import h5py

from mpisim import open_results
from mpisim.common.quantities import Outcome
from tests.helpers import assert_same_numbers, finish, start

# The damping makes most layers ask for retries, and each stage extends the file of the one before.
MODEL = "--grid 3x3 --steps 10 --dt 0.15 --damping 0.2 --doubling-chi 4 --checkpoint-interval 0.1"
STAGES = [f"{MODEL} --chi {chis}" for chis in ("8 9", "8 9 10", "8 9 10 11")]


def descendants(pid):
    listing = subprocess.run(["ps", "-eo", "pid=,ppid=,args="], capture_output=True, text=True).stdout
    found = {pid: "mpirun"}
    for _ in range(3):  # mpirun, its proxy, the ranks
        for child, parent, command in (line.split(None, 2) for line in listing.splitlines()):
            if int(parent) in found:
                found[int(child)] = command
    return found


def kill_once(stage, output, chance, while_laying_out):
    """Returns whether the job was still running. The draft exists only while the file is created or extended."""
    job = start(f"{stage} --output {output}", ranks=chance.choice([1, 2, 3]))
    work = Path(f"{output}.work")
    (work / "lock").unlink(missing_ok=True)
    while job.poll() is None and not (work / "lock").exists():
        time.sleep(0.002)
    processes = descendants(job.pid) if not while_laying_out else {}
    time.sleep(chance.uniform(0, 0.05 if while_laying_out else 2.0))
    if while_laying_out:  # rank 0 lays the file out, and has written its process id into the lock
        with suppress(OSError, IndexError):
            processes = {int((work / "lock").read_text().split()[1]): "-m mpisim.sweep"}
    ranks = [pid for pid, command in processes.items() if "mpisim.sweep" in command and pid != job.pid]
    running = job.poll() is None and bool(ranks)
    for pid in (list(processes) if chance.random() < 0.5 else [chance.choice(ranks)]) if running else ():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return finish(job)[0] != 0


def check(output, reference):
    """Whatever the file vouches for must be final, apart from what still waits for a retry."""
    with h5py.File(output) as file:  # as a user would open it
        assert set(file["status"][:]) <= {0, 1, 2}
    for run, expected in zip(open_results(output), reference):
        pending = [layer for layer, outcome in enumerate(run["trap_outcome"]) if outcome == Outcome.PENDING]
        assert run.status != 2 or (run.layers == expected.layers and not pending)
        if run.status == 2:
            assert_same_numbers([run], [expected])
        for name in ("c_bethe_raw", "weight", "gate_err"):
            assert (run[name] == expected[name][: run.layers]).all()


def soak(folder, kills, seed=0):
    assert finish(start(f"{STAGES[-1]} --output {folder}/reference.h5"))[0] == 0
    reference, chance = open_results(folder / "reference.h5"), random.Random(seed)
    assert (reference["trap_outcome"] > 0).any()
    done = cycle = 0
    while done < kills:
        output, cycle = folder / f"soak-{cycle}.h5", cycle + 1
        for stage in STAGES:
            for while_laying_out in (True, False):
                if done < kills:
                    done += kill_once(stage, output, chance, while_laying_out)
                if output.exists():
                    check(output, reference)
        code, text = finish(start(f"{STAGES[-1]} --output {output}", ranks=2))
        assert code == 0, text
        assert_same_numbers(open_results(output), reference)
    return done


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count = soak(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 50)
    print(f"{count} kills; every resumed file matched bit for bit")
