# shellcheck shell=bash
# Sourced by the job scripts. `launch RANKS ARGUMENTS...` runs cjfeast as a job step.
# CJFEAST names the command if it is neither in the checkout's .venv nor on the PATH.
# SLURM_MPI_TYPE is srun's --mpi; by default pmix, where this SLURM has it.

slurm_folder=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
cjfeast=$(PATH=$slurm_folder/../.venv/bin:$PATH command -v "${CJFEAST:-cjfeast}") || {
    echo "cannot find cjfeast: run scripts/setup, or set CJFEAST" >&2
    exit 2
}
if [[ -z ${SLURM_MPI_TYPE:-} && $(srun --mpi=list 2>&1) == *pmix* ]]; then
    export SLURM_MPI_TYPE=pmix
fi
SLURM_NTASKS=${SLURM_NTASKS:-1}

launch() {
    local ranks=$1 nodes
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    # --wait ends the step if a rank dies. --kill-on-bad-exit would also act on status 75, and hide it.
    srun --ntasks="$ranks" --nodes="$nodes" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
        --kill-on-bad-exit=0 --wait=15 "$cjfeast" "${@:2}"
}
