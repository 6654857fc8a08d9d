#!/usr/bin/env bash
# Creates .venv/ in the checkout, with a python and an mpirun that belong together.
#   MPISIM_ROUTE=pip      take the pip-only route even where a system MPI could be used
#   MPISIM_EXTRAS=cuda12  add extras of pyproject.toml, separated by commas
#   PYTHON=python3.12     the interpreter to build the environment from
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=$PWD/.venv
python=${PYTHON:-python3}

say() { echo "setup: $*" >&2; }
have() { command -v "$1" >/dev/null 2>&1; }
pip_install() { "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -c requirements.lock "$@" >&2; }

# The environment's own wrappers must not be mistaken for the machine's MPI.
PATH=$(tr : '\n' <<<"$PATH" | grep -vxF "$venv/bin" | paste -sd:)

stamp="$(cat pyproject.toml requirements.lock launch/setup.sh | cksum) $PWD"
is_ready() {
    [ "$(cat "$venv/stamp" 2>/dev/null)" = "$stamp" ] &&
        [ "${MPISIM_ROUTE:-$(cat "$venv/route")}" = "$(cat "$venv/route")" ] &&
        "$venv/bin/python" -c "import h5py" 2>/dev/null
}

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

can_make_venv() { "$python" -c "import ensurepip, venv" 2>/dev/null; }
can_compile() {
    have cc && "$python" -c "import os, sysconfig as s; os.stat(s.get_path('include') + '/Python.h')" 2>/dev/null
}

# Sets mpicc, mpirun and hdf5 (h5py's build settings) to a matching MPI and parallel HDF5.
find_parallel_hdf5() {
    local prefix=${HDF5_DIR:-} flavour
    if [ -z "$prefix" ] && have h5pcc; then prefix=$(dirname "$(dirname "$(command -v h5pcc)")"); fi
    if have mpicc && grep -qs "define H5_HAVE_PARALLEL 1" "$prefix"/include/H5pubconf*.h; then
        mpicc=mpicc mpirun=mpirun hdf5=("HDF5_DIR=$prefix")
        return
    fi
    for flavour in mpich openmpi; do # Debian and Ubuntu keep one build for each MPI
        if have "mpicc.$flavour" && pkg-config --exists "hdf5-$flavour" 2>/dev/null; then
            mpicc=mpicc.$flavour mpirun=mpirun.$flavour hdf5=("HDF5_PKGCONFIG_NAME=hdf5-$flavour")
            return
        fi
    done
    return 1
}

has_own_mpi() { have mpicc && [ "$(dirname "$(command -v mpicc)")" != /usr/bin ]; }

choose_route() {
    if find_parallel_hdf5; then
        route=parallel
    elif ! has_own_mpi && apt_install mpich libmpich-dev libhdf5-mpich-dev pkg-config && find_parallel_hdf5; then
        route=parallel
    elif have mpicc; then
        route=serial mpicc=mpicc mpirun=mpirun
    else
        route=pip
    fi
    if [ "$route" != pip ] && ! can_compile && ! { apt_install build-essential python3-dev && can_compile; }; then
        say "there is no C compiler or no Python.h, so nothing can be built against this machine's MPI"
        route=pip
    fi
}

# These wrappers hold no hot loop, and optimised they take many minutes to compile.
build() {
    env CFLAGS="-O0 -g0" "${@:2}" "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
        -c requirements.lock --no-cache-dir --no-build-isolation --no-deps --no-binary "$1" "$1" >&2
}

create() {
    can_make_venv || apt_install python3 python3-venv || true
    "$python" -c "import sys; sys.exit(sys.version_info < (3, 10))" || { say "Python 3.10 or later is needed"; exit 1; }
    case ${MPISIM_ROUTE:-} in
        pip) route=pip ;;
        "") choose_route ;;
        *) say "MPISIM_ROUTE can only be 'pip', not '$MPISIM_ROUTE'"; exit 2 ;;
    esac
    say "creating .venv with the versions in requirements.lock"
    "$python" -m venv --clear "$venv"
    if [ "$route" = pip ]; then
        say "pip-only route: MPICH comes from PyPI, for one machine. Its h5py is serial, so rank 0 writes the file alone."
        pip_install mpich
    else
        say "building mpi4py with $(command -v "$mpicc") (about a minute)"
        pip_install setuptools wheel cython pkgconfig packaging numpy
        build mpi4py "MPI4PY_BUILD_MPICC=$mpicc"
        if have "$mpirun"; then
            printf '#!/bin/sh\nexec "%s" "$@"\n' "$(command -v "$mpirun")" >"$venv/bin/mpirun"
            chmod +x "$venv/bin/mpirun"
        fi
        if [ "$route" = parallel ]; then
            say "building h5py against parallel HDF5 (about two minutes)"
            build h5py HDF5_MPI=ON "CC=$mpicc" "${hdf5[@]}"
        else
            say "this MPI has no parallel HDF5 (load its module or set HDF5_DIR), so rank 0 writes the file alone"
        fi
    fi
    say "installing mpisim, its plotting and its test tools"
    pip_install --editable ".[plot,test]"
    echo "$route" >"$venv/route"
    echo "$stamp" >"$venv/stamp"
}

is_ready || create
if [ -n "${MPISIM_EXTRAS:-}" ] && ! grep -qsxF "$MPISIM_EXTRAS" "$venv/extras"; then
    say "installing the extras: $MPISIM_EXTRAS"
    pip_install --editable ".[$MPISIM_EXTRAS]"
    echo "$MPISIM_EXTRAS" >>"$venv/extras"
fi
