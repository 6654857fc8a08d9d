# shellcheck shell=bash
# The ways to get an MPI, for setup.sh. Each route_* function fails if the machine lacks what it needs, and else sets
# mpicc, mpirun, writer (mpio or serial) and hdf5 (h5py's build settings).
ROUTES=(own mpich openmpi apt-mpich apt-openmpi own-serial pip)

say() { echo "setup: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }

apt_install() {
    local sudo=()
    have apt-get || return 1
    if [ "$(id -u)" != 0 ]; then
        have sudo && { sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }; } || return 1
        sudo=(sudo)
    fi
    say "installing with apt: $*"
    "${sudo[@]}" apt-get update -qq >&2 &&
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

has_own_mpi() { have mpicc && [ "$(dirname "$(command -v mpicc)")" != /usr/bin ]; }

route_own() {
    local prefix=${HDF5_DIR:-}
    if [ -z "$prefix" ] && have h5pcc; then prefix=$(dirname "$(dirname "$(command -v h5pcc)")"); fi
    have mpicc && grep -qs "define H5_HAVE_PARALLEL 1" "$prefix"/include/H5pubconf*.h || return 1
    mpicc=mpicc mpirun=mpirun writer=mpio hdf5=("HDF5_DIR=$prefix")
}

debian_route() { # Debian and Ubuntu keep one build of HDF5 for each MPI
    have "mpicc.$1" && pkg-config --exists "hdf5-$1" 2>/dev/null || return 1
    mpicc=mpicc.$1 mpirun=mpirun.$1 writer=mpio hdf5=("HDF5_PKGCONFIG_NAME=hdf5-$1")
}

apt_route() {
    ! has_own_mpi && ! debian_route "$1" && apt_install "${@:2}" "libhdf5-$1-dev" pkg-config && debian_route "$1"
}

route_mpich() { debian_route mpich; }
route_openmpi() { debian_route openmpi; }
route_apt-mpich() { apt_route mpich mpich libmpich-dev; }
route_apt-openmpi() { apt_route openmpi openmpi-bin libopenmpi-dev; }
route_own-serial() { have mpicc && mpicc=mpicc mpirun=mpirun writer=serial; }
route_pip() { mpicc="" mpirun="" writer=serial; }

is_open_mpi() { "$mpirun" --version 2>&1 | grep -qiE "open.?(mpi|rte)"; }

# Writes an mpirun that starts the route's own. Open MPI's needs help to behave as MPICH's does.
write_launcher() {
    local helper=""
    if is_open_mpi; then helper="\"$PWD/launch/open-mpi.sh\" "; fi
    printf '#!/bin/sh\nexec %s"%s" "$@"\n' "$helper" "$(command -v "$mpirun")" >"$1"
    chmod +x "$1"
}

# A second's check before minutes of building: do two ranks see each other?
ranks_meet() {
    local folder sizes=""
    folder=$(mktemp -d)
    cat >"$folder/size.c" <<'END'
#include <mpi.h>
#include <stdio.h>
int main(void) {
    int size;
    MPI_Init(NULL, NULL);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    printf("size %d\n", size);
    return MPI_Finalize();
}
END
    write_launcher "$folder/mpirun"
    if "$mpicc" -o "$folder/size" "$folder/size.c" >&2; then
        sizes=$(timeout 60 "$folder/mpirun" -n 2 "$folder/size" </dev/null | grep -c "size 2")
    fi
    rm -r "$folder"
    [ "$sizes" = 2 ]
}

# Calls its first argument for each of the other arguments that is a route with a working launcher, until it succeeds.
first_good_route() {
    for route in "${@:2}"; do
        "route_$route" || continue
        if [ -n "$mpicc" ] && ! can_compile; then
            say "route $route needs a C compiler and Python.h"
        elif have "$mpirun" && ! ranks_meet; then
            say "route $route is no good: under $(command -v "$mpirun"), two ranks do not find each other"
        elif "$1"; then
            return 0
        fi
    done
    return 1
}
