#!/usr/bin/env bash
#SBATCH --job-name=lintdask
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --open-mode=append
#
# sbatch nightly.sbatch [options of slurm_cluster.py], with lintdask's environment active.
# This job holds the Dask scheduler and the client, and submits the workers as further jobs.
# Its time is the one it was submitted for, even if it starts late or is requeued.
# To resume a run or fill in a day: sbatch nightly.sbatch --at 2027-01-31
set -euo pipefail

exec python /app/workflows/schedulers/slurm_cluster.py /data/nightly.toml "$@"
