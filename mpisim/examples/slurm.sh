#!/usr/bin/env bash
# A sweep on several nodes. Edit the #SBATCH lines, and submit with mpisim's python on PATH or in ./.venv:
#   sbatch slurm.sh 11x11.toml [flags]
# On a CPU partition, delete --gpus-per-task. Load the modules that were loaded for set-up before you submit.
# Ten minutes before its limit the sweep is warned, saves, and the job requeues itself. Do not pass --overwrite.
#SBATCH --job-name=mpisim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
export PATH=${MPISIM_VENV:-$SLURM_SUBMIT_DIR/.venv}/bin:$PATH
# From Slurm 22.05 to 23.02, srun does not inherit --cpus-per-task.
if [ -n "${SLURM_CPUS_PER_TASK:-}" ]; then export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK; fi

# A job that was given GPUs must not fall back to its CPUs.
device=auto
if [ -n "${SLURM_GPUS_PER_TASK:-}${SLURM_JOB_GPUS:-}${SLURM_GPUS_ON_NODE:-}" ]; then device=gpu; fi

# Without --kill-on-bad-exit, the other ranks would wait for ever for one that was killed.
launcher=(srun --kill-on-bad-exit=1)
vendor=$(python -c "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.get_vendor()[0])")
site_default=${SLURM_MPI_TYPE:-$(scontrol show config | sed -n 's/^MpiDefault *= *//p')}
if [ "$site_default" = none ] || [ "$site_default" = "(null)" ]; then # srun alone would start each rank by itself
    if [ "$vendor" = "Open MPI" ]; then launcher=(mpirun -n "$SLURM_NTASKS"); else launcher+=(--mpi=pmi2); fi
fi

"${launcher[@]}" python -m mpisim.sweep --device "$device" "$@" &
sweep=$!
trap 'kill -USR1 $sweep' USR1
while kill -0 "$sweep" 2>/dev/null; do wait "$sweep"; done # the trap ends a wait early
wait "$sweep"
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
