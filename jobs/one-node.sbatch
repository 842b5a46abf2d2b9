#!/usr/bin/env bash
# One stationary state on one node.
#   sbatch jobs/one-node.sbatch [CASE] [--set KEY=VALUE]... [--output DIR]

#SBATCH --job-name=one-node
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append

set -euo pipefail
# sbatch runs a copy of this file, so its own path does not lead to the checkout.
source "${PFC_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

pfc run paper-gyroid "$@"
