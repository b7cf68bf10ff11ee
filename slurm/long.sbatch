#!/usr/bin/env bash
# A solve that outlasts its time limit: it saves before the end and queues itself again.
#   sbatch --ntasks=64 --time=4:00:00 slurm/long.sbatch A.petsc --interval 0 0.1 --out out
# The checkpoint goes to checkpoint-JOBID, unless the arguments give --checkpoint.
#SBATCH --job-name=cjfeast-long
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
source "$(dirname "$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | cut -d' ' -f1)")/launch.sh"

(($#)) || set -- gallery:gradient2d:300 --interval 0 0.05 --out "result-$SLURM_JOB_ID"
status=0
launch "$SLURM_NTASKS" solve --checkpoint "checkpoint-$SLURM_JOB_ID" "$@" || status=$?

# scancel ends this shell too, so a cancelled job stays cancelled.
if ((status == 75)); then
    restarts=${SLURM_RESTART_COUNT:-0}
    if ((restarts < ${CJFEAST_MAX_REQUEUES:-100})); then
        echo "requeueing job $SLURM_JOB_ID after run $((restarts + 1))"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "not requeued after $restarts restarts: submit again with the same --checkpoint" >&2
    fi
fi
exit "$status"
