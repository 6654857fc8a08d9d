#!/usr/bin/env bash
# Sets up, then runs a sweep under mpirun. The arguments are the sweep's; with none it runs the demo.
#   MPISIM_RANKS=8  the number of ranks; else one for each GPU, or for each core up to 8
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
"$root/launch/setup.sh"
export PATH=$root/.venv/bin:$PATH

default_ranks() {
    python -c "import cupy; n = cupy.cuda.runtime.getDeviceCount(); assert n; print(n)" 2>/dev/null ||
        python -c "from mpisim.devices.cpu import usable_cores; print(min(8, len(usable_cores())))"
}

exec mpirun -n "${MPISIM_RANKS:-$(default_ranks)}" python -m mpisim.sweep "$@"
