#!/usr/bin/env bash
# Strong and weak scaling on 1, 2, 4, ... ranks, up to the job's tasks; then a table and a plot.
#   sbatch --ntasks=128 --exclusive slurm/scaling.sbatch [ROWS_FOR_STRONG] [ROWS_PER_RANK_FOR_WEAK]
# The matrix has the same 40 values in the interval at any size, and the degree is fixed.
#SBATCH --job-name=cjfeast-scaling
set -euo pipefail
# sbatch runs a copy of this file, so ask where the original is. --chdir misplaces a relative path.
script=$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | sed -n 1p)
folder=$(dirname "${script%%.sbatch*}")
[[ -e $folder/launch.sh ]] || folder=$SLURM_SUBMIT_DIR/$(realpath -ms --relative-to="$PWD" "$folder")
source "$folder/launch.sh"

strong_rows=${1:-1000000} rows_per_rank=${2:-200000} folder=scaling-$job
tasks=$(($(sed -E 's/\(x([0-9]+)\)/*\1/g; s/,/+/g' <<<"$SLURM_TASKS_PER_NODE")))  # as in 32(x3),16
mkdir -p "$folder"

measure() {
    launch --ntasks="$2" --nodes=$((($2 * SLURM_JOB_NUM_NODES + tasks - 1) / tasks)) -- \
        solve "gallery:planted:$3" --interval 0.4 0.6 --method lanczos --degree 48 \
        --quiet --json >"$folder/$1-$2.json"
}

for ((ranks = 1; ; ranks = 2 * ranks < tasks ? 2 * ranks : tasks)); do
    measure strong "$ranks" "$strong_rows"
    measure weak "$ranks" $((rows_per_rank * ranks))
    ((ranks < tasks)) || break
done
"$(dirname "$cjfeast")/python" "$slurm_folder/scaling_report.py" "$folder"
