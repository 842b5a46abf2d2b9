#!/usr/bin/env bash
# The paper's dodecagonal quasicrystal, on 38⁴ points. 19 ranks take two planes each.
#   sbatch jobs/quasicrystal.sbatch [CASE] [--set KEY=VALUE]... [--output DIR]

#SBATCH --job-name=quasicrystal
#SBATCH --ntasks=19
#SBATCH --mem-per-cpu=512M
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append

set -euo pipefail
# sbatch runs a copy of this file, so its own path does not lead to the checkout.
source "${PFC_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

pfc run paper-dodecagonal "$@"
