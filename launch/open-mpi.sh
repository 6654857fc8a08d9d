#!/usr/bin/env bash
# Makes Open MPI's mpirun behave as MPICH's does: open-mpi.sh MPIRUN ARGUMENTS. Set-up puts it behind .venv/bin/mpirun.
# It runs as root, allows more ranks than cores, leaves ranks unbound, and does not comment on their exit codes.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_orte_execute_quiet=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
if [ "${BASH_SOURCE[0]}" != "$0" ]; then return; fi # sourced, for those settings alone

# On Ctrl-C or SIGTERM, Open MPI kills its ranks within a second and exits with 1. It passes SIGUSR1 on, so mpirun
# runs out of the terminal's reach and gets that instead. A second Ctrl-C ends it for good.
command -v setsid >/dev/null && command -v setpriv >/dev/null || exec "$@"
setsid setpriv --pdeathsig TERM "$@" <&0 &
launcher=$!
trap 'kill -USR1 $launcher' USR1 TERM
trap 'kill -USR1 $launcher; trap "kill -TERM $launcher" INT' INT
while kill -0 "$launcher" 2>/dev/null; do wait "$launcher"; done # a trap ends a wait early
wait "$launcher"
