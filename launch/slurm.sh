#!/usr/bin/env bash
# One rank for each GPU on several nodes. Submit from the checkout, after launch/setup.sh:
#   sbatch launch/slurm.sh launch/11x11.toml [flags]
# Ten minutes before its limit the sweep is warned, saves, and the job requeues itself. Do not pass --overwrite.
#SBATCH --job-name=mpisim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-task=1
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the modules that were loaded for launch/setup.sh.
# NVIDIA: a CUDA module, and set up with MPISIM_EXTRAS=cuda12 or cuda13 to match it.
# AMD: a ROCm 7.0 module, set up with MPISIM_EXTRAS=rocm, and export ROCM_HOME. Each die of an MI250X is one GPU.
# Slurm sets CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES for each task; leave them alone.
set -u
export PATH=$SLURM_SUBMIT_DIR/.venv/bin:$PATH

# Without B: in --signal, the warning goes to the ranks and not to this shell. Some sites need srun --mpi=pmix.
srun python -m mpisim.sweep --device gpu "$@"
status=$?
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
