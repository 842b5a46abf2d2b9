#!/usr/bin/env bash
# A run longer than the time limit: five minutes before it, the job writes a checkpoint and requeues itself.
#   sbatch jobs/requeue.sbatch [CASE] [--set KEY=VALUE]... [--output DIR]

#SBATCH --job-name=requeue
#SBATCH --ntasks=64
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -euo pipefail
# sbatch runs a copy of this file, so its own path does not lead to the checkout.
source "${PFC_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

pfc_until_done run paper-sigma "$@"
