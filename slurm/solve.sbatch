#!/usr/bin/env bash
# One solve. The arguments are those of `cjfeast solve`; sbatch's own override the lines below:
#   sbatch --ntasks=64 --time=2:00:00 slurm/solve.sbatch A.petsc --interval 4.1 4.3 --out out
#SBATCH --job-name=cjfeast
#SBATCH --ntasks=2
#SBATCH --time=0:30:00
set -euo pipefail
# sbatch runs a copy of this file, so ask where the original is.
source "$(dirname "$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | cut -d' ' -f1)")/launch.sh"

(($#)) || set -- gallery:gradient2d:300 --interval 0 0.05
launch "$SLURM_NTASKS" solve "$@"
