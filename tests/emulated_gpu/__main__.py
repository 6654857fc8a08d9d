"""Usage: python -m tests.emulated_gpu [COMMAND...]. Builds the emulated GPU if need be, and runs the command on it."""

import os
import sys

from tests.emulated_gpu import variables
from tests.emulated_gpu.build import build, obstacle

if reason := obstacle():
    print(f"The emulated GPU cannot be built here: {reason}.", file=sys.stderr)
    sys.exit(77)  # the usual code for a skipped test
build()
if command := sys.argv[1:]:
    os.execvpe(command[0], command, os.environ | variables())
