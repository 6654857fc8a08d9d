#!/usr/bin/env bash
# Tests against a real Slurm of two nodes, Open MPI, and plain pip installs. It needs root on Debian or Ubuntu, installs
# those with apt, and takes about fifteen minutes the first time. The nodes are namespaces, and listen on no real network.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# shellcheck source=launch/routes.sh
source launch/routes.sh
[ "$(id -u)" = 0 ] || { say "this needs root, to make the nodes' namespaces"; exit 2; }

launch/setup.sh
have slurmctld && have slurmd && have munged && have ip && have mpirun.openmpi && pkg-config --exists hdf5-openmpi ||
    apt_install slurmctld slurmd slurm-client munge iproute2 openmpi-bin libopenmpi-dev libhdf5-openmpi-dev
MPISIM_ROUTE=openmpi MPISIM_VENV=$PWD/.venv/open-mpi launch/setup.sh
exec .venv/bin/python -m pytest -q --with-cluster --timeout 900 tests/cluster "$@"
