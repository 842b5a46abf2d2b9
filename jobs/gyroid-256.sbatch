#!/usr/bin/env bash
# The paper's reference energy, -12.9429155189828: the double gyroid on the full 256³ grid.
#   sbatch jobs/gyroid-256.sbatch [--set KEY=VALUE]... [--output DIR]

#SBATCH --job-name=gyroid-256
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=512M
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append

set -euo pipefail
# sbatch runs a copy of this file, so its own path does not lead to the checkout.
source "${PFC_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

pfc run paper-gyroid --set grid.shape=256 --set grid.symmetry=none --set solver.method=apg "$@"
