#!/usr/bin/env bash
# Sets up, then runs ruff, mypy and every test, the MPI ones on real ranks.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
launch/setup.sh
export PATH=$PWD/.venv/bin:$PATH

# The GPU stand-in is checked against a real CuPy. Without one, a wheel is kept where only that test looks.
if ! PYTHONPATH=.venv/cupy-wheel python -c "import cupy" 2>/dev/null; then
    echo "setup: fetching a CuPy wheel to check the GPU stand-in against" >&2
    python -m pip install --quiet --disable-pip-version-check --no-deps --target .venv/cupy-wheel \
        -c requirements.lock cupy-cuda13x cuda-pathfinder
fi

ruff check .
ruff format --check --quiet .
mypy
python -m compileall -q mpisim # the tests start many processes, which may not be allowed to keep bytecode

# Through mpi4py, a failure on one rank ends them all instead of leaving the others to wait.
mpirun -n 2 python -m mpi4py -m pytest -q -x --with-mpi -p no:cacheprovider tests/mpi \
    </dev/null >.venv/mpi-tests.log 2>&1 &
ranks=$! # they often wait for each other, so the other tests run beside them
status=0
OPENBLAS_NUM_THREADS=1 python -m pytest -q -n 2 --dist worksteal "$@" || status=$?
wait "$ranks" || status=$?
cat .venv/mpi-tests.log
exit "$status"
