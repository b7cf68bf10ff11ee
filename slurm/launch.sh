# shellcheck shell=bash
# Sourced by the job scripts. It sets `job`, the name of this job or array task, and gives
# `solve ARGUMENTS...` and `launch SRUN_OPTIONS... -- ARGUMENTS...`.
# CJFEAST names the command if it is neither in the checkout's .venv nor on the PATH.

slurm_folder=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
cjfeast=$(PATH=$slurm_folder/../.venv/bin:$PATH command -v "${CJFEAST:-cjfeast}") || {
    echo "cannot find cjfeast: run scripts/setup, or set CJFEAST" >&2
    exit 2
}
# A first argument `eig` asks for eigenpairs.
command=solve
if [[ ${1:-} == eig ]]; then
    command=eig
    shift
fi
# The last task of an array has the array's own id, which to scontrol means every task.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}

# The site's own choice stands, unless it would start each rank alone.
site_mpi=$(scontrol show config | sed -n 's/^MpiDefault *= *//p')
if [[ -z ${SLURM_MPI_TYPE:-} && $site_mpi =~ ^(none|\(null\))?$ ]]; then
    # Some MPI libraries cannot start outside a step, and so cannot be asked.
    plugin=$(CJFEAST_ALONE=1 "$cjfeast" info 2>/dev/null | sed -n 's/^srun --mpi *//p') || true
    plugin=${plugin:-pmix}
    [[ $(srun --mpi=list 2>&1) != *"$plugin"* ]] || export SLURM_MPI_TYPE=$plugin
fi

launch() {
    local options=()
    while [[ $1 != -- ]]; do
        options+=("$1")
        shift
    done
    # Some releases of srun do not inherit --cpus-per-task.
    # --wait ends the step if a rank dies. --kill-on-bad-exit would also act on status 75, and hide it.
    srun ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} "${options[@]}" \
        --kill-on-bad-exit=0 --wait=15 "$cjfeast" "${@:2}"
}

# In an array, %a stands for the task's index. Folders that lack it get it at their end.
solve() {
    local arguments=() word previous=
    for word; do
        if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
            if [[ $word != *%a* && ($previous =~ ^--(out|checkpoint)$ || $word =~ ^--(out|checkpoint)=) ]]; then
                word=${word%/}_%a
            fi
            word=${word//%a/$SLURM_ARRAY_TASK_ID}
        fi
        arguments+=("$word")
        previous=$word
    done
    launch -- "$command" "${arguments[@]}"
}
