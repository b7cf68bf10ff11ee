#!/usr/bin/env bash
# A solve that outlasts its time limit: it saves before the end and queues itself again.
#   sbatch --ntasks=64 --time=4:00:00 slurm/long.sbatch A.petsc --interval 0 0.1 --out out
# The checkpoint goes to checkpoint-JOBID, unless the arguments give --checkpoint.
#SBATCH --job-name=cjfeast-long
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# sbatch runs a copy of this file, so ask where the original is. --chdir misplaces a relative path.
script=$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | sed -n 1p)
folder=$(dirname "${script%%.sbatch*}")
[[ -e $folder/launch.sh ]] || folder=$SLURM_SUBMIT_DIR/$(realpath -ms --relative-to="$PWD" "$folder")
source "$folder/launch.sh"

number=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}
(($#)) || set -- gallery:gradient2d:300 --interval 0 0.05 --out "result-$number"
status=0
solve --checkpoint "checkpoint-$number" "$@" || status=$?

# scancel ends this shell too, so a cancelled job stays cancelled.
if ((status == 75)); then
    restarts=${SLURM_RESTART_COUNT:-0}
    if ((restarts < ${CJFEAST_MAX_REQUEUES:-100})); then
        echo "requeueing job $job after run $((restarts + 1))"
        scontrol requeue "$job"
    else
        echo "not requeued after $restarts restarts: submit again with the same --checkpoint" >&2
    fi
fi
exit "$status"
