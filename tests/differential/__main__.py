"""Runs many draws, and prints each fault with the call that shows it. The files that such a call names are kept."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from tests.differential.checks import Outcome, truncated, untruncated

CHECKS = {"untruncated": untruncated, "truncated": truncated}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("draws", type=int, help="of each check")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=CHECKS)
    arguments = parser.parse_args()
    totals = {name: Outcome() for name in CHECKS if arguments.only in (None, name)}
    for done, seed in enumerate(range(arguments.first, arguments.first + arguments.draws), start=1):
        for name, total in totals.items():
            total.add(_one_draw(name, seed))
            if done % 100 == 0 or done == arguments.draws:
                counts = ", ".join(f"{count:,} {what}" for what, count in total.counts.items())
                print(f"{name}: {counts}, {len(total.faults)} faults", flush=True)
    return int(any(total.faults for total in totals.values()))


def _one_draw(name, seed):
    folder = Path(tempfile.mkdtemp(prefix=f"{name}-{seed}-"))
    outcome = CHECKS[name](seed, folder)
    for fault in outcome.faults:
        print(f"{name} {seed}: {fault}", flush=True)
    if not outcome.faults or not any(folder.iterdir()):
        shutil.rmtree(folder)
    return outcome


sys.exit(main())
