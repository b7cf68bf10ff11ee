#!/usr/bin/env bash
# One solve. Options before the script are sbatch's, and those after it are `cjfeast solve`'s:
#   sbatch --nodes=2 --ntasks-per-node=32 --time=2:00:00 slurm/solve.sbatch A.petsc --smallest 20 --out out
# Or they are `eig` and those of `cjfeast eig`.
#SBATCH --job-name=cjfeast
set -euo pipefail
# sbatch runs a copy of this file, so ask where the original is. --chdir misplaces a relative path.
script=$(squeue --noheader --format=%o --jobs "$SLURM_JOB_ID" | sed -n 1p)
folder=$(dirname "${script%%.sbatch*}")
[[ -e $folder/launch.sh ]] || folder=$SLURM_SUBMIT_DIR/$(realpath -ms --relative-to="$PWD" "$folder")
source "$folder/launch.sh"

(($#)) || set -- gallery:gradient2d:300 --interval 0 0.05
solve "$@"
