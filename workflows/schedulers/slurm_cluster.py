"""Run a job file on workers that dask-jobqueue submits to Slurm.

The queue, the account and the network interface come from dask-jobqueue's own configuration
(jobqueue.slurm), and TLS from Dask's. Without TLS, other users of the cluster can reach the
scheduler and run code as you.
"""

import argparse
import subprocess
import sys

from dask_jobqueue import SLURMCluster

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run a lintdask job on Slurm workers.")
    parser.add_argument("job")
    parser.add_argument("--at", help="the scheduled time; default: now")
    parser.add_argument("--jobs", type=int, default=4, help="Slurm jobs to ask for")
    parser.add_argument("--cores", type=int, default=8, help="cores in each, one worker a core")
    parser.add_argument("--walltime", default="03:30:00")
    parser.add_argument("--host", help="the address on which the scheduler listens")
    args = parser.parse_args()

    scheduler = {"dashboard_address": "127.0.0.1:0"} | ({"host": args.host} if args.host else {})
    with SLURMCluster(
        cores=args.cores,
        processes=args.cores,
        memory=f"{2 * args.cores}GiB",
        walltime=args.walltime,
        scheduler_options=scheduler,
    ) as cluster:
        cluster.scale(jobs=args.jobs)
        command = [sys.executable, "-m", "lintdask", "run", "--json", "--wait=3600"]
        command += [f"--scheduler={cluster.scheduler_address}"] + [f"--at={args.at}"] * bool(
            args.at
        )
        status = subprocess.run([*command, "--", args.job], check=False).returncode
    sys.exit(status)
