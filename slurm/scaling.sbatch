#!/usr/bin/env bash
# Strong and weak scaling on 1, 2, 4, ... ranks, up to the job's tasks; then a table and a plot.
#   sbatch --ntasks=128 slurm/scaling.sbatch [ROWS_FOR_STRONG] [ROWS_PER_RANK_FOR_WEAK]
# The matrix has the same 40 values in the interval at any size, and the degree is fixed.
#SBATCH --job-name=cjfeast-scaling
#SBATCH --ntasks=2
#SBATCH --time=1:00:00
#SBATCH --exclusive
set -euo pipefail
source "$(dirname "$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | cut -d' ' -f1)")/launch.sh"

strong_rows=${1:-1000000} rows_per_rank=${2:-200000} folder=scaling-$SLURM_JOB_ID
mkdir -p "$folder"

measure() {
    launch "$2" solve "gallery:planted:$3" --interval 0.4 0.6 --method lanczos --degree 48 \
        --quiet --json >"$folder/$1-$2.json"
}

for ((ranks = 1; ; ranks = 2 * ranks < SLURM_NTASKS ? 2 * ranks : SLURM_NTASKS)); do
    measure strong "$ranks" "$strong_rows"
    measure weak "$ranks" $((rows_per_rank * ranks))
    ((ranks < SLURM_NTASKS)) || break
done
"$(dirname "$cjfeast")/python" "$slurm_folder/scaling_report.py" "$folder"
