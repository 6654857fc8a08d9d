#!/usr/bin/env bash
# Sets up, then runs ruff, mypy and the tests, the MPI ones on real ranks. Other arguments go to pytest.
#   --slow  as the first argument: run the slow tests too
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
launch/setup.sh
export PATH=$PWD/.venv/bin:$PATH

chosen=(-m "not slow")
if [ "${1:-}" = --slow ]; then
    chosen=(--timeout 900 --hypothesis-profile thorough)
    shift
fi

# Where the emulated GPU cannot be built, this says why and its tests are skipped. In CI a skip fails.
python -m tests.emulated_gpu python -m tests.devices.nvrtc || [ $? = 77 ]

ruff check .
ruff format --check --quiet .
mypy
python -m compileall -q mpisim # the tests start many processes, which may not be allowed to keep bytecode

# Through mpi4py, a failure on one rank ends them all instead of leaving the others to wait.
mpirun -n 2 python -m mpi4py -m pytest -q -rs -x --with-mpi -p no:cacheprovider "${chosen[@]}" tests/mpi \
    </dev/null >.venv/mpi-tests.log 2>&1 &
ranks=$! # they often wait for each other, so the other tests run beside them
status=0
OPENBLAS_NUM_THREADS=1 python -m pytest -q -rsfE -n 2 --dist worksteal "${chosen[@]}" "$@" || status=$?
wait "$ranks" || status=$?
cat .venv/mpi-tests.log
exit "$status"
