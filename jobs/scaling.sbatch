#!/usr/bin/env bash
# The time of an iteration on 1, 2, 4, … ranks, up to the whole allocation.
#   sbatch jobs/scaling.sbatch [--shape N]

#SBATCH --job-name=scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=00:30:00

set -euo pipefail
# sbatch runs a copy of this file, so its own path does not lead to the checkout.
source "${PFC_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

# The benchmarks belong to the checkout, and are not installed with the package.
export PYTHONPATH=$PFC_HOME${PYTHONPATH:+:$PYTHONPATH}
output=runs/$SLURM_JOB_NAME-$SLURM_JOB_ID

for ((ranks = 1; ranks < SLURM_NTASKS; ranks *= 2)); do
    launch "$ranks" -m benchmarks.scaling --output "$output" "$@"
done
launch "$SLURM_NTASKS" -m benchmarks.scaling --output "$output" "$@"
"$python" -m benchmarks.scaling --report "$output"
