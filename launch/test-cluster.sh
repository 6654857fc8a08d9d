#!/usr/bin/env bash
# Tests against a real Slurm of two nodes, Open MPI, NFS, and plain pip installs. It needs root on Debian for x86-64,
# installs those with apt, and takes about twenty minutes the first time. The nodes are namespaces, NFS runs inside a
# virtual machine, and neither listens on a real network.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# shellcheck source=launch/routes.sh
source launch/routes.sh
[ "$(id -u)" = 0 ] || { say "this needs root, to make the nodes' namespaces"; exit 2; }

launch/setup.sh
.venv/bin/python -m tests.emulated_gpu
have slurmctld && have slurmd && have munged && have ip && have mpirun.openmpi && pkg-config --exists hdf5-openmpi ||
    apt_install slurmctld slurmd slurm-client munge iproute2 openmpi-bin libopenmpi-dev libhdf5-openmpi-dev
have qemu-system-x86_64 && have busybox && have cpio && have depmod && have rpc.nfsd ||
    apt_install qemu-system-x86 busybox-static cpio kmod nfs-kernel-server
if [ ! -d .venv/kernel/boot ]; then # unpacked for the virtual machine, and not installed
    apt-get update -qq
    mkdir -p .venv/kernel
    (
        cd .venv/kernel
        apt-get download "$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2}')"
        dpkg -x ./*.deb .
        [ -e lib ] || ln -s usr/lib lib
        depmod -b . "$(ls lib/modules)"
    )
fi
MPISIM_ROUTE=openmpi MPISIM_VENV=$PWD/.venv/open-mpi launch/setup.sh
exec .venv/bin/python -m pytest -q --with-cluster --timeout 900 tests/cluster "$@"
